"""Written points are compared with the field, by their own tags or by status points."""

from dataclasses import replace

import pytest

from tests.control.loops import Loop, alarms, locked_out, on_their_own, report, site
from vvcd.control.devices.band import Band
from vvcd.control.state.learnt import Learnt

TAP = "trafo.0"


def settled(name, **scenario):
    loop = Loop(site(name), **scenario)
    assert not loop.run(40)[-1].alarms and loop.has_corrected()
    return loop


def test_write_only_tags_take_and_hand_back_as_before():
    loop = settled("installed", write_only=True)
    assert not on_their_own(loop)
    loop.stop()
    assert loop.written(TAP, "manual") == [1, 0] and TAP in on_their_own(loop)


def test_a_status_point_shows_what_the_written_tag_does_not():
    loop = settled("shown")
    loop.strike("switched_to_auto", TAP)
    last = loop.run(5)[-1]
    assert (
        alarms(last) == {("changed_by_hand", TAP)} and report(last, TAP).control_mode == "by_hand"
    )
    loop.strike("switched_to_manual", TAP)
    assert not loop.run(4)[-1].alarms and loop.written(TAP, "manual")[0] == 1
    assert report(loop.run(1)[0], TAP).control_mode == "taken"


def test_a_late_status_point_delays_the_first_pulse_and_blames_nobody():
    loop = Loop(site("shown"))
    loop.strike("meter_bad", quantity="manual_status", duration_s=100)
    decisions = loop.run(40)
    assert min(w.time_s for w in loop.writes(TAP) if w.quantity in ("raise", "lower")) >= 120
    assert not decisions[-1].alarms and loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("cycles", [1, 2])
def test_a_status_that_reads_zero_for_a_moment_is_no_person(cycles):
    loop = settled("shown")
    loop.strike("glitch", TAP, quantity="manual_status", duration_s=30 * cycles)
    assert not any(each.alarms for each in loop.run(8)) and loop.written(TAP, "manual") == [1]


def test_a_relay_that_never_takes_manual_gets_no_pulse():
    loop = Loop(site("installed"))
    loop.strike("write_lost", TAP, quantity="manual")
    decisions = loop.run(30)
    assert any(("not_taken", TAP) in alarms(each) for each in decisions)
    assert not loop.written(TAP, "lower") and not locked_out(decisions[-1])
    assert loop.field.truth.total_violation_pu == 0


def test_a_relay_that_someone_puts_in_manual_during_a_pause_stays_theirs():
    loop = settled("installed")
    loop.state = loop.state.with_pause(True)
    loop.run(15)
    loop.strike("switched_to_manual", TAP)
    loop.run(4)
    loop.state, since_s = loop.state.with_pause(False), loop.field.now_s
    assert ("changed_by_hand", TAP) in alarms(loop.run(10)[-1])
    loop.stop()
    assert not loop.written(TAP, "manual", since_s) and TAP not in on_their_own(loop)


def test_a_relay_that_goes_back_when_its_heartbeat_stops_is_taken_again():
    loop = settled("installed")
    loop.field.advance(loop.field.now_s + 600)
    assert "shunt.0" in on_their_own(loop)
    assert not loop.run(12)[-1].alarms and not on_their_own(loop)


def test_a_heartbeat_that_is_accepted_and_lost_hands_back_and_locks_nothing_out():
    loop = Loop(site("feeder"), load_factor=1.15)
    loop.run(60)
    loop.strike("write_lost", "site", duration_s=600)
    during = loop.run(20)[-1]
    assert during.state == "local" and ("handed_back", "site") in alarms(during)
    assert "local" in {op.cause for op in loop.field.record.operations}
    last = loop.run(30)[-1]
    assert last.state == "regulating" and not locked_out(last)
    assert loop.field.truth.total_violation_pu == 0


def test_the_sites_blocked_point_hands_all_back_but_a_tagged_relay():
    loop = settled("shown")
    loop.strike("blocked", TAP)
    loop.strike("blocked", "site")
    first, *_, last = loop.run(4)
    assert first.state == "local" and on_their_own(loop) >= {"trafo.1", "shunt.0"}
    assert TAP not in on_their_own(loop) and alarms(last) == {("not_handed_back", TAP)}


def test_the_state_point_gets_each_state_and_stopped_last():
    loop = settled("shown")
    loop.strike("meter_bad", duration_s=300)
    loop.run(20)
    loop.state = loop.state.with_pause(True)
    loop.run(3)
    loop.stop()
    assert loop.written("site", "state") == [3, 4, 5, 6, 3, 4, 7, 0]
    assert loop.field.record.writes[-1].quantity == "state"


def test_each_transition_is_an_event_with_its_cause():
    loop = Loop(site("installed"))
    events = [(e.subject, e.message) for each in loop.run(3) for e in each.events]
    assert ("site", "from taking_over to regulating: its heartbeat was accepted") in events
    assert (TAP, "from taking to taken: it is in manual") in events


def test_losing_all_that_is_learnt_trusts_no_frozen_meter():
    loop = Loop(site("feeder"))
    loop.run(80)
    loop.strike("meter_stuck")
    loop.strike("source_voltage", value=0.94, after_s=150)
    assert not loop.run(65)[-1].heartbeat
    loop.learnt = Learnt()
    assert not any(each.heartbeat for each in loop.run(12))
    assert loop.field.truth.total_violation_pu == 0


def test_losing_all_that_is_learnt_in_every_cycle_breaks_no_limit():
    loop = settled("feeder")
    for _ in range(20):
        loop.learnt = Learnt()
        assert loop.step().truth.total_violation_pu == 0


def test_where_no_band_is_safe_its_centre_still_keeps_the_limits():
    narrow = Band(0.02, 0.00625, 1.049, (1.03, 1.025), (1.04, 1.02), 0, (0.95, 1.05))
    assert narrow.stepping_pu(1) == narrow.keeping_pu == pytest.approx(1.035)
    assert narrow.most_steps(1) == 0 and replace(narrow, sensed_pu=1.01).most_steps(1) == 3


def test_a_reset_does_not_end_the_alarm_of_a_relay_that_is_still_retuned():
    loop = Loop(site("relays"))
    loop.state = loop.state.with_pause(True)
    loop.run(10)
    loop.strike("retuned", TAP, value=-0.025)
    assert ("changed_by_hand", TAP) in alarms(loop.run(10)[-1])
    loop.strike("write_lost", TAP, duration_s=100)
    loop.state = loop.state.with_reset(TAP, loop.field.now_s)
    assert all(("not_handed_back", TAP) in alarms(each) for each in loop.run(4))
    assert TAP not in {each.subject for each in loop.run(15)[-1].alarms}


@pytest.mark.parametrize(("held_s", "must_wait"), [(30, False), (300, True)])
def test_a_plant_waits_for_its_meter_only_if_it_may_have_had_its_own_control(held_s, must_wait):
    loop = settled("feeder")
    loop.strike("meter_bad", duration_s=held_s)
    loop.run(held_s // 30)
    reasons = []
    for _ in range(12):
        loop.run(1)
        reasons.append(loop.state.device("sgen.0").may_have_reverted(loop.field.now_s - 150))
    assert any(reasons) == must_wait and loop.field.truth.total_violation_pu == 0
