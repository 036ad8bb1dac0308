"""Each kind of element, against pandapower, with the devices at both ends of their ranges."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from tests.formats.nets import (
    BUSBAR,
    END,
    MIDDLE,
    SOURCE,
    TAP,
    add_line,
    add_three_winding,
    add_transformer,
    change,
    small_net,
)
from tests.formats.peers import assert_agrees_with_pandapower, at_ends, solved_in_pandapower
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.powerflow.circuit import Circuit

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def assert_agrees(net):
    network = convert_net(net)
    for settings in (None, *at_ends(network)):
        assert_agrees_with_pandapower(network, net, settings)
    return network


def tap_table(net):
    steps = np.arange(-4, 7)
    table = {"id_characteristic": 5, "step": steps, "angle_deg": 0.3 * steps}
    table["voltage_ratio"] = 1 + 0.01 * steps + 0.0005 * steps**2
    for side, vk_percent in (("", 12), ("_hv", 10), ("_mv", 7), ("_lv", 12)):
        table[f"vk{side}_percent"] = vk_percent + 0.2 * steps
        table[f"vkr{side}_percent"] = 0.3 + 0.01 * steps
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    return {"tap_dependency_table": True, "id_characteristic_table": 5}


@pytest.mark.parametrize(
    "data",
    [
        {"tap_side": "lv", "tap_step_percent": -1.25, "parallel": 2},
        {"tap_side": "hv", "tap_step_percent": 1, "tap_step_degree": 60},
        {"tap_side": "lv", "tap_step_percent": 1, "tap_step_degree": 90}
        | {"tap_changer_type": "Symmetrical"},
        {"tap_side": "hv", "tap_step_degree": 0.5, "tap_changer_type": "Ideal"},
        {"tap_side": "lv", "tap_step_percent": 0.7, "tap_changer_type": "Ideal"},
        {"tap_side": "hv", "tap_step_percent": 1, "tap_pos": 2.5},
        {"tap_side": "hv", "tap_step_percent": 1, "tap2_side": "lv", "tap2_step_percent": 2}
        | {"tap2_pos": 1, "tap2_neutral": 0, "tap2_changer_type": "Ratio"},
    ],
    ids=["negative", "cross", "symmetrical", "ideal", "ideal percent", "between steps", "second"],
)
def test_a_tap_in_a_mesh(data):
    net = small_net()
    add_transformer(net, **TAP | data)
    assert_agrees(net)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_tap_with_a_table(side):
    net = small_net()
    add_transformer(net, **TAP | {"tap_changer_type": "Tabular"}, tap_side=side, **tap_table(net))
    assert "trafo.1" in assert_agrees(net).device_index


def test_a_regulator_of_almost_no_impedance():
    net = small_net()
    regulated = pp.create_bus(net, 20)
    change(net.line, 1, from_bus=regulated)
    tap = TAP | {"tap_min": -16, "tap_max": 16, "tap_side": "lv", "tap_step_percent": 0.625}
    pp.create_transformer_from_parameters(net, MIDDLE, regulated, 10, 20, 20, 0, 1e-3, 0, 0, **tap)
    network = convert_net(net)
    for position in (-16, 3, 16):
        # pandapower converges only from a start that has the regulator's ratio.
        start = np.where(net.bus.index.isin([regulated, END]), 1 + (position - 1) * 0.00625, 1)
        settings = {"trafo.1": position}
        assert_agrees_with_pandapower(network, net, settings, init_vm_pu=start, init_va_degree="dc")


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.parametrize("at_star_point", [False, True])
@pytest.mark.parametrize("has_table", [False, True])
def test_three_windings(side, at_star_point, has_table):
    net = small_net()
    tap = TAP | {"tap_side": side, "tap_step_percent": 1.2, "tap_step_degree": 10}
    table = tap_table(net) if has_table else {}
    medium, _ = add_three_winding(net, **tap, **table, tap_at_star_point=at_star_point)
    change(net.trafo3w, 0, shift_mv_degree=150)
    add_line(net, medium, END)
    assert "trafo3w.0" in assert_agrees(net).device_index


def loaded_bus(net):
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 1, 0.3)
    return bus


def zip_loads(net):
    change(net.load, 0, const_z_p_percent=30, const_i_p_percent=50, const_z_q_percent=100)
    pp.create_load(net, MIDDLE, 0.5, 0.1, const_i_q_percent=40)
    pp.create_sgen(net, MIDDLE, 1, controllable=True, min_q_mvar=-1, max_q_mvar=1)
    pp.create_switch(net, END, loaded_bus(net), "b")
    change(net.load, 1, const_z_p_percent=100)


def shunt_table(net):
    rows = {"id_characteristic": 0, "step": [0, 1, 2], "q_mvar": [0, -0.4, -1.5], "p_mw": 0.001}
    net["shunt_characteristic_table"] = pd.DataFrame(rows)
    pp.create_shunt(net, END, -9, max_step=2, step_dependency_table=True, id_characteristic_table=0)


def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, SOURCE, 0, vm_pu=1.03, slack=True)


def idle_parts(net):
    idle = pp.create_bus(net, 20, in_service=False)
    add_line(net, END, idle)
    pp.create_switch(net, MIDDLE, idle, "b")
    pp.create_load(net, idle, 5)
    pp.create_ext_grid(net, idle)
    add_line(net, BUSBAR, END, in_service=False)
    add_transformer(net, in_service=False)
    pp.create_load(net, END, 50, in_service=False)
    pp.create_shunt(net, END, 5, in_service=False)
    pp.create_svc(net, END, 1, -10, 1, 145, in_service=False)


def idle_winding(net):
    change(net.bus, add_three_winding(net)[0], in_service=False)


def open_winding(net):
    pp.create_switch(net, add_three_winding(net)[1], 0, "t3", closed=False)


def uneven_leakage(net):
    change(net.trafo, 0, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9)


def with_options(net):
    zip_loads(net)
    pp.create_switch(net, END, loaded_bus(net), "b", z_ohm=0.5)
    change(net.trafo, add_transformer(net), shift_degree=155)
    pp.set_user_pf_options(
        net,
        trafo_model="pi",
        calculate_voltage_angles=False,
        voltage_depend_loads=False,
        switch_rx_ratio=0.5,
    )


def iron_loss_at(side):
    def add(net):
        add_three_winding(net)
        pp.set_user_pf_options(net, trafo3w_losses=side)

    return add


ADDITIONS = {
    "mesh": lambda net: add_line(net, BUSBAR, END, parallel=2, g_us_per_km=3),
    "second source": lambda net: pp.create_ext_grid(net, END, 1.01, va_degree=-141),
    "slack gen": slack_gen,
    "gen": lambda net: pp.create_gen(net, END, 2, 1.01, scaling=0.5, max_q_mvar=0.01),
    "sgen": lambda net: pp.create_sgen(
        net, END, 2, 0.4, scaling=0.5, controllable=True, min_q_mvar=-1, max_q_mvar=0.7
    ),
    "storage": lambda net: pp.create_storage(net, END, 0.7, 3, q_mvar=-0.2, scaling=0.8),
    "motor": lambda net: pp.create_motor(net, END, 1, 0.8, 90, 70, scaling=0.9),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, END, 0.1, 0.2, 0.4, 0.1),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, END, 0.1, 0.2, 0.4, 0.1),
    "zip loads": zip_loads,
    "ward": lambda net: pp.create_ward(net, END, 0.5, 0.2, 0.3, -0.4),
    "xward": lambda net: pp.create_xward(net, END, 0.5, 0.2, 0.3, -0.4, 2, 9, 1.02),
    "impedance": lambda net: pp.create_impedance(
        net, BUSBAR, END, 0.02, 0.05, 10, 0.03, 0.04, gf_pu=0.001, bf_pu=0.01, gt_pu=0, bt_pu=0.02
    ),
    "shunt": lambda net: pp.create_shunt(net, END, -0.5, 0.002, vn_kv=22, step=2, max_step=4),
    "shunt table": shunt_table,
    "coupler": lambda net: pp.create_switch(net, END, loaded_bus(net), "b"),
    "open coupler": lambda net: pp.create_switch(net, END, loaded_bus(net), "b", closed=False),
    "coupler with impedance": lambda net: pp.create_switch(net, END, loaded_bus(net), "b", z_ohm=1),
    "open line": lambda net: pp.create_switch(net, END, add_line(net, BUSBAR, END), "l", False),
    "open transformer": lambda net: pp.create_switch(net, BUSBAR, add_transformer(net), "t", False),
    "open winding": open_winding,
    "idle parts": idle_parts,
    "idle winding": idle_winding,
    "uneven leakage": uneven_leakage,
    "star tap with no angle": lambda net: add_three_winding(
        net, **TAP, tap_side="mv", tap_step_percent=1, tap_at_star_point=True
    ),
    "options": with_options,
    "iron loss at the medium side": iron_loss_at("mv"),
    "iron loss at the star point": iron_loss_at("star"),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_an_element(addition):
    net = small_net()
    ADDITIONS[addition](net)
    assert_agrees(net)


def test_switches_and_idle_lines_can_be_closed_later():
    net = small_net()
    pp.create_switch(net, MIDDLE, 1, "l")
    pp.create_switch(net, END, add_line(net, BUSBAR, END), "l", closed=False)
    add_line(net, BUSBAR, MIDDLE, in_service=False)
    network = convert_net(net)
    flow = Circuit(network, {"switch.0": False, "switch.1": True, "line.3": True}).solve()

    net.switch["closed"], net.line["in_service"] = [False, True], True
    expected = solved_in_pandapower(net).res_bus.vm_pu
    nodes = [network.nodes.of_bus[f"bus.{index}"][0] for index in expected.index]
    assert np.abs(flow.node_voltages[nodes]) == pytest.approx(expected.to_numpy(), abs=1e-7)


def test_loading_is_pandapowers_as_a_share_of_the_limit():
    net = small_net()
    add_three_winding(net)
    change(net.line, 0, df=0.8, parallel=2, max_loading_percent=50)
    change(net.trafo, 0, df=0.9, parallel=3)
    network, solved = convert_net(net), solved_in_pandapower(net)
    branches = network.branches
    currents = np.abs(Circuit(network).solve().port_currents)
    shares = currents * network.nodes.amperes_per_unit[branches.port_node] / branches.port_rating_a
    for table, limit_percent in (("line", 50), ("trafo", 100), ("trafo3w", 100)):
        ours = shares[branches.ports(branches.index[f"{table}.0"])].max()
        assert ours * limit_percent == pytest.approx(solved[f"res_{table}"].loading_percent[0])
