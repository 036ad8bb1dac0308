"""The vector that the fit estimates, and what each of its entries does to the network."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints, Sparse, for_products
from vvcd.estimation.meters import Meters
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow, Loading
from vvcd.powerflow.inverters import Curves
from vvcd.powerflow.jacobian import Jacobian
from vvcd.powerflow.sensitivities import DeviceEffects, port_admittance


class Unknowns:
    """Each live leg's kW and kvar, each setting, each source's scale, and each branch's error.

    A branch's error is the share by which its admittance is off. It never enters Y: it acts
    through its first-order effect alone, so that the factorisation stays.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, network = circuit, circuit.network
        sizes = [len(circuit.legs)] * 2 + [len(network.devices), len(network.sources)]
        ends = np.cumsum([0, *sizes, len(network.branches)])
        parts = [slice(int(a), int(b)) for a, b in pairwise(ends)]
        self.active, self.reactive, self.settings, self.sources, self.branches = parts
        self.size = int(ends[-1])
        self.injections = slice(0, self.settings.start)
        self.in_power_flow = slice(0, self.branches.start)

    def pack(self, live_power_kva: Complexes, settings: Floats) -> Floats:
        vector = np.zeros(self.size)
        vector[self.active], vector[self.reactive] = live_power_kva.real, live_power_kva.imag
        vector[self.settings], vector[self.sources] = settings, 1
        return vector

    def solve(
        self, vector: Floats, start: Flow | None, tolerance_pu: float, curves: Curves = ()
    ) -> Flow:
        power_kva = np.zeros(len(self.circuit.network.injectors.power_kva), complex)
        power_kva[self.circuit.legs.index] = vector[self.active] + 1j * vector[self.reactive]
        loading = Loading(power_kva, vector[self.sources].copy(), curves)
        return self.circuit.solve(vector[self.settings].copy(), loading, start, tolerance_pu)


class Influence:
    """The first-order effect of every unknown at one operating point, on (33)'s factorisation."""

    def __init__(self, unknowns: Unknowns, flow: Flow) -> None:
        self.flow, self._unknowns, self._jacobian = flow, unknowns, Jacobian(flow)
        circuit, topology = flow.circuit, flow.circuit.topology
        legs, branches, effects = circuit.legs, circuit.network.branches, DeviceEffects(flow)
        ports, junctions = (
            len(circuit.port_junction),
            np.arange(topology.unknowns, topology.junctions),
        )

        # Legs × unknowns, junctions × unknowns and ports × unknowns, all at constant voltages.
        factors, every_leg = legs.factors(flow.across), np.arange(len(legs))
        factors[1, legs.controlled] = 0
        self._leg_powers = self._entries(
            len(legs),
            (factors[0], every_leg, unknowns.active.start + every_leg),
            (1j * factors[1], every_leg, unknowns.reactive.start + every_leg),
            (effects.leg_powers, legs.controlled, unknowns.settings.start + legs.device),
        )
        source = unknowns.sources.start + topology.source_index
        self._source_voltages = self._entries(
            circuit.size, (topology.source_voltages_pu, junctions, source)
        )
        setting, branch = (
            unknowns.settings.start + circuit.stamps.device,
            unknowns.branches.start + branches.port_branch,
        )
        self._port_currents = self._entries(
            ports,
            (effects.stamp_currents, circuit.stamps.row_port, setting),
            (flow.port_currents, np.arange(ports), branch),
        )
        currents = self._port_currents + port_admittance(flow) @ self._source_voltages
        self._mismatch = circuit.port_incidence @ currents
        self._mismatch += (legs.incidence * (1 / flow.across.conj())) @ self._leg_powers.conj()
        self._leaving = for_products(self._mismatch)
        self._all_gradients = cache(lambda meters: meters.gradients(flow, np.arange(len(meters))))

    def on_readings(self, meters: Meters, rows: Ints, spare_rows: int = 0) -> Floats:
        """Readings × unknowns: one adjoint solve for each reading that depends on the voltages."""
        by_voltage, by_current = meters.gradients(self.flow, rows)
        sensitivities = np.zeros((len(rows) + spare_rows, self._unknowns.size))
        self._direct(meters, rows, by_voltage, by_current).toarray(out=sensitivities[: len(rows)])
        sensitivities[: len(rows), self._unknowns.settings] += meters.on_settings[rows].toarray()
        gradients = by_voltage.tocsr()
        indirect, mismatch = np.flatnonzero(np.diff(gradients.indptr)), self._mismatch.T
        for chunk in np.array_split(indirect, len(indirect) // 16 + 1):  # bounds the memory
            adjoints = self._jacobian.adjoint(gradients[chunk].toarray())
            sensitivities[chunk] -= (mismatch @ adjoints.conj().T).real.T
        return sensitivities

    def of_settings(self, meters: Meters) -> Floats:
        """All readings × devices: one solve for each device."""
        rows, settings = np.arange(len(meters)), self._unknowns.settings
        by_voltage, by_current = meters.gradients(self.flow, rows)
        direct = self._direct(meters, rows, by_voltage, by_current).tocsc()[:, settings]
        responses = self._jacobian.response(-self._mismatch.tocsc()[:, settings].T.toarray())
        return (direct + meters.on_settings).toarray() + (by_voltage.conj() @ responses.T).real

    def of_port_currents(self, meters: Meters, currents: Complexes) -> Floats:
        """All readings, for each column of currents that the ports would draw in addition."""
        by_voltage, by_current = self._all_gradients(meters)
        leaving = self.flow.circuit.port_incidence @ currents
        responses = self._jacobian.response(-leaving.T)
        return (by_current.conj() @ currents + by_voltage.conj() @ responses.T).real

    def on_voltages(self, changes: Floats) -> Complexes:
        """dV for each row of changes in the unknowns."""
        topology = self.flow.circuit.topology
        response = self._jacobian.response((self._leaving @ -changes.T).T)
        by_source = changes[:, self._unknowns.sources].take(topology.source_index, 1)
        response[:, topology.unknowns : topology.junctions] = (
            by_source * topology.source_voltages_pu
        )
        return response

    def _direct(self, meters: Meters, rows: Ints, by_voltage: Sparse, by_current: Sparse) -> Sparse:
        """Readings × unknowns, at constant voltages."""
        direct = by_voltage.conj() @ self._source_voltages + by_current.conj() @ self._port_currents
        return (direct + meters.by_leg_powers(self.flow, rows) @ self._leg_powers).real

    def _entries(self, height: int, *parts: tuple[np.ndarray, Ints, Ints]) -> Sparse:
        """From values, rows and columns."""
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        shape = (height, self._unknowns.size)
        return sparse.csr_array((values, (rows, columns)), shape=shape, dtype=complex)
