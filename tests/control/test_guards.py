"""Each guard and each lock-out, by the field's own record."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.control.loops import Loop, report, site, tuned, with_active_priority
from vvcd.control.cache import Cache
from vvcd.control.results.commands import Outcome
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import DAY_S


def test_dwell():
    loop = Loop(tuned(site("feeder"), tap={"dwell_s": 100}))
    reasons = {report(decision, "trafo.0").reason for decision in loop.run(20)}
    assert np.diff([op.time_s for op in loop.operations("trafo.0")]).min() >= 100
    assert Reason.DWELL in reasons


def test_a_bank_discharges_after_start_up_and_after_anyone_opened_it():
    loop = Loop(tuned(site("feeder"), capacitor={"max_operations_per_day": 30}))
    loop.settle()
    assert loop.operations("shunt.0")[0].time_s >= 300
    opened_s, wanted = loop.field.now_s, loop.position("shunt.0")
    loop.strike("manual_move", "shunt.0", value=-wanted, duration_s=40)
    loop.run(30)
    assert loop.writes("shunt.0", opened_s)[0].time_s >= opened_s + 300
    assert loop.position("shunt.0") > 0


def test_saving_leaves_a_reserve_that_a_violation_may_use():
    budget = {"max_operations_per_day": 4, "reserve_fraction": 0.5}
    loop = Loop(tuned(site("feeder"), tap=budget), load_factor=0.4)
    last = loop.settle()
    assert len(loop.operations("trafo.0")) == 2
    assert report(last, "trafo.0").reason is Reason.BUDGET_RESERVED
    loop.strike("source_voltage", value=0.88)
    last = loop.settle()
    assert len(loop.operations("trafo.0")) == 4
    assert (report(last, "trafo.0").reason, report(last, "trafo.0").operations_left) == (
        Reason.BUDGET_SPENT,
        0,
    )


def test_the_budget_counts_others_moves_survives_a_restart_and_slides():
    loop = Loop(tuned(site("feeder"), tap={"max_operations_per_day": 3}))
    loop.strike("local", "trafo.0", duration_s=200)
    loop.run(1)
    loop.strike("manual_move", "trafo.0", value=3, duration_s=40)
    loop.run(3)
    loop.cache = Cache(loop.field.setup)
    assert report(loop.settle(), "trafo.0").reason is Reason.BUDGET_SPENT
    assert not loop.writes("trafo.0")
    loop.field.local_from_s = np.inf  # or local control would use the next day's budget
    loop.field.advance(DAY_S + loop.field.now_s)
    loop.run(15)
    assert loop.writes("trafo.0")


def test_a_generator_keeps_to_its_ramp_and_its_deadband():
    loop = Loop(tuned(site("feeder"), generator={"ramp_kvar_per_s": 1, "deadband_kvar": 50}))
    loop.settle()
    writes = loop.writes("sgen.0")
    changes = np.abs(np.diff([write.value for write in writes]))
    assert len(changes) > 3 and changes.min() >= 50 - 1e-6
    assert (changes <= np.diff([write.time_s for write in writes]) + 1e-6).all()


def test_a_generator_is_never_sent_beyond_its_configured_range():
    chosen = site("feeder")
    narrow = {"sgen.0": replace(chosen.setup.controlled["sgen.0"], high=200)}
    setup = replace(chosen.setup, controlled={**chosen.setup.controlled, **narrow})
    loop = Loop(
        tuned(replace(chosen, setup=setup), generator={"deadband_kvar": 0}), load_factor=1.3
    )
    loop.field.place({"sgen.0": 450})
    loop.settle()
    assert max(write.value for write in loop.writes("sgen.0")) == 200


def test_a_generator_is_asked_for_no_more_than_its_power_leaves_room_for():
    loop = Loop(with_active_priority(site("feeder")), load_factor=1.3)
    loop.strike("solar_step", value=1.46)
    loop.settle()
    room_kvar = np.sqrt(1200**2 - (1.46 * 800) ** 2)
    assert np.median([write.value for write in loop.writes("sgen.0")]) == pytest.approx(
        room_kvar, rel=0.3
    )


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "local"}, Reason.LOCAL),
        ({"kind": "blocked"}, Reason.BLOCKED),
        ({"kind": "meter_bad", "quantity": "remote"}, Reason.LOCAL),
        ({"kind": "meter_bad", "quantity": "blocked"}, Reason.BLOCKED),
        ({"kind": "meter_bad", "quantity": "position"}, Reason.POSITION_UNKNOWN),
        ({"kind": "meter_overridden", "quantity": "position"}, Reason.POSITION_UNKNOWN),
    ],
)
def test_it_works_around_a_device_that_is_unavailable(fault, reason):
    loop = Loop(site("feeder"))
    loop.strike(element="trafo.0", **fault)
    assert report(loop.settle(), "trafo.0").reason is reason
    assert not loop.writes("trafo.0")
    assert loop.has_corrected()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "blocked", "element": "site"}, Reason.SITE_BLOCKED),
        ({"kind": "source_voltage", "value": 0.8}, Reason.FAULT_VOLTAGE),
        ({"kind": "source_voltage", "value": 1.25}, Reason.FAULT_VOLTAGE),
        ({"kind": "meter_zero", "quantity": "voltage"}, Reason.FAULT_VOLTAGE),
        ({"kind": "overcurrent", "element": "line.0", "value": 10}, Reason.FAULT_CURRENT),
    ],
)
def test_the_whole_site_holds_and_then_goes_on(fault, reason):
    loop = Loop(site("feeder"))
    loop.strike(**fault, duration_s=100)
    assert {decision.reason for decision in loop.run(4)} == {reason}
    assert loop.field.record.writes == []
    assert loop.settle().heartbeat and loop.writes()
    assert loop.field.truth.total_violation_pu == 0


def test_a_pause_keeps_observing_and_hands_the_devices_back():
    loop = Loop(site("feeder"), heartbeat_timeout_s=100)
    loop.run(1)
    loop.state, paused_s = loop.state.with_pause(True), loop.field.now_s
    last = loop.run(25)[-1]
    assert last.reason is Reason.PAUSED and last.outlook
    assert not [write for write in loop.field.record.writes if write.time_s >= paused_s]
    assert loop.operations("trafo.0", "local")
    loop.state = loop.state.with_pause(False)
    assert not any(device.locked_out for device in loop.run(10)[-1].devices)
    assert loop.writes(since_s=paused_s) and loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize(
    ("kind", "name", "reason", "most_writes"),
    [
        ("stuck", "trafo.0", Reason.STUCK, 3),
        ("stuck", "shunt.0", Reason.STUCK, 3),
        ("write_refused", "sgen.0", Reason.STUCK, 3),
        ("write_lost", "trafo.0", Reason.STUCK, 3),
        ("write_refused", "trafo.0", Reason.STUCK, 3),
        ("wrong_direction", "trafo.0", Reason.WRONG_DIRECTION, 1),
        ("wrong_direction", "sgen.0", Reason.WRONG_DIRECTION, 1),
        ("opposite_effect", "trafo.0", Reason.OPPOSITE_EFFECT, 2),
        ("opposite_effect", "shunt.0", Reason.OPPOSITE_EFFECT, 2),
    ],
)
def test_a_device_that_misbehaves_is_locked_out(kind, name, reason, most_writes):
    loop = Loop(site("feeder"), load_factor=1.2)
    loop.strike(kind, name)
    last = loop.settle()
    assert (report(last, name).reason, report(last, name).locked_out) == (reason, True)
    assert (reason, name) in [(alarm.reason, alarm.subject) for alarm in last.alarms]
    assert 0 < len(loop.writes(name)) <= most_writes


@pytest.mark.parametrize(("kvar", "reason"), [(-400, Reason.STUCK), (0, Reason.OWN_CURVE)])
def test_a_stuck_generator_is_locked_out_unless_it_may_be_in_a_curves_deadband(kvar, reason):
    loop = Loop(site("feeder"), load_factor=1.2)
    loop.field.place({"sgen.0": kvar})
    loop.strike("stuck", "sgen.0")
    last = loop.settle()
    assert report(last, "sgen.0").locked_out == (reason is Reason.STUCK)
    assert (reason, "sgen.0") in [(alarm.reason, alarm.subject) for alarm in last.alarms]
    assert 0 < len(loop.writes("sgen.0")) <= 4 and loop.field.truth.total_violation_pu == 0


def test_an_uncommanded_move_locks_out_until_a_reset():
    loop = Loop(site("feeder"))
    loop.settle()
    since_s = loop.field.now_s
    loop.strike("uncommanded_move", "trafo.0", value=2, duration_s=10)
    assert report(loop.run(10)[-1], "trafo.0").reason is Reason.UNCOMMANDED_MOVE
    loop.strike("source_voltage", value=0.97)
    loop.run(10)
    assert not loop.writes("trafo.0", since_s)
    loop.state = loop.state.with_reset("trafo.0", loop.field.now_s)
    loop.settle()
    assert loop.writes("trafo.0", since_s)


def test_a_device_that_hunts_is_locked_out_whoever_drives_it():
    loop = Loop(tuned(site("feeder"), control={"mode": "advisory"}))
    loop.strike("hunting", "trafo.1", value=40)
    assert report(loop.run(20)[-1], "trafo.1").reason is Reason.HUNTING


def test_a_pulse_without_an_answer_is_not_repeated_before_it_has_had_its_time():
    loop = Loop(site("unbalanced"), load_factor=1.3)
    loop.strike("write_unanswered", "transformer.sub", value=45, duration_s=31)
    decisions = loop.run(8)
    first, second, *_ = loop.writes("transformer.sub")
    assert first.result == "unknown"
    assert second.time_s > loop.operations("transformer.sub")[0].time_s
    outcomes = [
        v.outcome for d in decisions for v in d.verifications if v.device == "transformer.sub"
    ]
    assert set(outcomes) == {Outcome.DONE}


def test_a_pulse_that_is_carried_out_after_its_repeat_is_no_fault():
    loop = Loop(site("unbalanced"), load_factor=1.3)
    loop.strike("write_late", "transformer.sub", value=400, duration_s=31)
    last = loop.run(40)[-1]
    assert len(loop.operations("transformer.sub")) == len(loop.writes("transformer.sub")) > 1
    assert report(last, "transformer.sub").operations_left == 30 - len(
        loop.writes("transformer.sub")
    )
    assert not report(last, "transformer.sub").locked_out


@pytest.mark.parametrize(
    ("way", "steps"),
    [
        ((2, -1, 6), 10),
        ((1, 0, 4), 5),
        ((-1, 2, -3), 8),
        ((1, 6, 3), 8),
        ((2, 7, 3), 1),
        ((4, 0, 5), 1),
        ((5, 0, 7), 2),
    ],
)
def test_a_position_that_is_read_once_counts_if_the_tap_is_on_a_run_of_steps(way, steps):
    """Else it is taken for a coded position in transit, or for a gateway that restarts."""
    loop = Loop(site("feeder"))
    loop.state, loop.field.local_from_s = loop.state.with_pause(True), float("inf")
    for position, cycles in zip(way, (3, 1, 3), strict=True):
        loop.field.place({"trafo.0": position})
        loop.run(cycles)
    assert len(loop.state.device("trafo.0").operations) == steps


def test_a_slow_tap_is_counted_once_per_step():
    loop = Loop(tuned(site("feeder"), control={"period_s": 10}))
    loop.strike("slow", "trafo.0", value=25)
    last = loop.run(80)[-1]
    assert not report(last, "trafo.0").locked_out
    assert report(last, "trafo.0").operations_left == 30 - len(loop.operations("trafo.0")) < 30


@pytest.mark.parametrize(("steps_back", "counted", "kept"), [(2, 6, 0), (3, 1, 6), (4, 0, 0)])
def test_a_far_reading_is_no_sure_glitch_if_the_tap_then_moves_unasked(steps_back, counted, kept):
    loop = Loop(site("relays"))
    loop.settle()
    loop.field.has_own_controls, before = False, len(loop.state.device("trafo.0").operations)
    for steps in (4, -steps_back):
        loop.field.place({"trafo.0": loop.position("trafo.0") + steps})
        loop.step()
    left, known = report(loop.run(2)[-1], "trafo.0").operations_left, loop.state.device("trafo.0")
    assert left == 30 - len(known.operations) - bool(known.pending) - kept
    assert len(known.operations) - before == counted


@pytest.mark.parametrize(("supply", "kept"), [(0.97, 6), (1.0, 0)])
def test_a_fifth_of_the_budget_is_kept_for_a_day_after_a_relay_has_stepped_unseen(supply, kept):
    loop = Loop(site("relays"))
    loop.settle()
    loop.strike("meter_bad", "trafo.0", quantity="position", duration_s=300)
    loop.strike("source_voltage", value=supply, after_s=30)
    left, known = report(loop.run(15)[-1], "trafo.0").operations_left, loop.state.device("trafo.0")
    assert left == 30 - len(known.operations) - bool(known.pending) - kept
    assert known.operations_left(30, loop.field.now_s + DAY_S) == 30 - bool(known.pending)


def test_a_fault_level_says_whether_the_other_meters_show_it_too():
    loop = Loop(site("feeder"))
    loop.strike("source_voltage", value=0.8, duration_s=50)
    assert re.search(r"\((\d+) of \1 voltage readings\)$", loop.run(1)[0].message)
    loop.run(3)
    loop.strike("meter_factor", "bus.7", quantity="voltage", value=0.75)
    assert re.search(r"^bus.7 .*\(1 of [2-9] voltage readings\)$", loop.run(1)[0].message)
