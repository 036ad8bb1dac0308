"""How far from a solution the network can come to rest, where voltage laws jump.

A load that draws more just below its jump than just above it pulls its own voltage down, and its
neighbours'. So a set of legs may be able to hold each other on the far side, and the power flow has
a second solution, which the network reaches after a dip. The largest such set is found by peeling:
put every leg across, let go of those that all the others can't hold there, and repeat.
"""

import numpy as np

from vvcd.arrays import Bools, Complexes, Floats
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.legs import weighted
from vvcd.powerflow.monitored import MonitoredVoltages

_NEAR_PU = 0.06  # a jump further away than this is out of any set's reach
_ALLOWANCE = 1.15  # for what the first order leaves out


def reach_of_jumps(flow: Flow, monitored: MonitoredVoltages) -> Floats:
    """By monitored voltage: how much higher another solution may be, and how much lower."""
    legs, edges = flow.circuit.legs, flow.circuit.legs.edges
    gaps_pu = edges.at_pu - legs.sizes_pu(flow.across)[edges.row]
    ways = np.where(gaps_pu >= 0, 1, -1)
    is_across = np.abs(gaps_pu) < _NEAR_PU
    across = flow.across[edges.row]
    drawn = (ways * weighted(flow.nominal_kva[edges.row], edges.rises) / across).conj()
    # Legs on other phases, or at other jumps, may pull the other way: each group counts by itself.
    groups = np.round(np.angle(across, deg=True) / 60).astype(int) % 3 + 3 * (ways > 0)
    while is_across.any():
        chosen = (is_across & (groups == group) for group in np.unique(groups[is_across]))
        changes = _ALLOWANCE * np.array([_response(flow, drawn, each) for each in chosen])
        rises_pu = (legs.across(changes.T)[edges.row].T * across.conj()).real
        rises_pu /= np.abs(across) * legs.nominal_pu[edges.row]
        is_held = is_across & (np.maximum(ways * rises_pu, 0).sum(axis=0) >= np.abs(gaps_pu))
        if np.array_equal(is_held, is_across):
            shifts_pu = monitored.responses(flow, changes)
            return np.maximum([shifts_pu, -shifts_pu], 0).sum(axis=1)
        is_across = is_held
    return np.zeros((2, len(monitored.nodes)))


def _response(flow: Flow, drawn: Complexes, chosen: Bools) -> Complexes:
    """dV, when the legs of the chosen edges draw these further currents."""
    circuit, legs = flow.circuit, flow.circuit.legs
    currents = np.zeros(len(legs), complex)
    np.add.at(currents, legs.edges.row[chosen], drawn[chosen])
    no_source = np.zeros_like(flow.voltages)
    return circuit.factorisation.solve(-(legs.incidence @ currents), no_source, flow.kernel)
