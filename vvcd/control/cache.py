"""What the cycle keeps between calls to be quick. Losing it costs time, never safety."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.drivers import make_drivers
from vvcd.control.results.commands import Event
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.setup import ControlSetup
from vvcd.control.telemetry.screening import Screen
from vvcd.control.topology import TopologyModel
from vvcd.errors import VvcdError
from vvcd.network.model import InjectorKind
from vvcd.powerflow.factorisation import Work


class Cache:
    """For one thread at a time."""

    def __init__(self, setup: ControlSetup) -> None:
        self.setup, self.point_map, self.screen, self.work = (
            setup,
            PointMap(setup),
            Screen(setup),
            Work(),
        )
        self.drivers = make_drivers(setup, self.point_map)
        self.model: TopologyModel | None = None
        self.estimated_s: float | None = None
        self._switches_seen: dict[str, tuple[bool, float]] = {}
        self._curves, self._curve_of_leg = _assign_curves(setup)

    def follow_switches(self, values: Floats, now_s: float) -> tuple[TopologyModel, list[Event]]:
        """The model for the switches as they are read, and what has changed."""
        for name, point in self.point_map.switches.items():
            if np.isfinite(values[point]):
                self._switches_seen[name] = (bool(values[point]), now_s)
            elif (
                now_s - self._switches_seen.get(name, (True, -np.inf))[1]
                > self.setup.estimation.max_age_s
            ):
                raise Hold(Reason.TOPOLOGY_UNKNOWN, f"the position of {name} can't be read")
        closed = {name: is_closed for name, (is_closed, _) in self._switches_seen.items()}
        if self.model and self.model.closed == closed:
            return self.model, []
        events = [
            Event(Reason.TOPOLOGY_CHANGED, name, "closed" if is_closed else "opened")
            for name, is_closed in closed.items()
            if self.model and self.model.closed[name] != is_closed
        ]
        try:
            self.model = TopologyModel(self.setup, self.point_map, closed, self.work)
        except VvcdError as error:
            raise Hold(Reason.TOPOLOGY_UNKNOWN, str(error)) from error
        return self.model, events

    def load_factors(self, local_hour: float) -> Floats:
        """By leg: what the daily curves expect, over the model's power."""
        curves = self.setup.load_curves
        now = (
            [np.interp(local_hour, curves.hours, c, period=24) for c in self._curves]
            if curves
            else []
        )
        return np.array([*now, 1.0])[self._curve_of_leg]


def _assign_curves(setup: ControlSetup) -> tuple[list[Floats], np.ndarray]:
    """The curves, and each leg's number among them, or -1."""
    injectors = setup.network.injectors
    factors = setup.load_curves.factors if setup.load_curves else {}
    number = {name: k for k, name in enumerate(factors)}
    default = number.get("default", -1)
    chosen = [
        number.get(name, number.get(load_class, default if kind == InjectorKind.LOAD else -1))
        for name, load_class, kind in zip(
            injectors.names, injectors.load_class, injectors.kind, strict=True
        )
    ]
    return list(factors.values()), np.array(chosen, int)[injectors.leg_injector]
