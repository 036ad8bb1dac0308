"""Which devices move, together or alone, and how far."""

import pandapower as pp
import pytest

import vvcd
from tests.support.networks import (
    add_line,
    in_pandapower,
    problem_of,
    small_feeder,
    twin_substation,
    unbalanced_network,
    violation_pu,
)
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import empty_net
from vvcd.network.devices import Generator


def test_transformers_move_as_one_only_while_they_are_coupled():
    apart = vvcd.optimise(convert_net(twin_substation(coupled=False))).settings
    together = vvcd.optimise(convert_net(twin_substation(coupled=True))).settings
    assert apart["trafo.0"] != apart["trafo.1"]
    assert together["trafo.0"] == together["trafo.1"] != 0


@pytest.mark.parametrize(("km", "groups"), [(0.01, [[0, 1]]), (10, [[0], [1]])])
def test_a_short_line_is_a_coupler_and_a_long_one_is_not(km, groups):
    net = twin_substation(coupled=False)
    add_line(net, 1, 2, km)
    assert problem_of(net).controls.groups == groups


@pytest.mark.parametrize(
    ("changes", "partner_of"),
    [
        ({"tap_step_percent": -1.25}, lambda lead: -lead),
        ({"tap_step_percent": 0.625}, lambda lead: 2 * lead),
        ({"tap_min": 1, "tap_max": 17, "tap_neutral": 9, "tap_pos": 9}, lambda lead: lead + 9),
    ],
)
def test_unlike_parallel_transformers_keep_the_same_ratio(changes, partner_of):
    net = twin_substation(coupled=True)
    net.trafo.loc[1, list(changes)] = list(changes.values())
    settings = vvcd.optimise(convert_net(net)).settings
    assert settings["trafo.0"] != 0
    assert settings["trafo.1"] == partner_of(settings["trafo.0"])


def test_the_regulators_of_three_phases_are_not_in_parallel():
    assert all(len(group) == 1 for group in problem_of(unbalanced_network()).controls.groups)


def test_a_regulator_that_is_fed_backwards_is_moved_the_other_way():
    net = small_feeder()
    forward = vvcd.optimise(convert_net(net)).settings["trafo.1"]
    net.trafo.loc[1, ["hv_bus", "lv_bus"]] = 4, 3
    settings = vvcd.optimise(convert_net(net)).settings
    assert settings["trafo.1"] < 0 < forward
    assert violation_pu(in_pandapower(net, settings)) == 0


def test_kvar_stays_within_the_kva_rating():
    net = small_feeder()
    net.sgen.loc[0, ["p_mw", "sn_mva"]] = 0.96, 1.0
    assert vvcd.optimise(convert_net(net)).settings["sgen.0"] == pytest.approx(280)


def test_kvar_follows_the_power_under_a_power_factor_limit():
    generator = Generator("sgen.0", 0, low=-500, high=400, initial=0, min_power_factor=0.8)
    assert generator.range_kvar(0) == (0, 0)
    assert generator.range_kvar(400) == pytest.approx((-300, 300))
    assert generator.range_kvar(1000) == (-500, 400)


def test_ranges_narrow_a_device_or_leave_it_alone():
    network = convert_net(small_feeder())
    settings = vvcd.optimise(network, ranges={"TRAFO.0": (-1, 1), "shunt.0": None}).settings
    assert settings["trafo.0"] == -1
    assert "shunt.0" not in settings


def test_a_network_without_devices_is_returned_as_it_is():
    net = empty_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 5)
    pp.create_load(net, 1, 1.0)
    solution = vvcd.optimise(convert_net(net))
    assert (solution.settings, solution.after) == ({}, solution.before)
