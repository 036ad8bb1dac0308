"""A balanced network, solved by pandapower."""

import warnings
from contextlib import suppress

import numpy as np
import pandapower as pp

from vvcd.arrays import Complexes, Floats, Ints, sums_by
from vvcd.config.loader import Site
from vvcd.errors import ConvergenceError
from vvcd.network.devices import DeviceKind, SteppedDevice
from vvcd.network.laws import Curve
from vvcd.network.model import BranchKind
from vvcsim.plants.matrices import Matrices
from vvcsim.plants.nets import build_net
from vvcsim.plants.newton import Newton
from vvcsim.plants.plant import Conditions, Plant, Solution

_KEPT_MATRICES = 16
_TOLERANCE_KVA = 1e-3
_MOST_ITERATIONS = 40


class BalancedPlant(Plant):
    def __init__(self, site: Site, impedance_factors: Floats) -> None:
        super().__init__()
        self._network = network = site.setup.network
        self._declared = {n: t for n, t in site.settings.devices.items() if t.kind == "tap"}
        self._stepped = {
            k: d for k, d in enumerate(network.devices) if isinstance(d, SteppedDevice)
        }
        self._model = build_net(site, impedance_factors)
        self._tap_corrections = site.corrections.taps
        for name, (factor,) in site.corrections.banks.items():
            self._model.net.shunt.at[self._model.row(name)[1], "q_mvar"] *= factor
        banks = {k: d for k, d in self._stepped.items() if d.kind is DeviceKind.CAPACITOR}
        self._banks_kva = {k: self._bank_kva(bank) for k, bank in banks.items()}
        self._kept: dict[bytes, Matrices] = {}
        self._closed: dict[str, bool] = {}
        self._drops: Complexes | None = None  # the last voltages over the unloaded ones

        injectors = network.injectors
        shares = [[_zip_shares(law.active), _zip_shares(law.reactive)] for law in injectors.laws]
        # impedance and current; P and Q; leg
        self._shares = np.array(shares, float).reshape(-1, 2, 2)[injectors.leg_law].T
        self._first_legs = injectors.leg_start[:-1]
        self._options = self._runpp_options()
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
                    nominal_kva = self._banks_kva[k][round(settings[k]) - self._stepped[k].low]
                port_kva[port] = nominal_kva * abs(voltages[branches.port_node[port]]) ** 2

    def _bank_kva(self, bank: SteppedDevice) -> Complexes:
        """By position from its lowest, at its bus's nominal voltage."""
        net, steps = self._model.net, np.arange(bank.low, bank.high + 1)
        shunt = net.shunt.loc[self._model.row(bank.name)[1]]
        rated_mva = complex(shunt.p_mw, shunt.q_mvar) * steps
        if str(shunt.get("step_dependency_table")) == "True":
            table = net.shunt_characteristic_table
            table = table[table.id_characteristic == shunt.id_characteristic_table]
            table = table.set_index("step").reindex(steps).fillna(0)
            rated_mva = (table.p_mw + 1j * table.q_mvar).to_numpy(complex)
        return 1000 * rated_mva * np.nan_to_num(net.bus.vn_kv[shunt.bus] / shunt.vn_kv, nan=1) ** 2

    def _runpp_options(self) -> dict:
        net = self._model.net
        with suppress(pp.LoadflowNotConverged), warnings.catch_warnings(action="ignore"):
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=0, init="flat")
        return net._options | {
            "max_iteration": _MOST_ITERATIONS,
            "tolerance_mva": _TOLERANCE_KVA / 1000 / net.sn_mva,  # it is taken as per unit
            "voltage_depend_loads": bool(self._shares.any()),
        }

    def _matrices(self, conditions: Conditions) -> Matrices:
        if conditions.closed != self._closed:
            self._closed, self._kept, self._drops = dict(conditions.closed), {}, None
            self._newton = Newton(self._options)
            for name, is_closed in self._closed.items():
                table, index = self._model.row(name)
                column = "closed" if table == "switch" else "in_service"
                self._model.net[table].at[index, column] = is_closed
        key = conditions.settings[list(self._stepped)].tobytes()
        if key not in self._kept:
            places = next((each.places for each in self._kept.values()), None)
            if len(self._kept) == _KEPT_MATRICES:
                del self._kept[next(iter(self._kept))]
            ratios = self._set_positions(conditions.settings)
            with warnings.catch_warnings(action="ignore"):
                self._kept[key] = Matrices(self._model, self._network, ratios, places)
        return self._kept[key]

    def _set_positions(self, settings: Floats) -> dict[int, float]:
        """Gives the declared taps' ratios by port, since the net has no place for them."""
        ratios = {}
        for k, device in self._stepped.items():
            correction = self._tap_corrections.get(device.name)
            position = correction.position(device, settings[k]) if correction else settings[k]
            if declared := self._declared.get(device.name):
                (port,) = self._network.branches.ports(device.branch, declared.terminal)
                ratios[port] = 1 + position * (declared.step_percent or 0) / 100
            else:
                table, index = self._model.row(device.name)
                column = "tap_pos" if device.kind is DeviceKind.TAP else "step"
                self._model.net[table].at[index, column] = position
        return ratios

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
