"""Single devices taken from their own controls and handed back; pulses, trips and power factors."""

import pytest

from tests.control.loops import (
    Loop,
    alarms,
    locked_out,
    on_their_own,
    report,
    site,
    tuned,
    with_active_priority,
    with_points,
)
from vvcd.control.cache import Cache
from vvcd.control.results.reasons import Reason

TAPS, BANK, PLANT = ("trafo.0", "trafo.1"), "shunt.0", "sgen.0"


def settled(name="installed", **scenario):
    loop = Loop(site(name), **scenario)
    loop.run(30)
    assert loop.field.truth.total_violation_pu == 0
    return loop


def test_it_takes_each_device_once_before_it_pulses_and_a_stop_gives_all_back():
    loop = settled()
    assert loop.has_corrected() and not on_their_own(loop)
    for name in (*TAPS, BANK):
        first, *rest = (w for w in loop.writes(name) if w.quantity != "locked_out")
        pulses = [w for w in rest if w.quantity in ("raise", "lower", "close", "trip")]
        assert loop.written(name, "manual") == [1] and pulses[0].time_s > first.time_s
        assert len(pulses) == len(loop.operations(name))
    loop.stop()
    assert on_their_own(loop) == {*TAPS, BANK}
    assert loop.written("site", "in_control")[-2:] == [1, 0]
    assert not any(loop.written("site", "alarm")[-1:])


def test_a_device_that_it_cannot_use_goes_back_while_the_others_stay():
    loop = settled()
    loop.strike("meter_bad", "trafo.1", quantity="position", duration_s=900)
    loop.strike("source_voltage", after_s=200, value=0.96)
    decisions = loop.run(28)
    assert on_their_own(loop) == {"trafo.1"} and loop.field.truth.total_violation_pu == 0
    assert all(each.heartbeat for each in decisions) and not locked_out(decisions[-1])
    loop.run(5)
    assert not on_their_own(loop) and loop.written("trafo.1", "manual") == [1, 0, 1]


def test_a_glitch_passes_no_device_to_and_fro():
    loop = settled()
    loop.strike("meter_bad", duration_s=45)
    loop.run(8)
    assert 0 not in loop.written("trafo.0", "manual") and not on_their_own(loop)


def test_a_locked_out_device_is_flagged_and_loses_its_heartbeat():
    loop = Loop(site("installed"))
    loop.strike("stuck", BANK)
    decision = loop.settle()
    assert locked_out(decision) == {BANK: "stuck"} and decision.is_in_control
    assert on_their_own(loop) == {BANK} and loop.field.truth.total_violation_pu == 0
    assert loop.written(BANK, "locked_out")[-1] == loop.written("site", "alarm")[-1] == 1
    assert not loop.written(BANK, "heartbeat", since_s=loop.field.now_s - 90)
    assert loop.written(PLANT, "heartbeat", since_s=loop.field.now_s - 30)


def test_a_tagged_device_is_not_set_moving_until_it_is_free():
    loop = settled()
    loop.strike("blocked", "trafo.0", duration_s=400)
    loop.run(2)
    loop.state = loop.state.with_pause(True)
    assert ("not_handed_back", "trafo.0") in alarms(loop.run(8)[-1])
    assert "trafo.0" not in on_their_own(loop) and "trafo.1" in on_their_own(loop)
    assert not loop.run(10)[-1].alarms and "trafo.0" in on_their_own(loop)  # once it has lasted


def test_a_device_whose_manual_point_is_refused_gets_no_pulse():
    loop = Loop(site("installed"))
    loop.strike("write_refused", "trafo.1", quantity="manual")
    decisions = loop.run(40)
    assert any(("not_taken", "trafo.1") in alarms(each) for each in decisions)
    assert not loop.written("trafo.1", "raise") and not locked_out(decisions[-1])
    assert loop.field.truth.total_violation_pu == 0 and loop.operations("trafo.0")


@pytest.mark.parametrize("name", ["installed", "relays"])
def test_after_a_crash_the_next_start_hands_back_what_it_had_taken(name):
    loop = settled(name)
    loop.restart()
    loop.field.advance(loop.field.now_s + 3600)
    loop.strike("meter_bad")
    # Someone may have tagged them meanwhile, so their tags must read clear for a while first.
    assert not any(each.heartbeat for each in loop.run(4)) and on_their_own(loop) >= set(TAPS)
    relays = loop.field.setup.relays
    assert list(loop.field.setpoints_pu.values()) == [each.setpoint_pu for each in relays.values()]


def test_in_advisory_mode_it_names_what_an_earlier_run_left_in_manual():
    loop = settled()
    cache, field = Cache(tuned(loop.field.site, control={"mode": "advisory"}).setup), loop.field
    field.panels[1].set_by_hand(is_manual=False)
    loop.cache = cache
    decision = loop.run(3)[-1]
    assert alarms(decision) == {("not_handed_back", "trafo.0"), ("not_handed_back", BANK)}
    assert not (decision.writes or decision.heartbeat)


def test_with_no_heartbeat_at_all_it_hands_back_by_manual_and_a_probe_takes_over_again():
    loop = Loop(with_points(site("installed"), lambda p: p.quantity == "heartbeat", drop=True))
    for pulse in ("raise", "lower", "close", "trip", "power_factor_command"):
        loop.strike("write_lost", quantity=pulse, duration_s=900)
    assert loop.run(26)[-1].reason == "handed_back"
    assert loop.field.truth.total_violation_pu == 0 and loop.operations("trafo.0", "local")
    decision = loop.run(60)[-1]
    assert decision.is_in_control and not locked_out(decision)


def test_a_bank_that_trips_stays_open_for_a_while_and_longer_the_next_time():
    loop, rests_s = Loop(tuned(site("installed"), capacitor={"max_operations_per_day": 40})), []
    loop.run(30)
    for _ in range(2):
        tripped_s = loop.field.now_s
        loop.strike("protection_trip", BANK, duration_s=1)
        decision = loop.run(4)[-1]
        assert ("tripped", BANK) in alarms(decision) and BANK not in on_their_own(loop)
        while not loop.position(BANK) and loop.field.now_s < tripped_s + 5000:
            decision = loop.run(1)[0]
        assert not locked_out(decision) and loop.field.truth.total_violation_pu == 0
        rests_s.append(loop.field.now_s - tripped_s)
        loop.run(2)
    assert 1800 < rests_s[0] < 2400 and 3600 < rests_s[1] < 4200


@pytest.mark.parametrize(("load", "sun", "sign"), [(1.0, 1.0, 1), (0.05, 1.45, -1)])
def test_a_power_factor_has_the_sign_of_its_kvar(load, sun, sign):
    loop = Loop(with_active_priority(site("installed")), load_factor=load)
    loop.strike("solar_step", value=sun)
    loop.strike("blocked", BANK)
    loop.field.place({BANK: 0 if sign > 0 else 2})
    decision = loop.run(30)[-1]
    assert (
        loop.position(PLANT) * sign > 100
        and 0.8 <= loop.written(PLANT, "power_factor_command")[-1] * sign < 1
    )
    assert loop.position(PLANT) == pytest.approx(report(decision, PLANT).target, abs=40)


def test_kvar_that_follow_the_sun_are_no_fault():
    loop = Loop(site("installed"), days=["clouds"], update_s=10, start_hour=10)
    decisions = loop.run(100)
    outcomes = [v.outcome for each in decisions for v in each.verifications if v.device == PLANT]
    assert len(outcomes) >= 2 and set(outcomes) == {"done"} and not locked_out(decisions[-1])
    assert loop.field.truth.total_violation_pu == 0


def test_a_paused_device_goes_back_to_its_own_control_while_the_others_stay():
    loop = Loop(site("installed"))
    loop.settle()
    loop.state, since_s = loop.state.with_pause(True, "trafo.1"), loop.field.now_s
    loop.strike("source_voltage", value=0.97)
    last = loop.run(40)[-1]
    assert [w.value for w in loop.writes("trafo.1", since_s) if w.quantity != "locked_out"] == [0]
    assert report(last, "trafo.1").reason is Reason.PAUSED and not locked_out(last)
    assert last.is_in_control and loop.operations("trafo.0")[-1].time_s > since_s
    assert loop.field.truth.total_violation_pu == 0
    loop.state = loop.state.with_pause(False, "trafo.1")
    loop.run(2)
    assert loop.written("trafo.1", "manual", since_s) == [0, 1]


def test_a_paused_tap_may_be_moved_by_hand():
    loop = Loop(site("feeder"))
    loop.settle()
    loop.state, since_s = loop.state.with_pause(True, "trafo.1"), loop.field.now_s
    loop.strike("uncommanded_move", "trafo.1", after_s=40, value=-1)
    assert not locked_out(loop.run(20)[-1]) and not loop.writes("trafo.1", since_s)
