"""Room for the sun to come back: how far each voltage would go at the plants' recent output."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.errors import ConvergenceError
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.judged import JudgedVoltages

_MEMORY_S = 2700.0
_NOISE_SHARE = 0.03  # of the installed power
_MOST_PU = 0.03


class Swings:
    """Without it, taps go up under each cloud, and must come down in a hurry after it."""

    def __init__(self, circuit: Circuit, judged: JudgedVoltages) -> None:
        self._judged, self._plants = judged, circuit.legs.index[~circuit.legs.is_load]
        self._least_kw = _NOISE_SHARE * circuit.network.injectors.installed_kw.sum()
        self._last: tuple[float, Floats] | None = None  # when, and each plant's lowest and highest

    def update(self, flow: Flow, now_s: float) -> Floats:
        """By judged voltage: the rise, and the fall."""
        drawn_kw = flow.loading.power_kva.real[self._plants]
        then_s, extremes_kw = self._last or (now_s, np.array([drawn_kw, drawn_kw]))
        gaps_kw = (extremes_kw - drawn_kw) * np.exp((then_s - now_s) / _MEMORY_S)
        gaps_kw = np.array([np.minimum(gaps_kw[0], 0), np.maximum(gaps_kw[1], 0)])
        self._last = (now_s, drawn_kw + gaps_kw)

        swings_pu = np.zeros((2, len(self._judged.nodes)))
        for gap_kw in gaps_kw[np.abs(gaps_kw).sum(axis=1) > self._least_kw]:
            power_kva = flow.loading.power_kva.copy()
            power_kva[self._plants] += gap_kw
            with suppress(ConvergenceError):
                swung = flow.circuit.solve(
                    flow.settings, replace(flow.loading, power_kva=power_kva), flow, 1e-5
                )
                rise_pu = self._judged.magnitudes_pu(swung) - self._judged.magnitudes_pu(flow)
                swings_pu = np.maximum(swings_pu, [rise_pu, -rise_pu])
        return np.minimum(swings_pu, _MOST_PU)
