from math import cos, radians

import numpy as np
import pytest

from tests.web.samples import line, series, small_network
from vvcd.network.builder import NetworkBuilder, Node
from vvcd.network.model import BranchKind, Source
from vvcd.network.topology import find_topology
from vvcd.web.layout import layout_document


def layout_of(network, closed=None):
    return layout_document(find_topology(network, closed), "id")


def short(name):
    return name.removeprefix("bus.")


def column(table, key):
    return dict(zip(map(short, table["name"]), table[key], strict=True))


def pointers(table, key):
    """A column of row numbers, as names."""
    return {name: short(table["name"][k]) for name, k in column(table, key).items() if k >= 0}


def test_distance_is_the_lines_own_ohms_and_transformers_add_none():
    distances = column(layout_of(small_network())["buses"], "distance_ohm")
    expected = {"grid": 0, "hv": 0, "mv": 0, "a1": 2, "a2": 5, "b1": 1, "lv1": 5, "lv2": 5.05}
    assert distances == pytest.approx(expected)


def test_feeders_begin_at_the_busbar_and_take_in_their_low_voltage():
    buses = layout_of(small_network())["buses"]
    assert pointers(buses, "feeder") == dict.fromkeys(["a1", "a2", "lv1", "lv2"], "a1") | {
        "b1": "b1"
    }
    assert [bus for bus, low in column(buses, "is_below_main").items() if low] == ["lv1", "lv2"]


def test_a_closed_tie_gives_the_shorter_way_and_a_loop_on_the_map():
    network = small_network({"bus.grid": (0, 0), "bus.a2": (300, 400)})
    radial, meshed = layout_of(network), layout_of(network, {"switch.tie": True})
    assert pointers(meshed["buses"], "parent")["a2"] == "b1"
    assert column(meshed["buses"], "distance_ohm")["a2"] == pytest.approx(2.5)
    assert (len(radial["map"]["links"]), len(meshed["map"]["links"])) == (7, 8)


def test_dead_buses_have_no_distance():
    distances = column(layout_of(small_network(), {"line.1": False})["buses"], "distance_ohm")
    assert [bus for bus, ohm in distances.items() if ohm is None] == ["a2", "lv1", "lv2"]


def test_a_long_supply_line_is_referred_down_to_the_feeders_voltage():
    builder = NetworkBuilder("supply")
    for k, kv in enumerate([110, 110] + [11] * 21):
        builder.add_node(Node(f"bus.{k}", f"bus.{k}", kv))
    line(builder, 0, 1, 40)
    builder.add_branch(series("trafo.0", BranchKind.TRANSFORMER, [1, 2], -1e5j))
    for k in range(3, 23):
        line(builder, 2, k, 1)
    builder.sources.append(Source("ext_grid.0", (0,), (1.0,)))
    buses = layout_of(builder.build())["buses"]
    assert buses["distance_ohm"][:4] == pytest.approx([0, 0.4, 0.4, 1.4])
    assert len(set(pointers(buses, "feeder").values())) == 20


def test_each_phase_follows_its_conductor_and_a_service_takes_its_supplys_phase():
    builder = NetworkBuilder("phases")

    def bus(name, kv, phases):
        return [builder.add_node(Node(f"bus.{name}.{p}", f"bus.{name}", kv, p)) for p in phases]

    head, trunk, lateral = bus("s", 7.2, [1, 2, 3]), bus("t", 7.2, [1, 2, 3]), bus("l", 7.2, [3])
    for start, end in [*zip(head, trunk, strict=True), (trunk[2], lateral[0])]:
        line(builder, start, end, 1)
    for leg in bus("x", 0.12, [1, 2]):
        builder.add_branch(series(f"trafo.{leg}", BranchKind.TRANSFORMER, [lateral[0], leg], -1e3j))
    builder.sources.append(Source("vsource.s", tuple(head), tuple(np.exp(-2.094j * np.arange(3)))))
    layout = layout_of(builder.build())
    along = {"t.1": "s.1", "t.2": "s.2", "t.3": "s.3", "l.3": "t.3", "x.1": "l.3", "x.2": "l.3"}
    assert pointers(layout["nodes"], "parent") == along
    assert layout["nodes"]["phase"][-2:] == [3, 3]
    assert layout["buses"]["distance_ohm"] == pytest.approx([0, 1, 2, 2])


def test_a_single_bus_has_a_layout():
    builder = NetworkBuilder("one")
    builder.sources.append(
        Source("ext_grid.0", (builder.add_node(Node("bus.0", "bus.0", 20)),), (1,))
    )
    assert layout_of(builder.build())["buses"]["distance_ohm"] == [0]


@pytest.mark.parametrize(
    "coordinates",
    [{}, {"bus.mv": (1, 1), "bus.a1": (1, 1)}, {"bus.mv": (1, 1), "bus.a1": (np.nan, 2)}],
)
def test_there_is_no_map_without_two_places(coordinates):
    assert layout_of(small_network(coordinates))["map"] is None


@pytest.mark.parametrize(
    ("start", "end", "width"),
    [((10, 60), (10.1, 60.1), cos(radians(60))), ((4e5, 5e6), (4e5 + 900, 5e6 + 900), 1)],
)
def test_the_map_keeps_its_shape_and_a_bus_without_a_place_lies_at_its_parent(start, end, width):
    places = layout_of(small_network({"bus.mv": start, "bus.a2": end}))["map"]
    assert places["x"][:2] == [None, None]
    assert places["x"][2:] == pytest.approx([0, 0, width, 0, width, width], abs=1e-5)
    assert places["y"][2:] == [0, 0, 1, 0, 1, 1]
