"""The power that the network draws from the grid."""

import numpy as np

from vvcd.arrays import Complexes, Ints, sums_by
from vvcd.powerflow.equations import Equations
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.sensitivities import DeviceEffects, port_admittance


class Connection:
    """Of one source, or of all: what leaves its bus, on the network's side of its own impedance."""

    def __init__(self, circuit: Equations, source: str | None = None) -> None:
        network, branches = circuit.network, circuit.network.branches
        self.sources = [each.name for each in network.sources if source in (None, each.name)]
        ideal: list[int] = []
        self.port_signs = np.zeros(len(circuit.port_junction))
        for each in (each for each in network.sources if each.name in self.sources):
            if each.name in branches.index:
                self.port_signs[branches.ports(branches.index[each.name], 1)] = -1
            else:
                ideal += each.nodes
        self.ideal_junctions: Ints = np.unique(circuit.topology.junction[ideal])
        self.port_signs[np.isin(circuit.port_junction, self.ideal_junctions)] = 1
        self._ports = np.flatnonzero(self.port_signs)
        self._signs = self.port_signs[self._ports]
        self._is_leg = np.isin(circuit.legs.start, self.ideal_junctions)

    def drawn_kva(self, flow: Flow) -> complex:
        ports = self._ports
        through_ports = self._signs @ (flow.port_voltages[ports] * flow.port_currents[ports].conj())
        return complex(through_ports + flow.live_powers_kva[self._is_leg].sum())

    def by_voltages(self, flow: Flow, changes: Complexes) -> Complexes:
        """dS for each row dV."""
        ports = self._ports
        voltages, currents = flow.port_voltages[ports], flow.port_currents[ports]
        moved = changes[:, flow.circuit.port_junction[ports]] * currents.conj()
        moved += voltages * (port_admittance(flow)[ports] @ changes.T).T.conj()
        return moved @ self._signs

    def by_settings(self, flow: Flow) -> Complexes:
        """dS by device, at constant voltages."""
        effects, legs = DeviceEffects(flow), flow.circuit.legs
        direct = (self.port_signs * flow.port_voltages) @ effects.on_ports().conj()
        at_source_kvar = effects.leg_powers.imag * self._is_leg[legs.controlled]
        return direct + 1j * sums_by(legs.device, at_source_kvar, len(flow.settings))
