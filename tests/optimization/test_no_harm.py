"""Where limits can't be met, no customer pays for the others."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import vvcd
from benchmarks.large_feeder import write_feeder
from tests.control.loops import Loop
from tests.control.test_real_feeders import site_of
from tests.formats.peers import opendss_voltages_pu, solved_in_opendss, solved_in_pandapower
from tests.support import feeders
from tests.support.networks import add_line, add_transformer
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import empty_net


def many_low_and_one_high(generated_mw):
    """One tap. Each step up helps twelve buses, and hurts one."""
    net = empty_net()
    pp.create_buses(net, 15, [110.0] + [20.0] * 14)
    pp.create_ext_grid(net, 0)
    add_transformer(net, 0, 1, 16, 0.625, tap_side="lv", tap_pos=0)
    add_line(net, 1, 2, 20)
    pp.create_sgen(net, 2, generated_mw)
    add_line(net, 1, 3, 30)
    for bus in range(3, 14):
        add_line(net, bus, bus + 1, 0.1)
    pp.create_load(net, 14, 4, 1.6)
    return net


def assert_no_harm(before_pu, after_pu, error_pu=2e-5):
    before_pu, after_pu = np.asarray(before_pu), np.asarray(after_pu)
    assert after_pu.min() >= min(before_pu.min(), 0.95) - error_pu
    assert after_pu.max() <= max(before_pu.max(), 1.05) + error_pu
    was_within = np.abs(before_pu - 1) <= 0.05
    assert (np.abs(after_pu[was_within] - 1) <= 0.05 + error_pu).all()


@pytest.mark.parametrize("method", ["sb-dcd", "dcd", "milp"])
@pytest.mark.parametrize("generated_mw", [3, 7], ids=["within its limit", "beyond it"])
def test_solve_buys_no_smaller_total_with_a_worse_extreme(generated_mw, method):
    net = many_low_and_one_high(generated_mw)
    solution = vvcd.optimise(convert_net(net), method=method)
    before, after = (solved_in_pandapower(net, s).res_bus.vm_pu for s in ({}, solution.settings))
    assert before.min() < 0.95 and (before.max() > 1.05) == (generated_mw == 7)
    assert_no_harm(before, after)
    if generated_mw == 3:  # it uses the room that there is
        assert after.max() > 1.05 - 0.007


def test_a_site_can_allow_it():
    net = many_low_and_one_high(7)
    solution = vvcd.optimise(replace(convert_net(net), max_trade_pu=0.015))
    before, after = (solved_in_pandapower(net, s).res_bus.vm_pu for s in ({}, solution.settings))
    assert before.max() + 0.005 < after.max() <= before.max() + 0.015
    assert solution.after.total_violation_pu < solution.before.total_violation_pu


@pytest.mark.parametrize("trade_pu", [0, 0.015])
def test_nor_does_the_daemon_unless_it_is_allowed(tmp_path, trade_pu):
    net = many_low_and_one_high(3)
    net.trafo["tap_step_percent"], net.trafo["tap_pos"] = 0.2, 0
    net.sgen["p_mw"] = 5
    loop = Loop(site_of(tmp_path, net, limits={"max_trade_pu": trade_pu}), load_error_percent=0)
    before_pu = loop.field.truth.monitored_pu
    loop.run(60)
    after_pu = loop.field.truth.monitored_pu
    assert not loop.operations("trafo.0", "local")
    if trade_pu:
        assert after_pu.max() > max(before_pu.max(), 1.05) + 0.003
    else:
        assert_no_harm(before_pu, after_pu, error_pu=0.001)


def assert_opendss_finds_no_harm(path):
    solution = vvcd.optimise(vvcd.read_network(path))
    before, after = (
        opendss_voltages_pu(solved_in_opendss(path, s)) for s in ({}, solution.settings)
    )
    phases = [name for name in before if name[-2:] in (".1", ".2", ".3")]
    assert_no_harm(*([each[name] for name in phases] for each in (before, after)))
    assert solution.after.total_violation_pu <= solution.before.total_violation_pu
    return solution


@pytest.mark.parametrize("name", [feeders.IEEE34, feeders.IEEE8500, feeders.J1])
def test_on_public_feeders(name):
    assert_opendss_finds_no_harm(feeders.feeder(name))


def test_on_an_overloaded_feeder_with_its_low_voltage_networks(tmp_path):
    solution = assert_opendss_finds_no_harm(write_feeder(tmp_path, 6, sections=1, load=2.4))
    assert solution.after.total_violation_pu > 0
