"""Voltage unbalance: the negative- over the positive-sequence voltage, at three-phase buses."""

import numpy as np

from vvcd.arrays import Complexes, Ints
from vvcd.powerflow.circuit import Circuit

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


class Unbalance:
    """Of the buses whose three phases are all among these nodes."""

    def __init__(self, circuit: Circuit, nodes: Ints) -> None:
        known = circuit.network.nodes
        phases = known.three_phase[np.isin(known.three_phase, nodes).all(axis=1)]
        self.buses = [known.buses[node] for node in phases[:, 0]]
        junctions = circuit.topology.junction[phases]
        # A bus may have its phases in the other order.
        voltages = circuit.unloaded_voltages[junctions]
        is_reversed = np.abs(voltages @ _TURNS) < np.abs(voltages @ _TURNS.conj())
        junctions[is_reversed] = junctions[is_reversed, ::-1]
        self.junctions = junctions

    def ratios(self, voltages: Complexes) -> Complexes:
        """V₂/V₁, by bus."""
        phases = voltages[self.junctions]
        return (phases @ _TURNS.conj()) / (phases @ _TURNS)

    def responses(self, voltages: Complexes, changes: Complexes) -> Complexes:
        """d(V₂/V₁) = (dV₂ − V₂/V₁ dV₁) / V₁, for each row dV."""
        moved, positive = changes[:, self.junctions], voltages[self.junctions] @ _TURNS
        return (moved @ _TURNS.conj() - self.ratios(voltages) * (moved @ _TURNS)) / positive

    def largest_percent(self, voltages: Complexes) -> float:
        return 100 * float(np.abs(self.ratios(voltages)).max(initial=0))
