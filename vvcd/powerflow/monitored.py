"""The voltages that have limits."""

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.network.model import GROUND, BranchKind
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.connection import Connection
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.unbalance import Unbalance


class MonitoredVoltages:
    """One per energised node with limits: to ground, or to the next phase where it has none."""

    def __init__(self, circuit: Circuit) -> None:
        nodes, junction = circuit.network.nodes, circuit.topology.junction
        energised = np.append(circuit.energised, True)
        monitored = np.isfinite(nodes.min_pu) & energised[:-1] & energised[nodes.reference]
        self.nodes = np.flatnonzero(monitored)
        self.min_pu, self.max_pu = nodes.min_pu[monitored], nodes.max_pu[monitored]
        self.junction = junction[self.nodes]
        self._between_phases = np.flatnonzero(nodes.reference[monitored] != GROUND)
        self._other = junction[nodes.reference[self.nodes[self._between_phases]]]
        self._size = len(nodes)
        self.unbalance = Unbalance(circuit, self.nodes)
        band = circuit.network.exchange
        self.connection = Connection(circuit, band.source if band else None)

        branches = circuit.network.branches
        at_source = circuit.port_junction[branches.kind[branches.port_branch] == BranchKind.SOURCE]
        self.is_given = np.isin(self.junction, at_source)
        self.is_given |= self.junction >= circuit.topology.unknowns

    def phasors(self, voltages: Complexes) -> Complexes:
        """For a vector by junction, or for each row of a matrix."""
        phasors = np.take(voltages, self.junction, axis=-1)
        if len(self._other):
            phasors[..., self._between_phases] -= voltages[..., self._other]
            phasors[..., self._between_phases] /= np.sqrt(3)
        return phasors

    def magnitudes_pu(self, flow: Flow) -> Floats:
        return np.abs(self.phasors(flow.voltages))

    def responses(self, flow: Flow, changes: Complexes) -> Floats:
        """d|V| for each dV."""
        phasors = self.phasors(flow.voltages)
        return (self.phasors(changes) * (phasors.conj() / np.abs(phasors))).real

    def violations_pu(self, magnitudes_pu: Floats) -> Floats:
        return np.maximum(0, np.maximum(magnitudes_pu - self.max_pu, self.min_pu - magnitudes_pu))

    def summary(self, flow: Flow, magnitudes_pu: Floats) -> dict[str, float]:
        return {
            "loss_kw": flow.loss_kw,
            "drawn_kw": flow.drawn_kw,
            "min_voltage_pu": float(magnitudes_pu.min()),
            "max_voltage_pu": float(magnitudes_pu.max()),
            "total_violation_pu": float(self.violations_pu(magnitudes_pu).sum()),
            "max_unbalance_percent": self.unbalance.largest_percent(flow.voltages),
            "source_kvar": self.connection.drawn_kva(flow).imag,
        }

    def by_node(self, values: Floats) -> Floats:
        """Spread over all the network's nodes, with NaN at the others."""
        spread = np.full(self._size, np.nan)
        spread[self.nodes] = values
        return spread
