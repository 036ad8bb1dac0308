"""pandapower's own matrices for one set of switches and positions.

`runpp` spends most of its time making these and filling result tables, so they are kept, and
its Newton-Raphson is called on them directly.
"""

from collections.abc import Mapping

import numpy as np
from pandapower.pd2ppc import _pd2ppc
from pandapower.pf.ppci_variables import _get_pf_variables_from_ppci
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse.linalg import spsolve

from vvcd.arrays import Complexes, Floats, Ints
from vvcd.network.model import BranchKind, Network
from vvcsim.plants.nets import SiteNet

_SERIES = [idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]
_SHUNT = [idx_brch.BR_G, idx_brch.BR_B, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]


class Places:
    """Where the network's nodes and ports lie among pandapower's live buses and branches."""

    def __init__(self, model: SiteNet, network: Network, ppci: dict) -> None:
        lookups, size = model.net._pd2ppc_lookups, len(ppci["bus"])
        buses = [lookups["bus"][model.row(name)[1]] if name else -1 for name in network.nodes.names]
        for index, inner in zip(
            model.net.xward.index, lookups.get("aux", {}).get("xward", ()), strict=True
        ):
            if (branch := network.branches.index.get(f"xward.{index}")) is not None:
                node = network.branches.port_node[network.branches.ports(branch)[-1]]
                buses[node] = lookups["bus"][inner]
        self.node_bus = np.array([bus if bus < size else -1 for bus in buses], int)

        is_live = ppci["internal"]["branch_is"]
        live_row = np.append(np.where(is_live, np.cumsum(is_live) - 1, -1), -1)
        rows, self.port_is_to = _port_rows(model, network)
        self.port_row = live_row[rows]
        self.is_series = np.ones(len(ppci["branch"]) + 1, bool)
        self.is_series[live_row[slice(*lookups["branch"].get("xward", (0, 0)))]] = False


def _port_rows(model: SiteNet, network: Network) -> tuple[Ints, Ints]:
    net, branches = model.net, network.branches
    rows = np.full(len(branches.port_node), -1)
    starts = net._pd2ppc_lookups["branch"]
    indices = {table: net[table].index for table in starts}
    if "switch" in starts:
        indices["switch"] = net.switch.index[net._impedance_bb_switches]
    places = {table: {index: k for k, index in enumerate(each)} for table, each in indices.items()}
    for branch in np.flatnonzero(branches.kind != BranchKind.SHUNT).tolist():
        table, index = model.row(branches.names[branch])
        if index in places.get(table, ()):
            ports = branches.ports(branch)
            winding = np.arange(3) * len(net.trafo3w) if table == "trafo3w" else 0
            rows[ports] = starts[table][0] + places[table][index] + winding
    return rows, (branches.port_terminal > 1).astype(int)


class Matrices:
    def __init__(
        self, model: SiteNet, network: Network, taps: Mapping[int, float], places: Places | None
    ) -> None:
        """`taps` has the declared ratios by port; `places` are of the same switches, if known."""
        _, self.ppci = _pd2ppc(model.net)
        self.places = places or Places(model, network, self.ppci)
        self.base_kva = self.ppci["baseMVA"] * 1000
        self.ppci["gen"][:, [idx_gen.PG, idx_gen.QG]] = 0
        variables = _get_pf_variables_from_ppci(self.ppci)
        self.ref, self.pv, self.pq = variables[8:11]
        self.set_pu = variables[-2]

        fixed = {
            int(network.branches.port_start[network.branches.index[name]]): ratio
            for name, ratio in model.ratios.items()
        }
        for port, ratio in (*fixed.items(), *taps.items()):
            self._add_ratio(port, ratio)
        self.y_bus, self.y_from, self.y_to = makeYbus(
            self.ppci["baseMVA"], self.ppci["bus"], self.ppci["branch"]
        )
        self.unloaded_pu = self._unloaded()

    def set_loads(self, drawn_kva: Complexes, impedance: Complexes, current: Complexes) -> None:
        """By bus: the power, and the parts of it that are constant impedance and current."""
        bus = self.ppci["bus"]
        for part, power_column, shares in (
            (np.real, idx_bus.PD, [idx_bus.CZD_P, idx_bus.CID_P]),
            (np.imag, idx_bus.QD, [idx_bus.CZD_Q, idx_bus.CID_Q]),
        ):
            total: Floats = np.where(np.abs(part(drawn_kva)) < 1e-6, 1e-6, part(drawn_kva))
            bus[:, power_column] = total / 1000
            bus[:, shares] = (part(np.array([impedance, current])) / total).T

    def branch_kva(self, voltages_pu: Complexes) -> Complexes:
        """A row for the from ends and one for the to ends, each padded with a zero."""
        ends = self.ppci["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int).T
        currents = np.array([self.y_from @ voltages_pu, self.y_to @ voltages_pu])
        return np.c_[voltages_pu[ends] * currents.conj() * self.base_kva, np.zeros(2)]

    def _add_ratio(self, port: int, ratio: complex) -> None:
        if self.places.port_row[port] < 0:
            return
        row, size = self.ppci["branch"][self.places.port_row[port]], abs(ratio)
        row[idx_brch.TAP] = row[idx_brch.TAP] or 1
        if self.places.port_is_to[port]:  # the same as its inverse at the from end, rescaled
            row[_SERIES] *= size**2
            row[_SHUNT] /= size**2
            size = 1 / size
        row[idx_brch.TAP] *= size
        row[idx_brch.SHIFT] += np.angle(ratio, deg=True)

    def _unloaded(self) -> Complexes:
        """A start that has every transformer's ratio and shift in it."""
        voltages, free = self.set_pu.copy(), np.r_[self.pv, self.pq]
        if len(free):
            rows = self.y_bus.tocsr()[free]
            solved = spsolve(rows[:, free].tocsc(), -(rows[:, self.ref] @ voltages[self.ref]))
            size = np.abs(voltages[free]) if len(self.pv) else np.abs(solved)
            voltages[free] = size * np.exp(1j * np.angle(solved))
        return voltages
