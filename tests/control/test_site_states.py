"""Handing back and taking over, by the field's record and its true voltages."""

from itertools import groupby
from random import Random

import pytest

from tests.control.loops import Loop, locked_out, report, site, tuned, with_points
from tests.support.networks import small_feeder
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.control.results.reasons import DECIDED, Reason
from vvcsim.scenario import INSTANT


def chatter(loop, every):
    for start_s in range(0, 2400, 60 * every):
        loop.strike(
            "meter_zero", "switch.0", quantity="closed", duration_s=30 * every, after_s=start_s
        )


def run_out_of_time(loop):
    loop.should_stop = lambda: loop.field.now_s < 2400


def on_devices(kind):
    def strike(loop):
        for name in loop.field.setup.controlled:
            loop.strike(kind, name, duration_s=2400)

    return strike


TROUBLES = {
    "refused": on_devices("write_refused"),
    "lost": on_devices("write_lost"),
    "unreadable": lambda loop: loop.strike("meter_bad", quantity="position", duration_s=2400),
    "chatter": lambda loop: chatter(loop, 1),
    "slow chatter": lambda loop: chatter(loop, 2),
    "out of time": run_out_of_time,
}


def handed_back(decision):
    return next(
        (each.message for each in decision.alarms if each.reason is Reason.HANDED_BACK), None
    )


def spells(decisions):
    return [
        (beats, len(list(group))) for beats, group in groupby(each.heartbeat for each in decisions)
    ]


@pytest.mark.parametrize(
    ("name", "trouble"),
    [
        *(("feeder", each) for each in TROUBLES),
        *(("unbalanced", each) for each in ("refused", "lost", "out of time")),
    ],
)
def test_it_hands_back_within_ten_cycles_stays_back_and_takes_over_again(name, trouble):
    loop = Loop(site(name), load_factor=1.2)
    assert loop.field.truth.min_voltage_pu < 0.92
    TROUBLES[trouble](loop)
    decisions = loop.run(80)
    assert all(handed_back(each) and not each.heartbeat for each in decisions[10:])
    assert loop.field.truth.min_voltage_pu > (0.95 if name == "feeder" else 0.92)
    assert "local" in {op.cause for op in loop.field.record.operations}

    assert "has ended" not in handed_back(decisions[-1])
    for each in decisions[10:]:
        assert bool(each.commands) == ("to see whether it follows again" in each.message)

    decisions = loop.run(70)
    assert [beats for beats, _ in spells(decisions)] == [False, True]
    assert "that has ended" in list(filter(None, map(handed_back, decisions)))[-1]
    assert decisions[-1].reason in DECIDED and not handed_back(decisions[-1])
    assert not locked_out(decisions[-1])
    assert loop.field.truth.total_violation_pu == 0


def test_a_violation_does_not_wait_until_the_device_that_it_needs_is_locked_out():
    patient = tuned(site("twin"), tap={"max_attempts": 10})
    loop = Loop(patient, **INSTANT)
    loop.field.place({"trafo.0": 3, "trafo.1": 8})
    loop.strike("write_lost", "trafo.0")
    decisions = loop.run(40)
    assert loop.operations("trafo.1")
    assert all("trafo.0" in handed_back(each) and not each.heartbeat for each in decisions[10:])
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("is_reset", [False, True])
def test_a_tap_that_has_hunted_and_stopped_in_a_violation_is_left_to_its_relay(is_reset):
    loop = Loop(site("twin"), **INSTANT)
    loop.settle()
    for turn in range(5):
        loop.strike("uncommanded_move", "trafo.0", value=(-1, 1)[turn % 2], duration_s=1)
        loop.run(4)
    assert loop.field.truth.total_violation_pu > 0.002
    if is_reset:
        loop.state = loop.state.with_reset("trafo.0", loop.field.now_s)
    loop.run(14)
    assert loop.field.truth.total_violation_pu == 0


def test_with_no_device_to_move_it_hands_back_without_a_violation():
    loop = Loop(site("feeder"))
    loop.settle()
    for name in loop.field.setup.controlled:
        loop.strike("local", name, duration_s=900)
    decisions = loop.run(50)
    assert [beats for beats, _ in spells(decisions)] == [True, False, True]
    assert "no device" in handed_back(decisions[9])
    assert loop.field.truth.total_violation_pu == 0


def test_it_stays_back_while_local_control_does_what_it_cannot_and_no_longer():
    loop = Loop(site("feeder"), load_factor=0.4)
    loop.settle()
    for name in ("trafo.0", "trafo.1"):
        loop.strike("meter_overridden", name, quantity="position")
    assert all(each.heartbeat for each in loop.run(20))
    loop.strike("load_step", value=4.4, duration_s=1830)
    decisions = loop.run(60)
    (_, beating), _ = spells(decisions)
    assert beating <= 10 and "trafo.0" in handed_back(decisions[-1])
    assert loop.field.truth.total_violation_pu == 0
    assert loop.run(50)[-1].heartbeat
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("absent", [None, "sgen.0"])
def test_limits_that_no_setting_can_meet_are_no_reason_to_hand_back(absent):
    loop = Loop(site("feeder"))
    loop.strike("load_step", "load.5", value=6)
    if absent:
        loop.strike("local", absent)
    before_pu = loop.field.truth.total_violation_pu
    decisions = loop.run(70)
    assert all(each.heartbeat for each in decisions)
    assert Reason.LIMITS_UNREACHABLE in {each.reason for each in decisions[-5:]}
    assert Reason.VOLTAGE_VIOLATION in [alarm.reason for alarm in decisions[-1].alarms]
    assert 0 < loop.field.truth.total_violation_pu < before_pu / 4
    assert not locked_out(decisions[-1])


def test_a_tap_without_communication_keeps_no_other_device_waiting():
    loop = Loop(site("unbalanced"), load_factor=1.15)
    loop.strike("no_communication", "transformer.regc")
    before_pu, decisions = loop.field.truth.total_violation_pu, loop.run(40)
    sent = {
        write.element
        for write in loop.writes()
        if write.time_s == loop.writes("transformer.regc")[0].time_s
    }
    assert len(sent) > 1
    assert locked_out(decisions[-1]) == {"transformer.regc": Reason.STUCK}
    assert loop.field.truth.total_violation_pu < before_pu / 10


@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
def test_while_the_heartbeat_is_refused_local_control_moves_and_nothing_is_blamed(name):
    loop = Loop(site(name), load_factor=1.15)
    loop.run(60)
    since_s = loop.field.now_s
    loop.strike("write_refused", "site", duration_s=600)
    during = loop.run(20)
    assert "heartbeat" in handed_back(during[-1]) and during[-1].reason is Reason.HANDED_BACK
    assert not loop.writes(since_s=since_s + 30)
    assert len({op.device for op in loop.field.record.operations if op.cause == "local"}) > 1
    last = loop.settle()
    assert last.reason in DECIDED and not locked_out(last) and loop.writes(since_s=since_s + 600)
    assert loop.field.truth.total_violation_pu == 0


def test_heartbeats_that_arrive_without_an_answer_do_not_leave_the_site_to_nobody():
    loop = Loop(site("feeder"), load_factor=1.2)
    loop.strike("write_unanswered", "site", value=0, duration_s=1200)
    assert handed_back(loop.run(40)[-1]) and not loop.writes()
    assert loop.field.truth.total_violation_pu == 0
    assert loop.run(12)[-1].reason in DECIDED


def test_without_a_heartbeat_point_it_raises_the_alarm_and_does_what_it_can():
    loop = Loop(
        with_points(site("feeder"), lambda p: p.quantity == "heartbeat", drop=True), load_factor=1.2
    )
    loop.field.local_from_s = float("inf")
    for name in ("trafo.0", "trafo.1"):
        loop.strike("local", name)
    before_pu, last = loop.field.truth.min_voltage_pu, loop.settle()
    assert "no heartbeat" in handed_back(last) and last.reason is Reason.LIMITS_UNREACHABLE
    assert (
        report(last, "shunt.0").position == 3 and loop.field.truth.min_voltage_pu > before_pu + 0.02
    )


def test_a_search_for_remedies_that_found_none_is_not_repeated_in_each_cycle():
    loop = Loop(site("feeder"), load_factor=2.1)
    loop.strike("source_voltage", value=0.93)
    loop.strike("blocked", "sgen.0")
    loop.settle()
    searched_s = set()
    for _ in range(40):
        step = loop.step()
        assert step.truth.total_violation_pu > 0 and step.decision.is_in_control
        searched_s.add(loop.learnt.network.plan.no_capability.at_s)
    assert 2 <= len(searched_s) <= 4


def test_a_lock_out_does_not_show_that_commands_get_through_again(tmp_path):
    """Where cycles come unevenly, the hand-back may precede the first device's last attempt."""
    path = make_site(tmp_path, small_feeder(), {"taps": {"response_s": 0.5}}, quick=True)
    for seed in (2, 9):
        loop, random, causes = Loop(load_site(path), seed=seed, tap_step_s=0.1), Random(seed), []
        loop.strike("write_refused", quantity="command")
        for _ in range(40):
            loop.cycle()
            loop.field.advance(loop.field.now_s + random.uniform(0.15, 0.4))
            causes.append(loop.state.site.fallback and loop.state.site.fallback.cause)
        assert set(causes[causes.index("commands_fail") :]) == {"commands_fail"}
        assert loop.field.truth.total_violation_pu > 0


def test_a_take_over_that_fails_does_not_silence_a_relay_that_never_came_back():
    loop = Loop(site("relays"))
    loop.settle()
    loop.strike("write_lost", "trafo.0")
    loop.strike("meter_bad", quantity="voltage", duration_s=600)
    loop.strike("write_refused", "site", after_s=450)
    loop.run(15)
    decisions = loop.run(25)
    assert "taking_over" in {each.state for each in decisions}
    assert abs(loop.field.setpoints_pu[0] - 1.03) > 0.003
    assert all("trafo.0" in {alarm.subject for alarm in each.alarms} for each in decisions)
