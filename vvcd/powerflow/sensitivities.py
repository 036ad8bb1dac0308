"""What a device does directly, before the voltages answer: the paper's (39)–(49)."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints, Sparse, sums_by
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.legs import weighted


class DeviceEffects:
    """The partial derivatives ∂F/∂x of the currents leaving the junctions, for every setting x."""

    def __init__(self, flow: Flow) -> None:
        self._circuit = circuit = flow.circuit
        stamps, legs = circuit.stamps, circuit.legs
        self.stamp_slopes = stamps.slopes(flow.settings)
        self.stamp_currents = self.stamp_slopes * flow.voltages[stamps.column]
        self.kw_per_kvar = np.zeros(len(flow.settings))  # by device, where an inverter is full
        if inverters := flow.inverters:
            self.kw_per_kvar[inverters.devices] = inverters.output(flow.across).kw_per_kvar
        drawn_kva = -(self.kw_per_kvar[legs.device] + 1j) * legs.share
        self.leg_powers = weighted(drawn_kva, legs.factors(flow.across)[:, legs.controlled])
        leg_currents = (self.leg_powers / flow.across[legs.controlled]).conj()
        self._devices = np.concatenate([stamps.device, legs.device, legs.device])
        self._junctions = np.concatenate(
            [stamps.row, legs.start[legs.controlled], legs.end[legs.controlled]]
        )
        self._currents = np.concatenate([self.stamp_currents, leg_currents, -leg_currents])

    @property
    def entries(self) -> tuple[Ints, Ints, Complexes]:
        """The device, the junction and the current of each; those of one pair add up."""
        return self._devices, self._junctions, self._currents

    def on_ports(self) -> Sparse:
        """Ports × devices: the change of each port's current at constant voltages."""
        stamps = self._circuit.stamps
        shape = (len(self._circuit.port_junction), len(self._circuit.network.devices))
        return sparse.csr_array(
            (self.stamp_currents, (stamps.row_port, stamps.device)), shape=shape
        )

    def against(self, adjoint: Complexes) -> Floats:
        """Re(λᴴ ∂F/∂x), by device."""
        terms = (adjoint[self._junctions].conj() * self._currents).real
        return sums_by(self._devices, terms, len(self._circuit.network.devices))


def port_admittance(flow: Flow) -> Sparse:
    """Ports × junctions, with the devices where they are in this flow."""
    circuit, stamps = flow.circuit, flow.circuit.stamps
    entries = (flow.changes, (stamps.row_port, stamps.column))
    return circuit.port_admittance + sparse.csr_array(entries, shape=circuit.port_admittance.shape)
