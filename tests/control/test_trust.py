"""Faults that a plan, a write or a reading must not get past. All timers are the default ones,
and local control is ready throughout."""

from dataclasses import replace

import numpy as np
import pytest

from tests.control.loops import Loop, alarms, locked_out, on_their_own, site, tuned, with_points
from tests.control.test_reduction import STEP_PERCENT, Asked
from vvcd.control.planning.dispatch import Dispatcher
from vvcsim.scenario import INSTANT

TAP = "trafo.0"


def at_period(name, period_s):
    return tuned(site(name), control={"period_s": period_s})


def without(chosen, *elements):
    return with_points(chosen, lambda point: point.element in elements, drop=True)


def violations_pu(loop, duration_s):
    """The worst true one, in each cycle."""
    cycles = round(duration_s / loop.field.setup.control.period_s)
    return np.array([loop.step().truth.worst_violation_pu for _ in range(cycles)])


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("period_s", "away", "zeros"), [(30, 3, 1), (30, 30, 2), (2, 5, 20)])
def test_a_restarting_rtu_does_not_lift_a_tag(period_s, away, zeros, restarts):
    loop = Loop(at_period("feeder", period_s), load_factor=0.5, **INSTANT)
    loop.strike("blocked", TAP)
    loop.run(2)
    loop.strike("source_voltage", value=1.06, after_s=(away - 1) * period_s)
    loop.strike("meter_bad", TAP, quantity="blocked", duration_s=away * period_s)
    loop.run(away)
    if restarts:
        loop.restart()
    loop.strike("glitch", TAP, quantity="blocked", duration_s=zeros * period_s)
    loop.run(zeros + 2)
    assert not loop.writes(TAP) and loop.position(TAP) == 0


def test_a_position_outside_the_range_is_not_written(monkeypatch):
    chosen, honest = site("feeder"), Dispatcher.dispatch
    narrow = {TAP: replace(chosen.setup.controlled[TAP], low=-1, high=1)}
    setup = replace(chosen.setup, controlled={**chosen.setup.controlled, **narrow})

    def astray(self):
        found = honest(self)
        wild = (replace(c, value=-4, to_setting=-4) for c in found.commands if c.device == TAP)
        return replace(found, commands=tuple(wild))

    monkeypatch.setattr(Dispatcher, "dispatch", astray)
    loop = Loop(replace(chosen, setup=setup))
    decisions = loop.run(4)
    assert not loop.writes(TAP) and loop.position(TAP) == 0
    assert ("refused", TAP) in alarms(decisions[-1])


@pytest.mark.parametrize("lost_s", [20, 400])
def test_a_hand_back_that_is_accepted_and_lost_is_made_again(lost_s):
    loop = Loop(site("installed"))
    loop.run(30)
    loop.strike("write_lost", TAP, quantity="manual", duration_s=lost_s)
    loop.strike("source_voltage", value=1.04)
    loop.state = loop.state.with_pause(True)
    decisions = loop.run(36)
    assert TAP in on_their_own(loop) and loop.field.truth.total_violation_pu == 0
    assert any(("not_handed_back", TAP) in alarms(each) for each in decisions) == (lost_s > 300)
    assert ("not_handed_back", TAP) not in alarms(decisions[-1])


def test_a_relay_that_someone_switches_to_automatic_is_left_alone_and_reported():
    loop = Loop(site("installed"))
    loop.run(30)
    since_s = loop.field.now_s
    loop.strike("switched_to_auto", TAP)
    loop.strike("source_voltage", value=1.04)
    last = loop.run(25)[-1]
    assert ("changed_by_hand", TAP) in alarms(last) and not locked_out(last)
    assert {each.quantity for each in loop.writes(TAP, since_s)} <= {"locked_out"}
    assert TAP in on_their_own(loop) and loop.field.truth.total_violation_pu == 0
    loop.state = loop.state.with_reset(TAP, loop.field.now_s)
    assert not loop.run(10)[-1].alarms and TAP not in on_their_own(loop)


def test_a_relay_that_someone_retunes_is_left_alone_and_reported():
    loop = Loop(site("relays"))
    loop.run(40)
    loop.strike("retuned", TAP, value=-0.025)
    retuned_pu = loop.field.setpoints_pu[0]
    last = loop.run(25)[-1]
    loop.stop()
    assert ("changed_by_hand", TAP) in alarms(last) and not locked_out(last)
    assert loop.field.setpoints_pu[0] == retuned_pu and loop.field.truth.total_violation_pu == 0


def test_a_start_without_the_database_finds_the_relay_in_manual():
    loop = Loop(site("installed"))
    loop.run(30)
    loop.restart(with_database=False)
    loop.strike("meter_bad")
    loop.strike("source_voltage", value=1.04)
    loop.run(16)
    assert TAP in on_their_own(loop) and loop.field.truth.total_violation_pu == 0


def test_a_start_without_the_row_names_the_relay_that_is_in_manual():
    loop = Loop(site("installed"))
    loop.run(30)
    chosen = with_points(site("installed"), lambda p: p.name == f"{TAP} manual", drop=True)
    later = Loop(chosen)
    later.field.place({name: loop.position(name) for name in chosen.setup.controlled})
    later.field.local_from_s = np.inf
    later.field.advance(loop.field.now_s + 600)
    later.state = loop.state
    assert TAP not in on_their_own(loop)
    assert all(("not_handed_back", TAP) in alarms(each) for each in later.run(10))
    later.state = later.state.with_reset(TAP, later.field.now_s)
    assert not later.run(1)[0].alarms and later.field.truth.total_violation_pu == 0


def test_with_no_voltage_meter_it_commands_nothing_and_local_control_takes_over():
    loop = Loop(at_period("feeder", 2))
    loop.run(200)
    since_s = loop.field.now_s
    loop.strike("meter_bad", quantity="voltage")
    loop.strike("source_voltage", value=1.04, after_s=4)
    loop.strike("load_step", value=0.7, after_s=4)
    found_pu = violations_pu(loop, 240)
    assert not loop.writes(since_s=since_s) and not loop.written("site", "heartbeat", since_s + 2)
    assert found_pu.max() > 0.01 and found_pu[-1] == 0


@pytest.mark.parametrize("rise", [1.03, 1.05])
def test_a_frozen_meter_does_not_outvote_two_live_ones(rise):
    chosen = without(site("twin"), "bus.0")
    loop = Loop(chosen, voltage_deadband_percent=0, max_delay_s=0, load_factor=0.6)
    loop.run(40)
    loop.strike("meter_stuck", "bus.1")
    loop.strike("source_voltage", value=rise, after_s=60)
    found_pu = violations_pu(loop, 1200)
    assert found_pu.max() > 0.02 and not found_pu[20:].any()


@pytest.mark.parametrize(
    ("name", "tap", "steps"),
    [
        ("installed", TAP, 2),
        ("installed", TAP, -2),
        ("installed", "trafo.1", 2),
        ("unbalanced", "transformer.sub", -2),
    ],
)
def test_a_position_that_reads_two_steps_off_raises_an_alarm(name, tap, steps):
    loop = Loop(site(name), load_factor=1.1)
    loop.strike("meter_bias", tap, quantity="position", value=steps)
    assert all(("position_contradicted", tap) in alarms(each) for each in loop.run(50)[35:])
    loop.strike("source_voltage", value=0.975)
    assert not violations_pu(loop, 1200)[25:].any()


def test_crossed_pulses_move_the_wrong_regulator_once():
    loop = Loop(site("unbalanced"), load_factor=0.8)
    loop.run(60)
    loop.strike("crossed_wiring", "transformer.rega")
    since_s = loop.field.now_s
    loop.strike("manual_move", "transformer.rega", value=-8, duration_s=40)
    last = loop.run(40)[-1]
    pair = ("transformer.rega", "transformer.regb")
    moves = [sum(op.time_s > since_s for op in loop.operations(name)) for name in pair]
    assert max(moves) == 1 and "crossed_wiring" in locked_out(last).values()
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize(("on_s", "off_s"), [(300, 300), (240, 120)])
def test_the_voltage_comes_back_after_three_reductions(on_s, off_s):
    loop = Asked()
    for turn in range(3):
        loop.strike("reduction", value=2, after_s=turn * (on_s + off_s), duration_s=on_s)
    percents = loop.follow(3 * (on_s + off_s) // 30 + 10)
    assert 1.5 < percents.max() < 2 + STEP_PERCENT
    assert percents[-1] == pytest.approx(0, abs=STEP_PERCENT)


@pytest.mark.parametrize("name", ["twin", "installed"])
def test_a_tap_whose_budget_is_spent_is_kept_still_while_the_limits_hold(name):
    chosen = tuned(site(name), tap={"max_operations_per_day": 2, "reserve_fraction": 0})
    keen = tuned(chosen, tap={"operation_cost_kwh": 0}, capacitor={"max_operations_per_day": 0})
    loop = Loop(keen, load_factor=0.4)
    loop.run(60)
    assert len(loop.operations(TAP)) == 2
    assert not loop.operations(TAP, "local") and not loop.operations("trafo.1", "local")
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_supply_that_drifts_under_a_wide_deadband_leaves_no_violation_standing(seed):
    quiet = {"voltage_deadband_percent": 1, "voltage_noise_percent": 0.05}
    loop = Loop(site("feeder"), seed=seed, load_factor=0.6, **quiet)
    loop.settle()
    for _ in range(150):
        loop.strike("source_voltage", value=1.0002)
        assert loop.step().truth.worst_violation_pu < 0.002


@pytest.mark.parametrize("period_s", [2, 10, 30, 60])
def test_the_period_does_not_retune_the_hand_back(period_s):
    loop = Loop(at_period("feeder", period_s), load_factor=1.2, heartbeat_timeout_s=150)
    loop.strike("meter_bad", quantity="position")
    found_pu = violations_pu(loop, 900)
    last_s = max(w.time_s for w in loop.writes("site") if w.quantity == "heartbeat")
    assert 120 <= last_s <= 150 and found_pu[0] > 0.02 and found_pu[-1] == 0


def test_a_step_that_never_comes_is_not_put_down_to_the_indicator():
    prompt = {"min_delay_s": 0, "max_delay_s": 0, "voltage_deadband_percent": 0}
    quick = {"control": {"period_s": 10}, "estimation": {"max_delay_s": 0}}
    loop = Loop(tuned(site("feeder"), tap={"response_s": 60}, **quick), **prompt)
    loop.run(60)
    loop.strike("stuck", "trafo.0")
    loop.strike("source_voltage", value=1.04)
    struck_pu, decisions = loop.field.truth.total_violation_pu, loop.run(60)
    assert locked_out(decisions[-1]) == {"trafo.0": "stuck"}
    assert ("position_contradicted", "trafo.0") not in set().union(*map(alarms, decisions))
    assert loop.field.truth.total_violation_pu < struck_pu
