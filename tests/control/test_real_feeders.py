"""The loop where limits can't be met, phases differ, or the sun comes and goes."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from tests.control.loops import Loop, site, tuned
from tests.optimization.test_true_answers import JUMPS
from tests.support import feeders
from tests.support.networks import (
    UNBALANCED,
    add_line,
    add_transformer,
    small_feeder,
    with_a_service,
)
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.formats.pandapower.loading import empty_net


def site_of(folder, model, **tables):
    tables["control"] = {"mode": "automatic"} | tables.get("control", {})
    return load_site(make_site(folder, model, tables))


def alarms(decision):
    return {alarm.reason: alarm.message for alarm in decision.alarms}


def back_to_back():
    """The head is too high, the end too low, and each of the two taps alone deepens one of them."""
    net = empty_net()
    pp.create_buses(net, 5, [110.0] + [20.0] * 4)
    pp.create_ext_grid(net, 0)
    add_transformer(net, 0, 1, 16, 0.625, tap_side="lv", tap_pos=14)
    add_line(net, 1, 2, 8)
    add_transformer(net, 2, 3, 16, 0.625, 10, 0.1, tap_side="lv", tap_pos=3)
    add_line(net, 3, 4, 26)
    pp.create_load(net, 2, 1.5, 0.5)
    pp.create_load(net, 4, 4, 1.6)
    return net


@pytest.mark.parametrize("excursion_pu", [0.02, 0.008])
def test_a_detour_leads_to_less_violation_within_its_stated_excursion(tmp_path, excursion_pu):
    loop = Loop(site_of(tmp_path, back_to_back(), limits={"max_excursion_pu": excursion_pu}))
    before_pu, stated_pu = loop.beyond_limits_pu(), 0.0
    assert before_pu[1] > 0.015 and before_pu[4] > 0.015
    for _ in range(60):
        decision = loop.step().decision
        if decision.reason == "detour":
            stated_pu = max(stated_pu, float(decision.message.split("up to ")[1].split()[0]))
        assert (loop.beyond_limits_pu() - before_pu).max() <= stated_pu + 0.002
    assert 0 < stated_pu <= excursion_pu and loop.beyond_limits_pu()[1] < 0.005
    assert loop.field.truth.total_violation_pu < before_pu.sum() - 0.015
    loop.run(100)
    assert len(loop.writes(since_s=1800)) <= 2 and not loop.operations("trafo.0", "local")


def test_with_no_excursion_no_voltage_gets_worse(tmp_path):
    loop = Loop(site_of(tmp_path, back_to_back(), limits={"max_excursion_pu": 0}))
    before_pu = loop.beyond_limits_pu()
    for _ in range(20):
        assert loop.step().decision.reason != "detour"
        assert (loop.beyond_limits_pu() <= before_pu + 0.002).all()
    assert loop.field.truth.total_violation_pu > 0.05


def test_on_ieee_34_it_ends_near_its_plan_and_below_local_control(tmp_path):
    loop = Loop(site_of(tmp_path, feeders.feeder(feeders.IEEE34)), seed=3)
    loop.field.local.settle(lambda: loop.field.truth, loop.field.hour)
    local_pu, outlook = loop.field.truth.total_violation_pu, loop.run(70)[-1].outlook
    assert outlook.present.total_violation_pu <= 1.15 * outlook.planned.total_violation_pu
    assert loop.field.truth.total_violation_pu < 0.8 * local_pu


def test_a_hopeless_bus_is_named_and_the_others_are_kept(tmp_path):
    loop = Loop(site_of(tmp_path, with_a_service(small_feeder(), ratio=1.3)))
    decision = loop.settle()
    assert decision.reason == "settled" and set(alarms(decision)) == {"hopeless_voltage"}
    assert "bus.10 (1.3" in alarms(decision)["hopeless_voltage"]
    assert np.nanmin(loop.field.truth.monitored_pu) > 0.98 and not loop.beyond_limits_pu()[:9].any()


def test_limits_by_bus_are_kept_and_a_bus_that_is_left_out_raises_no_alarm(tmp_path):
    path = make_site(
        tmp_path, with_a_service(small_feeder(), 0.2), {"control": {"mode": "automatic"}}
    )
    with path.open("a") as file:
        file.write('[limits.buses."bus.10"]\nmonitored = false\n')
        file.write('[limits.buses."bus.4"]\nmax_voltage_pu = 1.02\n')
    loop = Loop(load_site(path))
    assert not loop.settle().alarms and loop.has_corrected()
    assert 1.0 < loop.field.truth.voltages_pu["bus.4"] < 1.02


def test_unbalance_is_brought_within_its_limit_and_stays_there(tmp_path):
    loop = Loop(site_of(tmp_path, UNBALANCED, limits={"max_unbalance_percent": 1.6}))
    loop.field.place({"transformer.rega": 13, "transformer.regb": -9, "transformer.regc": 7})
    assert loop.field.truth.max_unbalance_percent > 1.9 and "unbalance" in alarms(loop.run(2)[-1])
    assert "unbalance" not in alarms(loop.settle()) and loop.has_corrected()
    assert max(loop.step().truth.max_unbalance_percent for _ in range(40)) < 1.65


def test_least_energy_keeps_clear_of_a_jump_so_that_a_dip_passes(tmp_path):
    (tmp_path / "model.dss").write_text(JUMPS["just inside the limit"])
    loop = Loop(site_of(tmp_path, tmp_path / "model.dss", control={"objective": "energy"}))
    before_kw = loop.field.truth.drawn_kw
    loop.settle()
    for scale in (0.98, 1):
        conditions = loop.field.truth.conditions
        dipped = replace(conditions, source_scale=scale)
        truth = loop.field.world.solve(dipped)
    assert truth.total_violation_pu == 0 and truth.drawn_kw < 0.99 * before_kw


def test_on_a_stiff_feeder_the_tap_rests(tmp_path):
    net = empty_net()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    add_transformer(net, 0, 1, 16, 0.625)
    add_line(net, 1, 2, 1)
    pp.create_load(net, 2, 1, 0.3)
    loop = Loop(site_of(tmp_path, net))
    assert loop.settle().reason == "settled"
    assert loop.field.truth.total_violation_pu == 0 and not loop.operations("trafo.0")


def sunny_spells(folder, ramp_s):
    """A weak feeder's plant loses three quarters of its power in every other ten minutes."""
    net = small_feeder()
    net.sgen.loc[0, ["p_mw", "sn_mva"]] = 3.0, 3.4
    times_s = np.arange(0, 3 * 3600, 10)
    is_sunny = np.convolve(times_s // 600 % 2 == 0, np.ones(ramp_s // 10), "full")[: len(times_s)]
    solar = 0.25 + 0.75 * is_sunny / (ramp_s // 10)
    rows = [
        f"{12 + t // 3600}:{t // 60 % 60:02}:{t % 60:02},0.7,{s:.3f}\n"
        for t, s in zip(times_s, solar, strict=True)
    ]
    (folder / "curves.csv").write_text("time,load,solar\n" + "".join(rows))
    return Loop(site_of(folder, net), curves=str(folder / "curves.csv"), update_s=30)


@pytest.mark.parametrize("ramp_s", [10, 120])
def test_once_it_has_seen_a_cloud_it_leaves_room_for_the_next(tmp_path, ramp_s):
    loop = sunny_spells(tmp_path, ramp_s)
    loop.run(80)
    assert not any(loop.step().truth.total_violation_pu for _ in range(120))
    assert len(loop.writes("trafo.0", 2400) + loop.writes("trafo.1", 2400)) <= 2
    assert loop.writes("trafo.0")


def test_where_the_margin_cannot_be_kept_noise_moves_nothing():
    loop = Loop(tuned(site("unbalanced"), limits={"margin_pu": 0.035}))
    loop.run(80)
    assert loop.has_corrected()
    loop.run(150)
    assert len(loop.writes(since_s=2400)) <= 3


def test_with_no_voltage_meter_left_it_lets_local_control_follow_the_supply():
    loop = Loop(site("twin"), load_factor=0.3)
    loop.settle()
    loop.strike("meter_bad", quantity="voltage")
    loop.strike("source_voltage", after_s=300, value=1.03)
    decisions = loop.run(24)
    assert (
        not any(each.heartbeat for each in decisions) and decisions[-1].reason == "too_little_data"
    )
    assert loop.field.truth.total_violation_pu == 0 and loop.operations("trafo.1", "local")
