"""What the page needs once per topology: where to draw each bus and node. Internal."""

from collections.abc import Mapping

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.network.model import GROUND, Nodes
from vvcd.network.topology import Topology
from vvcd.web.document import Document
from vvcd.web.feeders import NONE, FeederTree, feeder_tree
from vvcd.web.plots import numbers

_SITE_DEGREES = 2.0  # no site is wider


def layout_document(topology: Topology, topology_id: str) -> Document:
    network, tree = topology.network, feeder_tree(topology)
    nodes, bus_number = network.nodes, {bus: k for k, bus in enumerate(tree.buses)}
    node_parent, supply_phase = _node_tree(nodes, tree)
    places = _places(network.coordinates, tree)
    return {
        "id": topology_id,
        "buses": {
            "name": tree.buses,
            "label": [network.labels.get(bus, "") for bus in tree.buses],
            "parent": tree.parent.tolist(),
            "distance_ohm": numbers(tree.distance_ohm, 5),
            "feeder": tree.feeder.tolist(),
            "is_below_main": tree.is_below_main.astype(int).tolist(),
        },
        "nodes": {
            "name": nodes.names,
            "bus": [bus_number.get(bus, NONE) for bus in nodes.buses],
            "parent": node_parent,
            "phase": supply_phase,
            "base_kv": numbers(nodes.base_kv * np.where(nodes.reference == GROUND, 1, 3**0.5), 5),
            "min_pu": numbers(nodes.min_pu, 4),
            "max_pu": numbers(nodes.max_pu, 4),
        },
        "map": None if places is None else _map(places, tree.links),
    }


def _node_tree(nodes: Nodes, tree: FeederTree) -> tuple[list[int], list[int]]:
    """By node: the monitored node that feeds it, and the phase of the supply that it hangs on."""
    is_monitored = (np.isfinite(nodes.min_pu) | np.isfinite(nodes.max_pu)).tolist()
    own_phase = nodes.phase.tolist()
    parent, supply_phase = [NONE] * len(nodes), list(own_phase)
    nearest_monitored: dict[int, list[int]] = {NONE: []}  # by bus: its own, else those before it
    for bus in tree.outwards:
        feeding = nearest_monitored[tree.parent[bus]]
        own = [node for node in nodes.of_bus[tree.buses[bus]] if is_monitored[node]]
        nearest_monitored[bus] = own or feeding
        for node in own if feeding else ():
            same_phase = (other for other in feeding if own_phase[other] == own_phase[node])
            parent[node] = next(same_phase, feeding[0])
            # A service transformer numbers its legs 1 and 2, whichever phase feeds it.
            if tree.is_below_main[bus]:
                supply_phase[node] = supply_phase[parent[node]]
    return parent, supply_phase


def _places(coordinates: Mapping[str, tuple[float, float]], tree: FeederTree) -> Floats | None:
    """By bus, x and y from 0 to at most 1. A bus without coordinates lies at its parent's."""
    places = np.array([coordinates.get(bus, (np.nan, np.nan)) for bus in tree.buses], float)
    is_placed = np.isfinite(places).all(axis=1)
    places[~is_placed] = np.nan
    if len(np.unique(places[is_placed], axis=0)) < 2:
        return None
    for bus in tree.outwards:
        if not is_placed[bus] and tree.parent[bus] != NONE:
            places[bus] = places[tree.parent[bus]]
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    places -= low
    if (high - low).max() < _SITE_DEGREES and abs(low[0]) <= 180 and abs(low[1]) < 80:
        places[:, 0] *= np.cos(np.radians(low[1]))  # longitude and latitude
    return places / np.nanmax(places)


def _map(places: Floats, links: Ints) -> Document:
    return {"x": numbers(places[:, 0], 5), "y": numbers(places[:, 1], 5), "links": links.tolist()}
