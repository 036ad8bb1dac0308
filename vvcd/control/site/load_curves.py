"""What the daily load curves expect of each load."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.site.setup import ControlSetup
from vvcd.network.model import InjectorKind


class LoadFactors:
    def __init__(self, setup: ControlSetup) -> None:
        self._curves, injectors = setup.load_curves, setup.network.injectors
        number = {name: k for k, name in enumerate(self._curves.factors if self._curves else {})}
        default = number.get("default", -1)
        chosen = [
            number.get(name, number.get(load_class, default if kind == InjectorKind.LOAD else -1))
            for name, load_class, kind in zip(
                injectors.names, injectors.load_class, injectors.kind, strict=True
            )
        ]
        self._curve_of_leg = np.array(chosen, int)[injectors.leg_injector]

    def at(self, local_hour: float) -> Floats:
        """By leg, over the model's power."""
        curves, now = self._curves, []
        if curves:
            now = [
                np.interp(local_hour, curves.hours, c, period=24) for c in curves.factors.values()
            ]
        return np.array([*now, 1.0])[self._curve_of_leg]
