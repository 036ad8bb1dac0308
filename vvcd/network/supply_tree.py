"""Who feeds whom: the live network as a tree from its sources."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from vvcd.arrays import Bools, Floats, Ints, Sparse
from vvcd.network.model import GROUND, BranchKind, Network
from vvcd.network.topology import components, find_topology

_LEAST_DROP_PU = 1e-9  # a sparse graph has no edge of length zero


@dataclass(frozen=True)
class Link:
    """A branch, from its terminal nearest the source to one of its others."""

    branch: int
    near_terminal: int
    far_terminal: int
    near: int  # places
    far: int


class SupplyTree:
    """A place is a bus with all that closed switches join to it. The last is the grid itself."""

    def __init__(self, network: Network) -> None:
        self.network, self._topology = network, find_topology(network)
        self.place = self._places()  # by node
        self._grid = int(self.place.max()) + 1
        self.source_places = [self._source_place(k) for k in range(len(network.sources))]
        ends = self._branch_ends()
        pairs = [(a, b) for each in ends.values() for a in each.values() for b in each.values()]
        pairs += [(self._grid, place) for place in self.source_places]
        graph = self._graph(pairs, np.ones(len(pairs)))
        self._order, self._parent = breadth_first_order(graph, self._grid, directed=False)
        self._rank = np.full(self._grid + 1, -1)
        self._rank[self._order] = np.arange(len(self._order))
        self.links = [link for branch, each in ends.items() for link in self._links(branch, each)]
        self.size_kva = self.sizes_kva()

    def sizes_kva(self, cut: Collection[int] = (), leg_kva: Floats | None = None) -> Floats:
        """The load and generation at and below each place, leaving out all below those cut off."""
        injectors = self.network.injectors
        installed_kw = (injectors.installed_kw / np.diff(injectors.leg_start))[
            injectors.leg_injector
        ]
        if leg_kva is None:
            leg_kva = np.maximum(np.abs(injectors.power_kva), installed_kw)
        sizes = np.bincount(self.place[injectors.leg_from], leg_kva, self._grid + 1).astype(float)
        for place in self._order[:0:-1]:
            if place not in cut:
                sizes[self._parent[place]] += sizes[place]
        return sizes

    @property
    def total_kva(self) -> float:
        return float(self.size_kva[self._grid])

    def areas(self, heads: Collection[int]) -> dict[int, list[int]]:
        """The places below each head or source, down to the next heads."""
        head_of: dict[int, int] = {}
        areas: dict[int, list[int]] = {}
        for place in self._order[1:].tolist():
            head_of[place] = place if place in heads else head_of.get(self._parent[place], place)
            areas.setdefault(head_of[place], []).append(place)
        return areas

    def behind(self, head: int) -> Bools:
        """By node: it is at this place, or is fed through it."""
        is_fed = np.arange(self._grid + 1) == head
        for place in self._order[self._rank[head] + 1 :].tolist():
            is_fed[place] = is_fed[self._parent[place]]
        return is_fed[self.place]

    def ends(self, places: list[int]) -> list[int]:
        """Those of these places that feed no other of them."""
        feeding = set(self._parent[places].tolist())
        return [place for place in places if place not in feeding]

    def drops_pu(self, starts: Collection[int]) -> Floats:
        """By place: the voltage drop at full load on the way from the nearest of these."""
        return dijkstra(self._drop_graph, directed=False, indices=list(starts), min_only=True)

    def _places(self) -> Ints:
        nodes, junction = self.network.nodes, self._topology.junction[:-1]
        live = np.flatnonzero(junction != GROUND)
        in_bus = [(own[0], node) for own in nodes.of_bus.values() for node in own[1:]]
        start, end = np.array(in_bus, int).reshape(-1, 2).T
        size = len(nodes) + self._topology.junctions
        label = components(size, np.r_[start, live], np.r_[end, len(nodes) + junction[live]])
        return label[: len(nodes)]

    def _source_place(self, index: int) -> int:
        source, branches = self.network.sources[index], self.network.branches
        if source.name in branches.index:
            return int(
                self.place[branches.port_node[branches.ports(branches.index[source.name], 1)[0]]]
            )
        return int(self.place[source.nodes[0]])

    def _branch_ends(self) -> dict[int, dict[int, int]]:
        """The place of each terminal of each live line and transformer."""
        branches = self.network.branches
        is_series = np.isin(branches.kind, (BranchKind.LINE, BranchKind.TRANSFORMER))
        counts = is_series[branches.port_branch] & (self._topology.port_junction != GROUND)
        ends: dict[int, dict[int, int]] = {}
        for port in np.flatnonzero(counts & (branches.port_terminal > 0)):
            places = ends.setdefault(int(branches.port_branch[port]), {})
            places[int(branches.port_terminal[port])] = int(self.place[branches.port_node[port]])
        return ends

    def _links(self, branch: int, ends: dict[int, int]) -> list[Link]:
        near = min(ends, key=lambda terminal: self._rank[ends[terminal]])
        others = [terminal for terminal in ends if ends[terminal] != ends[near]]
        return [Link(branch, near, far, ends[near], ends[far]) for far in others]

    @cached_property
    def _drop_graph(self) -> Sparse:
        branches = self.network.branches
        admittance = np.abs(branches.admittance.diagonal())
        between: dict[tuple[int, int], float] = {}
        for link in self.links:
            own = admittance[branches.ports(link.branch, link.far_terminal)].sum()
            between[link.near, link.far] = between.get((link.near, link.far), 0) + own
        drops = [self.size_kva[far] / max(own, 1e-12) for (_, far), own in between.items()]
        return self._graph(list(between), np.maximum(drops, _LEAST_DROP_PU))

    def _graph(self, pairs: list[tuple[int, int]], lengths: Floats) -> Sparse:
        start, end = np.array(pairs, np.int32).reshape(-1, 2).T
        return sparse.csr_array((lengths, (start, end)), shape=(self._grid + 1,) * 2)
