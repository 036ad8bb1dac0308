"""Headroom for the sun to come back: how far each voltage goes if sudden changes are undone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.memory import SwingMemory
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.powerflow.flow import Flow

_MEMORY_S = 7200.0
_SUDDEN_SHARE = 0.06  # of the installed power, in one cycle
_OVERSHOOT = 1.15  # the sun may have climbed behind the cloud
_MOST_PU = 0.03


def expected_swings(
    model: TopologyModel, flow: Flow, memory: SwingMemory | None, now_s: float
) -> tuple[Floats, SwingMemory]:
    """By monitored voltage: the rise, and the fall.

    Without them, taps go up under each cloud, and must come down in a hurry after it.
    """
    circuit, monitored = model.circuit, model.limits.monitored
    plants = circuit.legs.index[~circuit.legs.is_load]
    least_kw = _SUDDEN_SHARE * circuit.network.injectors.installed_kw.sum()
    drawn_kw = flow.loading.power_kva.real[plants]
    last = memory or SwingMemory(now_s, drawn_kw, np.zeros((2, len(drawn_kw))))
    gaps_kw = last.gaps_kw * np.exp((last.at_s - now_s) / _MEMORY_S)
    if np.abs(drawn_kw - last.drawn_kw).sum() > least_kw:  # the sun's own course is slower
        gaps_kw += _OVERSHOOT * (last.drawn_kw - drawn_kw)
    gaps_kw = np.array([np.minimum(gaps_kw[0], 0), np.maximum(gaps_kw[1], 0)])

    swings_pu = np.zeros((2, len(monitored.nodes)))
    for gap_kw in gaps_kw[np.abs(gaps_kw).sum(axis=1) > least_kw]:
        power_kva = flow.loading.power_kva.copy()
        power_kva[plants] += gap_kw
        with suppress(ConvergenceError):
            swung = circuit.solve(
                flow.settings, replace(flow.loading, power_kva=power_kva), flow, 1e-5
            )
            rise_pu = monitored.magnitudes_pu(swung) - monitored.magnitudes_pu(flow)
            swings_pu = np.maximum(swings_pu, [rise_pu, -rise_pu])
    return np.minimum(swings_pu, _MOST_PU), SwingMemory(now_s, drawn_kw, gaps_kw)
