"""Room for the sun to come back: how far each voltage goes if sudden changes are undone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.errors import ConvergenceError
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_MEMORY_S = 7200.0
_SUDDEN_SHARE = 0.06  # of the installed power, in one cycle
_OVERSHOOT = 1.15  # the sun may have climbed behind the cloud
_MOST_PU = 0.03


class Swings:
    """Without it, taps go up under each cloud, and must come down in a hurry after it."""

    def __init__(self, circuit: Circuit, monitored: MonitoredVoltages) -> None:
        self._monitored, self._plants = monitored, circuit.legs.index[~circuit.legs.is_load]
        self._circuit = circuit
        self._least_kw = _SUDDEN_SHARE * circuit.network.injectors.installed_kw.sum()
        # When, what each plant drew, and how much less and more it may suddenly draw again.
        self._last: tuple[float, Floats, Floats] | None = None

    def update(self, flow: Flow, now_s: float) -> Floats:
        """By monitored voltage: the rise, and the fall."""
        drawn_kw = flow.loading.power_kva.real[self._plants]
        then_s, then_kw, gaps_kw = self._last or (now_s, drawn_kw, np.zeros((2, len(drawn_kw))))
        gaps_kw = gaps_kw * np.exp((then_s - now_s) / _MEMORY_S)
        if np.abs(drawn_kw - then_kw).sum() > self._least_kw:  # the sun's own course is slower
            gaps_kw += _OVERSHOOT * (then_kw - drawn_kw)
        gaps_kw = np.array([np.minimum(gaps_kw[0], 0), np.maximum(gaps_kw[1], 0)])
        self._last = (now_s, drawn_kw, gaps_kw)

        swings_pu = np.zeros((2, len(self._monitored.nodes)))
        for gap_kw in gaps_kw[np.abs(gaps_kw).sum(axis=1) > self._least_kw]:
            power_kva = flow.loading.power_kva.copy()
            power_kva[self._plants] += gap_kw
            with suppress(ConvergenceError):
                swung = self._circuit.solve(
                    flow.settings, replace(flow.loading, power_kva=power_kva), flow, 1e-5
                )
                rise_pu = self._monitored.magnitudes_pu(swung) - self._monitored.magnitudes_pu(flow)
                swings_pu = np.maximum(swings_pu, [rise_pu, -rise_pu])
        return np.minimum(swings_pu, _MOST_PU)
