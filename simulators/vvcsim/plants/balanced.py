"""A balanced network, solved by pandapower."""

import numpy as np

from vvcd.arrays import Complexes, Floats, Ints, sums_by
from vvcd.config.loader import Site
from vvcd.errors import ConvergenceError
from vvcd.network.laws import Curve
from vvcd.network.model import BranchKind
from vvcsim.plants.grid import Grid
from vvcsim.plants.matrices import Matrices
from vvcsim.plants.newton import Newton
from vvcsim.plants.plant import Conditions, Plant, Solution

_TOLERANCE_KVA = 1e-3
_MOST_ITERATIONS = 40


class BalancedPlant(Plant):
    def __init__(self, site: Site, impedance_factors: Floats) -> None:
        super().__init__()
        self._network = network = site.setup.network
        self._grid = Grid(site, impedance_factors)
        self._closed: dict[str, bool] = {}
        self._drops: Complexes | None = None  # the last voltages over the unloaded ones

        injectors = network.injectors
        shares = [[_zip_shares(law.active), _zip_shares(law.reactive)] for law in injectors.laws]
        # impedance and current; P and Q; leg
        self._shares = np.array(shares, float).reshape(-1, 2, 2)[injectors.leg_law].T
        self._first_legs = injectors.leg_start[:-1]
        self._options = self._grid.runpp_options | {
            "max_iteration": _MOST_ITERATIONS,
            "tolerance_mva": _TOLERANCE_KVA / 1000 / self._grid.base_mva,  # it is taken as per unit
            "voltage_depend_loads": bool(self._shares.any()),
        }
        self._newton = Newton(self._options)

    def solve(self, conditions: Conditions) -> Solution:
        matrices = self._matrices(conditions)
        size, injectors = len(matrices.unloaded_pu), self._network.injectors
        leg_bus = matrices.places.node_bus[injectors.leg_from]
        nominal_kva = np.zeros(len(leg_bus), complex)
        nominal_kva[self._first_legs] = conditions.drawn_kva
        nominal_kva[leg_bus < 0] = 0
        parts = [p * nominal_kva.real + 1j * q * nominal_kva.imag for p, q in self._shares]
        matrices.set_loads(*(_by_bus(leg_bus, each, size) for each in (nominal_kva, *parts)))

        voltages = self._voltages(matrices, conditions.source_scale)
        u = np.abs(voltages[leg_bus])
        leg_kva = nominal_kva + parts[0] * (u * u - 1) + parts[1] * (u - 1)
        produced_kva = voltages * (matrices.y_bus @ voltages).conj() * matrices.base_kva
        produced_kva += _by_bus(leg_bus, leg_kva, size)
        held = np.flatnonzero(np.isfinite(injectors.held_pu) & np.isin(leg_bus, matrices.pv))
        leg_kva[held] -= 1j * _shared(produced_kva, leg_bus[held]).imag
        return self._solution(matrices, conditions, voltages, leg_kva, produced_kva)

    def _solution(
        self,
        matrices: Matrices,
        conditions: Conditions,
        voltages: Complexes,
        leg_kva: Complexes,
        produced_kva: Complexes,
    ) -> Solution:
        places, branch_kva = matrices.places, matrices.branch_kva(voltages)
        voltages_pu = np.append(voltages, 0)[places.node_bus]
        port_kva = branch_kva[places.port_is_to, places.port_row]
        self._add_shunt_powers(port_kva, voltages_pu, conditions.settings)
        source_buses = places.node_bus[[source.nodes[0] for source in self._network.sources]]
        loss_kw = float(branch_kva.real[:, places.is_series].sum())
        return Solution(
            voltages_pu, port_kva, leg_kva, _shared(produced_kva, source_buses), loss_kw
        )

    def _add_shunt_powers(self, port_kva: Complexes, voltages: Complexes, settings: Floats) -> None:
        """pandapower has merged the shunts into their buses."""
        network, branches = self._network, self._network.branches
        for name in self.watched & branches.index.keys():
            branch = branches.index[name]
            if branches.kind[branch] == BranchKind.SHUNT and branches.in_service[branch]:
                port, k = branches.port_start[branch], network.device_index.get(name)
                nominal_kva = np.conj(branches.admittance[port, port])
                if k is not None:
                    nominal_kva = self._grid.bank_kva(k, settings[k])
                port_kva[port] = nominal_kva * abs(voltages[branches.port_node[port]]) ** 2

    def _matrices(self, conditions: Conditions) -> Matrices:
        if conditions.closed != self._closed:
            self._closed, self._drops = dict(conditions.closed), None
            self._newton = Newton(self._options)
        return self._grid.matrices(conditions.closed, conditions.settings)

    def _voltages(self, matrices: Matrices, source_scale: float) -> Complexes:
        unloaded = matrices.unloaded_pu * source_scale
        if len(matrices.ref) == len(unloaded):
            return unloaded
        for start in (
            [unloaded.copy()] if self._drops is None else [unloaded * self._drops, unloaded.copy()]
        ):
            start[matrices.pv] *= np.abs(matrices.set_pu / start)[matrices.pv]
            if (voltages := self._newton.solve(matrices, start)) is not None:
                self._drops = voltages / unloaded
                return voltages
        raise ConvergenceError("pandapower's power flow does not converge")


def _zip_shares(curve: Curve) -> tuple[float, float]:
    """Of impedance and current. An exponent is matched in value, slope and curvature at 1 pu."""
    k = curve.exponent
    return curve.impedance + curve.power * k * (k - 1) / 2, curve.current + curve.power * k * (
        2 - k
    )


def _by_bus(leg_bus: Ints, leg_kva: Complexes, size: int) -> Complexes:
    buses = np.maximum(leg_bus, 0)  # dead legs have no power
    return sums_by(buses, leg_kva.real, size) + 1j * sums_by(buses, leg_kva.imag, size)


def _shared(bus_kva: Complexes, buses: Ints) -> Complexes:
    """Evenly among those at one bus."""
    return bus_kva[buses] / np.bincount(buses, minlength=len(bus_kva))[buses]
