"""The network as a tree of buses from its sources, with each bus's distance and feeder.

The model keeps no lengths, so distance is the lines' impedance in ohms. Transformers and
switches add none: they show as upright steps. Lines above the main voltage level are referred
down to it. Those below keep their own ohms, since a service drop referred up would look longer
than the whole feeder.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from vvcd.arrays import Bools, Floats, Ints
from vvcd.network.model import BALANCED, GROUND, BranchKind, Network
from vvcd.network.topology import Topology

NONE = -1
_LEAST_OHM = 1e-9  # so that each bus lies farther out than its parent
_MAIN_LEVEL_SHARE = 0.1  # of the lines: the highest level with so many is the main one
_SAME_LEVEL_RATIO = 1.2


@dataclass(frozen=True, eq=False)
class FeederTree:
    """Arrays follow the buses."""

    buses: tuple[str, ...]
    parent: Ints  # NONE at a source, and where dead
    distance_ohm: Floats  # inf where dead
    feeder: Ints  # the first bus of its feeder; NONE in the substation, and where dead
    is_below_main: Bools  # behind a transformer down from the main voltage level
    links: Ints  # pairs of connected buses, those that close a loop included

    @property
    def outwards(self) -> list[int]:
        """The live buses, each after its parent."""
        return _outwards(self.distance_ohm)


@dataclass(frozen=True, eq=False)
class _Edges:
    start: Ints  # nodes
    end: Ints
    ohm: Floats  # 0 for all but lines


def feeder_tree(topology: Topology) -> FeederTree:
    network = topology.network
    buses, nodes = tuple(network.nodes.of_bus), network.nodes
    vertex = _vertices(network)
    node_kv = np.where(nodes.phase == BALANCED, 1, np.sqrt(3)) * nodes.base_kv
    vertex_kv = np.zeros(vertex.max() + 1)
    vertex_kv[vertex] = node_kv

    edges = _edges(topology)
    start, end = vertex[edges.start], vertex[edges.end]
    main_kv = _main_level_kv(vertex_kv, end[edges.ohm > 0])
    ohm = edges.ohm * np.minimum(1, main_kv / vertex_kv[start]) ** 2
    roots = np.unique(vertex[[node for source in network.sources for node in source.nodes]])
    distance_ohm, before = _shortest_paths(len(vertex_kv), start, end, ohm + _LEAST_OHM, roots)

    owner = _owners(len(buses), before, distance_ohm)
    parent = owner[before[: len(buses)]]
    bus_kv, distance_ohm = vertex_kv[: len(buses)], distance_ohm[: len(buses)]
    links = np.unique(np.sort(np.column_stack([owner[start], owner[end]])), axis=0)
    return FeederTree(
        buses=buses,
        parent=parent,
        distance_ohm=distance_ohm,
        feeder=_feeders(parent, distance_ohm, bus_kv > main_kv * _SAME_LEVEL_RATIO),
        is_below_main=bus_kv < main_kv / _SAME_LEVEL_RATIO,
        links=links[(links[:, 0] != links[:, 1]) & (links[:, 0] != NONE)],
    )


def _vertices(network: Network) -> Ints:
    """By node: its bus's number or, for an internal node, a number of its own after the buses'."""
    nodes = network.nodes
    number = {bus: k for k, bus in enumerate(nodes.of_bus)}
    vertex = np.array([number.get(bus, NONE) for bus in nodes.buses], int)
    is_internal = vertex == NONE
    vertex[is_internal] = len(number) + np.arange(is_internal.sum())
    return vertex


def _edges(topology: Topology) -> _Edges:
    """One for each closed switch's conductor, and each coupling between a branch's terminals."""
    network = topology.network
    branches, entries = network.branches, network.branches.admittance.tocoo()
    is_live = topology.port_junction != GROUND
    across = branches.port_terminal[entries.row] < branches.port_terminal[entries.col]
    used = across & is_live[entries.row] & is_live[entries.col] & (entries.data != 0)
    start, end = branches.port_node[entries.row[used]], branches.port_node[entries.col[used]]
    is_line = branches.kind[branches.port_branch[entries.row[used]]] == BranchKind.LINE
    ohm = is_line * 1000 * network.nodes.base_kv[start] ** 2 / np.abs(entries.data[used])

    closed = [s for s in network.switches if topology.closed.get(s.name, s.closed)]
    ties = np.array([tie for switch in closed for tie in switch.ties], int).reshape(-1, 2)
    return _Edges(
        start=np.concatenate([start, ties[:, 0]]),
        end=np.concatenate([end, ties[:, 1]]),
        ohm=np.concatenate([ohm, np.zeros(len(ties))]),
    )


def _main_level_kv(vertex_kv: Floats, line_ends: Ints) -> float:
    falling_kv = np.sort(vertex_kv[np.unique(line_ends)])[::-1]
    if not len(falling_kv):
        return float(vertex_kv.min())
    return float(falling_kv[int(_MAIN_LEVEL_SHARE * len(falling_kv))])


def _shortest_paths(
    size: int, start: Ints, end: Ints, ohm: Floats, roots: Ints
) -> tuple[Floats, Ints]:
    """Each vertex's distance from the nearest root, and the vertex before it."""
    # Of the edges between two vertices the shortest counts; the matrix would add them up.
    rising = np.argsort(ohm)
    kept = rising[np.unique((start * size + end)[rising], return_index=True)[1]]
    ends = start[kept].astype(np.int32), end[kept].astype(np.int32)
    graph = sparse.csr_array((ohm[kept], ends), shape=(size, size))
    distance, before, _ = dijkstra(
        graph, directed=False, indices=roots, min_only=True, return_predecessors=True
    )
    return distance, np.maximum(before, NONE)


def _owners(buses: int, before: Ints, distance_ohm: Floats) -> Ints:
    """By vertex, with one more entry so that NONE maps to itself: the last bus on its path."""
    owner = np.full(len(before) + 1, NONE)
    for vertex in _outwards(distance_ohm):
        owner[vertex] = vertex if vertex < buses else owner[before[vertex]]
    return owner


def _feeders(parent: Ints, distance_ohm: Floats, is_above_main: Bools) -> Ints:
    """A feeder begins after the first line, on each path, that is not above the main level."""
    feeder = np.full(len(parent), NONE)
    for bus in _outwards(distance_ohm):
        above = parent[bus]
        if above == NONE:
            continue
        after_line = distance_ohm[bus] - distance_ohm[above] > 100 * _LEAST_OHM
        if feeder[above] != NONE:
            feeder[bus] = feeder[above]
        elif after_line and not is_above_main[above]:
            feeder[bus] = bus
    return feeder


def _outwards(distance_ohm: Floats) -> list[int]:
    return np.argsort(distance_ohm)[: np.isfinite(distance_ohm).sum()].tolist()
