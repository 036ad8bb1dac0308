"""Which nodes are one, and which are live, for given switch positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vvcd.arrays import Bools, Complexes, Ints
from vvcd.errors import InputError, Problem
from vvcd.network.devices import Device, Generator
from vvcd.network.model import GROUND, Network


@dataclass(frozen=True, eq=False)
class Topology:
    """Nodes that closed switches join share a junction.

    Junctions of unknown voltage come first, then the sources'. Dead nodes lie at GROUND.
    """

    network: Network
    closed: Mapping[str, bool]  # what was read; all else is as the model has it
    in_service: Bools  # by branch
    junction: Ints  # by node, with one more entry so that GROUND maps to itself
    unknowns: int
    source_voltages_pu: Complexes  # by junction, from `unknowns` on
    source_index: Ints  # of those junctions, into the network's sources

    @property
    def junctions(self) -> int:
        return self.unknowns + len(self.source_voltages_pu)

    @property
    def live(self) -> Bools:
        return self.junction[:-1] != GROUND

    @property
    def port_junction(self) -> Ints:
        branches = self.network.branches
        in_service = self.in_service[branches.port_branch]
        return np.where(in_service, self.junction[branches.port_node], GROUND)

    def is_live(self, device: Device) -> bool:
        """A tap counts only with two terminals live, and connected to a bus."""
        if isinstance(device, Generator):
            injectors = self.network.injectors
            nodes = injectors.leg_from[injectors.legs(device.injector)]
            return bool((self.junction[nodes] != GROUND).any())
        branches = self.network.branches
        ports = branches.ports(device.branch)
        at_bus = self._is_live_bus[self.junction[branches.port_node[ports]]]
        needed = 2 if device.kind == "tap" else 1
        terminals = set(branches.port_terminal[ports[at_bus]])
        return bool(self.in_service[device.branch]) and len(terminals) >= needed

    def by_junction(self, node_voltages: Complexes) -> Complexes:
        """With the ground last, as a start for a power flow."""
        voltages = np.zeros(self.junctions + 1, complex)
        voltages[self.junction[:-1][self.live]] = node_voltages[self.live]
        return voltages

    def dead_buses(self) -> list[str]:
        buses = self.network.nodes.buses
        return [bus for bus in dict.fromkeys(buses[n] for n in np.flatnonzero(~self.live)) if bus]

    @cached_property
    def _is_live_bus(self) -> Bools:
        """By junction, then ground."""
        named = np.array(list(map(bool, self.network.nodes.names)))
        is_bus = np.zeros(self.junctions + 1, bool)
        is_bus[self.junction[:-1][named & self.live]] = True
        return is_bus


def find_topology(network: Network, closed: Mapping[str, bool] | None = None) -> Topology:
    """`closed` names switches, or branches that are then in or out of service as a whole."""
    closed = dict(closed or {})
    branches, size = network.branches, len(network.nodes)
    in_service = branches.in_service.copy()
    switched = {switch.name for switch in network.switches}
    for name, state in closed.items():
        if name in branches.index and (state or name not in switched):
            in_service[branches.index[name]] = state

    ties = [tie for s in network.switches if closed.get(s.name, s.closed) for tie in s.ties]
    merged = components(size, *np.array(ties, int).reshape(-1, 2).T)
    coupling = branches.admittance.tocoo()
    start, end = branches.port_node[coupling.row], branches.port_node[coupling.col]
    links = in_service[branches.port_branch[coupling.row]] & (start != GROUND) & (end != GROUND)
    island = components(size, merged[start[links]], merged[end[links]])

    fixed = _source_groups(network, merged)
    free = np.zeros(size, bool)
    free[merged] = True
    free &= np.isin(island, island[list(fixed)])
    free[list(fixed)] = False
    unknowns = int(free.sum())
    number = np.full(size, GROUND)
    number[free] = np.arange(unknowns)
    number[list(fixed)] = unknowns + np.arange(len(fixed))
    return Topology(
        network=network,
        closed=closed,
        in_service=in_service,
        junction=np.append(number[merged], GROUND),
        unknowns=unknowns,
        source_voltages_pu=np.array([voltage for voltage, _ in fixed.values()], complex),
        source_index=np.array([source for _, source in fixed.values()], int),
    )


def components(size: int, start: Ints, end: Ints) -> Ints:
    """The connected component of each vertex of a graph with these edges."""
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def _source_groups(network: Network, merged: Ints) -> dict[int, tuple[complex, int]]:
    fixed: dict[int, tuple[complex, int]] = {}
    for index, source in enumerate(network.sources):
        for node, voltage in zip(source.nodes, source.voltages_pu, strict=True):
            first_voltage, first = fixed.setdefault(int(merged[node]), (voltage, index))
            if abs(first_voltage - voltage) > 1e-9:
                pair = f"{network.sources[first].name} and {source.name}"
                cause = f"{pair} are joined with no impedance, but have different voltages"
                raise InputError(Problem(network.file, cause))
    return fixed
