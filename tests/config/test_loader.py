from math import sqrt

import pytest

from tests.config.sites import HEADER, POINTS, RURAL, TOWN, write_site
from vvcd.config.loader import load_site, load_site_network

BANK = "shunt.0,position,ns=2;s=Bank\nshunt.0,command,ns=2;s=BankSet\n"
PLANT = "sgen.0,reactive_power,ns=2;s=Q\nsgen.0,command,ns=2;s=QSet,,,Mvar\n"


@pytest.mark.parametrize(
    ("network", "row", "raw", "value", "phase"),
    [
        (TOWN, "bus.1,voltage,i=1,,,kV", 21, 1.05, 0),
        (TOWN, "bus.1,voltage,i=1,,2,V", 21000 / sqrt(3), 1.05, 0),
        (TOWN, "bus.1,voltage,i=1,,2,p.u.", 1.05, 1.05, 0),
        (TOWN, "line.0,active_power,i=1,,a,MW", 0.5, 1500, 0),
        (TOWN, "line.0,reactive_power,i=1,,,VAr,-1", 5000, -5, 0),
        (TOWN, "line.0,current,i=1,2,L3,kA", 0.2, 200, 0),
        (TOWN, "trafo.0,position,i=1,,,,,-10", 1, -9, 0),
        (TOWN, "switch.0,closed,i=1,,,,-1,1", 0, 1, 0),
        (RURAL, "bus.mill,voltage,i=1,,,kV", 12.47, 1, 0),
        (RURAL, "bus.mill,voltage,i=1,,2,kV", 12.47 / sqrt(3), 1, 2),
        (RURAL, "Bus.Mill.3,voltage,i=1,,,V,60", 12470 / sqrt(3) / 60, 1, 3),
        (RURAL, "bus.farm,voltage,i=1,,,kV", 12.47 / sqrt(3), 1, 0),
        (RURAL, "line.head,active_power,i=1,,1,MW", 0.5, 500, 1),
        (TOWN, "bus.1,voltage,i=1,,AB,kV", 21, 1.05, 0),
        (RURAL, "bus.mill,voltage,i=1,,L2-L3,kV", 12.47, 1, 23),
        (RURAL, "bus.lake,voltage,i=1,,ac,V", 12470, 1, 31),
    ],
)
def test_a_raw_value_becomes_the_daemons(tmp_path, network, row, raw, value, phase):
    (point,) = load_site(write_site(tmp_path, "", HEADER + row, network)).setup.points
    assert point.from_raw(raw) == pytest.approx(value)
    assert point.phase == phase


def test_only_enabled_devices_with_commands_are_controlled(tmp_path):
    site = write_site(tmp_path, '[devices."SHUNT.0"]\nenabled = false', POINTS + BANK)
    assert list(load_site(site).setup.controlled) == ["trafo.0"]


def test_pulses_control_a_tap_and_flags_may_share_a_variable(tmp_path):
    rows = ["position,i=1", "raise,i=2", "lower,i=3", "blocked,i=4"]
    points = HEADER + "".join(f"trafo.0,{row}\n" for row in rows) + "site,blocked,i=4"
    assert list(load_site(write_site(tmp_path, "", points)).setup.controlled) == ["trafo.0"]


def test_a_device_overrides_its_kind(tmp_path):
    tables = """
        [taps]
        dwell_s = 7
        max_operations_per_day = 9
        [devices."trafo.0"]
        dwell_s = 3
        min_setting = -4
    """
    controlled = load_site(write_site(tmp_path, tables, POINTS + BANK + PLANT)).setup.controlled
    tap, bank, plant = controlled.values()
    assert (tap.policy.dwell_s, tap.policy.max_operations_per_day) == (3, 9)
    assert (tap.low, tap.high, bank.high, plant.high) == (-4, 9, 3, 600)
    assert bank.policy.reclose_s == 300


def test_limits_override_the_model(tmp_path):
    tables = "[limits]\nmin_voltage_pu = 0.97\nenforce_ratings = true"
    network = load_site_network(write_site(tmp_path, tables, network=RURAL)).network
    node = network.nodes.of_bus["bus.mill"][0]
    assert (network.nodes.min_pu[node], network.nodes.max_pu[node]) == (0.97, 1.05)
    assert network.enforce_ratings


def test_one_power_factor_limits_all_generators(tmp_path):
    site = load_site_network(write_site(tmp_path, "[generators]\nmin_power_factor = 0.8"))
    plant = site.network.devices[site.network.device_index["sgen.0"]]
    assert plant.range_kvar(400) == pytest.approx((-300, 300))


def test_solving_needs_no_point_list(tmp_path):
    tables = '[devices."trafo.0"]\nmax_setting = 2\n[devices."shunt.0"]\nenabled = false'
    site = write_site(tmp_path, tables)
    (tmp_path / "points.csv").unlink()
    assert load_site_network(site).ranges == {"trafo.0": (-9, 2), "shunt.0": None}


@pytest.mark.parametrize(("loads", "warnings"), [("", 1), ("[loads]\nactive_exponent = 0.8", 0)])
def test_least_energy_needs_loads_that_follow_the_voltage(tmp_path, loads, warnings):
    site = load_site(write_site(tmp_path, f'[control]\nobjective = "energy"\n{loads}'))
    assert sum("the same as least loss" in warning for warning in site.warnings) == warnings


def test_load_curves_by_class_and_name(tmp_path):
    site = write_site(tmp_path, top='load_curves = "curves.csv"')
    rows = [
        "Time;Homes;LOAD.4;Default;shop",
        "18:00;1;0,5;90%;",
        "24:00;0,4;0,5;40%;",
        "6:00;0,6;1;70%;",
    ]
    (tmp_path / "curves.csv").write_text("\n".join(rows))
    site = load_site(site)
    curves = site.setup.load_curves
    assert curves.hours.tolist() == [0, 6, 18]
    assert list(curves.factors) == ["homes", "load.4", "default"]
    assert curves.factors["homes"].tolist() == [0.4, 0.6, 1]
    assert curves.factors["default"] == pytest.approx([0.4, 0.7, 0.9])
    (warning,) = site.warnings
    assert 'column "shop" is not used' in warning and "did you mean shops?" in warning
