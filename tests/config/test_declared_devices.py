"""A declared device or load law acts as the same thing does in pandapower or OpenDSS."""

import pandapower as pp
import pytest

import vvcd
from tests.config.sites import MODELS, RURAL, TOWN, rural_in_opendss, write_site
from vvcd.config.loader import load_site_network


@pytest.fixture
def net():
    return pp.from_json(MODELS / TOWN)


def flow(folder, tables, settings=None, network=TOWN):
    site = load_site_network(write_site(folder, tables, network=network))
    return vvcd.power_flow(site.network, settings)


def assert_agrees(result, net, init="auto"):
    pp.runpp(net, numba=False, tolerance_mva=1e-6, init=init)
    buses = range(9)
    theirs = [net.res_bus.vm_pu[bus] for bus in buses]
    assert [result.voltages_pu[f"bus.{bus}"] for bus in buses] == pytest.approx(theirs, abs=2e-6)


@pytest.mark.parametrize(("terminal", "bus", "column"), [(1, 2, "from_bus"), (2, 3, "to_bus")])
@pytest.mark.parametrize("initial", [0, 5])
def test_a_tap_is_an_ideal_transformer_at_its_terminal(
    tmp_path, net, terminal, bus, column, initial
):
    tables = f"""
        [devices."line.1"]
        kind = "tap"
        terminal = {terminal}
        step_percent = 0.625
        min_setting = -16
        max_setting = 16
        initial_setting = {initial}
    """
    pp.runpp(net, numba=False)
    net.line.loc[1, column] = inner = pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(net, bus, inner, 1000, 20 * 1.05, 20, 0, 0.001, 0, 0)
    net.res_bus.loc[inner] = net.res_bus.loc[bus] / [
        1.05,
        1,
        1,
        1,
    ]  # so stiff a branch needs a start
    assert_agrees(flow(tmp_path, tables, {"line.1": 8}), net, init="results")


def test_a_bank_and_a_new_generator(tmp_path, net):
    tables = """
        [devices."capacitor.new"]
        kind = "capacitor"
        bus = "Bus.5"
        step_kvar = 250
        steps = 4
        initial_setting = 1
        [devices."generator.new"]
        kind = "generator"
        bus = "bus.7"
        active_kw = 700
        min_setting = -300
        max_setting = 300
    """
    pp.create_shunt(net, 5, -0.75)
    pp.create_sgen(net, 7, 0.7, -0.2)
    assert_agrees(flow(tmp_path, tables, {"capacitor.new": 3, "generator.new": -200}), net)


def test_a_generator_of_the_model(tmp_path, net):
    tables = '[devices."sgen.1"]\nkind = "generator"\nmin_setting = -150\nmax_setting = 150'
    net.sgen.loc[1, "q_mvar"] = 0.12
    assert_agrees(flow(tmp_path, tables, {"sgen.1": 120}), net)


def test_load_exponents_leave_generators_alone(tmp_path, net):
    # pandapower applies a bus's load law to its generators too, so they get buses of their own.
    for plant, bus in net.sgen.bus.items():
        net.sgen.loc[plant, "bus"] = own = pp.create_bus(net, 20)
        pp.create_line_from_parameters(net, bus, own, 1, 1e-5, 1e-5, 0, 1)
    net.load["const_i_p_percent"] = net.load["const_z_q_percent"] = 100.0
    assert_agrees(flow(tmp_path, "[loads]\nactive_exponent = 1\nreactive_exponent = 2"), net)


def test_banks_of_one_and_three_phases(tmp_path):
    tables = """
        [devices]
        "capacitor.three" = {kind="capacitor", bus="bus.town", step_kvar=450, initial_setting=1}
        "capacitor.one" = {kind="capacitor", bus="bus.lake.3", step_kvar=100, initial_setting=1}
    """
    dss = rural_in_opendss()
    dss.Text.Command("New Capacitor.three bus1=town kv=12.47 kvar=450")
    dss.Text.Command(f"New Capacitor.one phases=1 bus1=lake.3 kv={12.47 / 3**0.5} kvar=100")
    dss.Text.Command("Set tolerance=1e-10 maxiterations=100")
    dss.Solution.Solve()
    ours = flow(tmp_path, tables, network=RURAL).voltages_pu
    names = [f"bus.{name}" for name in dss.Circuit.AllNodeNames()]
    assert [ours[name] for name in names] == pytest.approx(dss.Circuit.AllBusMagPu(), abs=1e-6)
