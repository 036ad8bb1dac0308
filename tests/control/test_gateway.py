"""Readings that are late, coarse or wrong for a moment. Local control is ready throughout."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fault_campaign import site_of
from tests.control.loops import Loop, locked_out, report, site, tuned, with_points
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.site.points import ANALOGUE
from vvcsim.scenario import INSTANT

NOISELESS = {"power_noise_percent": 0, "voltage_noise_percent": 0}
TIMESTAMPS = [
    {"timestamps": "sampled"},
    {"timestamps": "arrived"},
    {"timestamps": "none"},
    {"timestamps": "sampled", "clock_offset_s": -3600},
    {"timestamps": "sampled", "clock_offset_s": 3600},
]


def corrects_without_worsening(loop, cycles):
    """From a violation, in control throughout, and with no lock-out."""
    assert loop.field.truth.total_violation_pu > 0
    for _ in range(cycles):
        before_pu, decision = loop.beyond_limits_pu(), loop.step().decision
        assert decision.heartbeat, decision.message
        assert (loop.beyond_limits_pu() <= before_pu + 0.002).all()
    assert loop.has_corrected() and not locked_out(decision)


@pytest.mark.parametrize(
    ("name", "stamps"), [*(("feeder", each) for each in TIMESTAMPS), ("unbalanced", TIMESTAMPS[0])]
)
def test_analogue_values_that_are_90_s_late_cause_no_overshoot(name, stamps):
    late = INSTANT | {"min_delay_s": 90, "max_delay_s": 90}
    corrects_without_worsening(Loop(site(name), load_factor=1.2, **late | stamps), 50)


@pytest.mark.parametrize(("name", "timestamps"), [("B_R", "read"), ("unbalanced", "sampled")])
def test_meters_and_positions_that_are_a_cycle_late_at_random_lock_nothing_out(name, timestamps):
    loop = Loop(site_of(name), load_factor=1.3, timestamps=timestamps, **INSTANT)
    loop.strike("meter_jitter", value=30)
    loop.strike("meter_jitter", value=30, quantity="position")
    corrects_without_worsening(loop, 60)


@pytest.mark.parametrize("timestamps", ["sampled", "arrived"])
def test_a_pulse_is_not_repeated_because_its_position_is_late(timestamps):
    loop = Loop(site("unbalanced"), load_factor=1.2, min_delay_s=90, timestamps=timestamps)
    loop.strike("meter_late", value=90, quantity="position")
    corrects_without_worsening(loop, 60)


def test_a_generator_is_not_blamed_for_a_gateway_that_has_stopped():
    loop = Loop(site("feeder"), load_factor=1.2)
    loop.strike("meter_stuck")
    last = loop.settle()
    assert len(loop.writes("sgen.0")) >= 3 and not locked_out(last) and not last.heartbeat
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("noise", [{}, NOISELESS], ids=["noisy", "noiseless"])
def test_values_that_rest_inside_their_deadbands_stay_in_use(noise):
    loop = Loop(site("feeder"), **noise)
    loop.state = loop.state.with_pause(True)
    loop.field.local_from_s = np.inf
    loop.run(40)  # a steady violation, with every source timestamp long past max_age_s
    assert np.median(loop.field.image().source_age_s) > 180
    loop.state = loop.state.with_pause(False)
    corrects_without_worsening(loop, 80)

    since_s = loop.field.now_s
    loop.strike("load_step", value=0.3)
    loop.run(30)
    assert loop.writes("sgen.0", since_s)
    assert loop.field.truth.total_violation_pu == 0


def test_a_server_whose_clock_is_off_by_a_second_at_times_freezes_no_quiet_value():
    quick = tuned(
        site("feeder"),
        control={"period_s": 0.3},
        tap={"dwell_s": 0.3},
        estimation={"max_age_s": 5, "frozen_s": 10},
    )
    loop = Loop(quick, tap_step_s=0.1, **NOISELESS)
    read = loop.field.image

    def by_a_coarse_clock():
        image = read()
        return replace(image, source_age_s=image.source_age_s - (loop.field.now_s % 20 > 19))

    loop.field.image = by_a_coarse_clock
    assert not any(each.rejected for each in loop.run(80))
    assert loop.field.truth.total_violation_pu == 0


def test_a_declared_deadband_sharpens_the_estimate():
    def uncertainty_pu(**declared):
        chosen = with_points(site("feeder"), lambda p: p.quantity == "voltage", **declared)
        return (
            Loop(chosen, voltage_deadband_percent=0.1, **NOISELESS)
            .run(3)[-1]
            .outlook.uncertainty_pu
        )

    assert uncertainty_pu(deadband_percent=0.1) < 0.8 * uncertainty_pu()


def test_a_saving_step_waits_for_readings_that_have_seen_the_last():
    loop = Loop(site("feeder"), load_factor=0.5, min_delay_s=120, max_delay_s=120)
    assert loop.field.truth.total_violation_pu == 0
    reasons = {report(decision, "trafo.0").reason for decision in loop.run(40)}
    assert np.diff([op.time_s for op in loop.operations("trafo.0")]).min() > 120
    assert Reason.SETTLING in reasons
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
def test_every_tag_reading_zero_costs_no_operation_and_no_device(name, cycles):
    loop = Loop(site(name), load_factor=1.15)
    before = loop.run(70)[-1]
    since_s = loop.field.now_s
    loop.strike("glitch", duration_s=30 * cycles)
    decisions = loop.run(12)
    assert not decisions[0].commands and not locked_out(decisions[-1])
    assert decisions[-1].reason in DECIDED
    assert {event.reason for each in decisions for event in each.events} <= {Reason.STATE_CHANGED}
    for was, now in zip(before.devices, decisions[-1].devices, strict=True):
        if was.operations_left is not None:
            made = [op for op in loop.operations(was.name) if op.time_s > since_s - 30]
            assert now.operations_left >= was.operations_left - len(made) - 1
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize(
    ("name", "quantity"), [("trafo.0", "position"), ("shunt.0", "position"), ("switch.0", "closed")]
)
def test_a_state_that_reads_zero_once_is_a_glitch(name, quantity):
    loop = Loop(site("feeder"), load_factor=1.15)
    before = loop.settle()
    assert abs(loop.position("trafo.0")) > 2 and loop.position("shunt.0") > 1
    loop.strike("glitch", name, quantity=quantity)
    decisions = loop.run(10)
    assert all(each.heartbeat and not each.events and not locked_out(each) for each in decisions)
    assert not decisions[0].commands
    assert [d.operations_left for d in decisions[-1].devices] == [
        d.operations_left for d in before.devices
    ]
    assert decisions[-1].factorisations == 1
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("cycles", [1, 20])
def test_a_generator_whose_meter_reads_zero_is_not_thrown_off_its_setpoint(cycles):
    chosen = tuned(site("unbalanced"), generator={"ramp_kvar_per_s": 2})
    loop = Loop(chosen, load_factor=1.2)
    loop.run(60)
    assert loop.position("pvsystem.farm") > 300
    loop.strike("glitch", "pvsystem.farm", quantity="reactive_power", duration_s=30 * cycles)
    for _ in range(cycles + 3):
        loop.step()
        assert loop.field.truth.worst_violation_pu < 0.002


def test_a_generator_that_is_switched_off_on_its_way_is_not_taken_for_a_reversed_one():
    loop = Loop(tuned(site("feeder"), generator={"ramp_kvar_per_s": 5}), load_factor=1.2, **INSTANT)
    while loop.position("sgen.0") < 150 and loop.field.now_s < 600:
        loop.step()
    assert "sgen.0" in [command.device for command in loop.cycle().decision.commands]
    loop.strike("open", "switch.0", duration_s=300)
    loop.field.advance(loop.field.now_s + 30)
    assert not locked_out(loop.settle())
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("name", ["trafo.0", "site"])
def test_one_zero_does_not_lift_a_tag(name):
    loop = Loop(site("feeder"))
    loop.strike("blocked", name)
    loop.run(3)
    loop.strike("glitch", name, quantity="blocked")
    loop.run(2)
    assert not loop.writes(name)


@pytest.mark.parametrize("gateway", [INSTANT, {}], ids=["instant", "usual"])
def test_a_bank_that_was_switched_behind_a_position_by_hand_gets_its_discharge_time(gateway):
    loop = Loop(tuned(site("feeder"), control={"period_s": 15}), load_factor=1.3, **gateway)
    loop.strike("blocked", "shunt.0", duration_s=600)
    loop.run(38)
    loop.strike("meter_overridden", "shunt.0", quantity="position", duration_s=60)
    for steps in (1, -1):
        loop.step()
        loop.strike("uncommanded_move", "shunt.0", value=steps, duration_s=1)
    opened_s = loop.field.now_s
    loop.run(45)
    assert loop.writes("shunt.0")[0].time_s >= opened_s + 300
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("gateway", [INSTANT, {}], ids=["instant", "usual"])
@pytest.mark.parametrize("falls", [[0.975], [0.994] * 12], ids=["step", "slide"])
def test_a_supply_that_falls_during_a_step_is_not_taken_for_a_reversed_tap(falls, gateway):
    chosen = site("feeder")
    loop = Loop(with_points(chosen, lambda p: p.element == "bus.0", drop=True), **gateway)
    loop.step()
    assert "trafo.0" in [command.device for command in loop.cycle().decision.commands]
    for factor in falls:
        loop.strike("source_voltage", value=factor)
        loop.field.advance(loop.field.now_s + 30)
        loop.cycle()
    loop.field.advance(loop.field.now_s + 30)
    assert not locked_out(loop.settle())
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("feeder", "trafo.0"),
        ("feeder", "trafo.1"),
        ("feeder", "shunt.0"),
        ("unbalanced", "transformer.regb"),
    ],
)
def test_a_reversed_device_is_caught_in_two_steps_on_late_readings_too(name, device):
    loop = Loop(site(name), load_factor=1.2, **INSTANT | {"min_delay_s": 90, "max_delay_s": 90})
    loop.strike("opposite_effect", device)
    assert locked_out(loop.run(40)[-1]) == {device: Reason.OPPOSITE_EFFECT}
    assert len(loop.writes(device)) <= 2


@pytest.mark.parametrize("timestamps_stop", [False, True], ids=["restamped", "by exception"])
def test_a_gateway_that_repeats_old_values_is_found_out_and_a_reload_changes_nothing(
    timestamps_stop,
):
    loop = Loop(site("feeder"))
    loop.run(80)
    loop.strike("meter_frozen" if timestamps_stop else "meter_stuck")
    loop.run(5)
    loop.strike("source_voltage", value=0.94)
    held = loop.run(60)[-1]
    assert not held.heartbeat and Reason.FROZEN in {each.reason for each in held.rejected}
    loop.restart()
    after = loop.run(10)
    assert not any(each.heartbeat or each.commands for each in after)
    assert [each.name for each in after[0].rejected] == [each.name for each in held.rejected]
    assert loop.field.truth.total_violation_pu == 0


def test_a_backlog_is_too_old_whatever_the_server_says():
    loop = Loop(site("feeder"), **INSTANT | {"min_delay_s": 400, "max_delay_s": 400})
    last = loop.run(30)[-1]
    analogue = {point.name for point in loop.field.setup.points if point.quantity in ANALOGUE}
    assert {each.name for each in last.rejected if each.reason is Reason.TOO_OLD} >= analogue - {
        "sgen.0 reactive_power"
    }
    assert loop.field.truth.total_violation_pu == 0 and not loop.writes()


@pytest.mark.parametrize("is_real", [False, True], ids=["only its reading", "the bank"])
def test_a_bank_that_reads_as_tripped_is_made_up_for_once_the_meters_show_it(is_real):
    late = {"min_delay_s": 110, "max_delay_s": 110, "timestamps": "arrived"}
    loop = Loop(site("unbalanced"), load_factor=1.2, **late)
    loop.settle()
    bank, struck_s = "capacitor.bank", loop.field.now_s
    assert loop.position(bank) == 2 and loop.field.truth.total_violation_pu == 0
    if is_real:
        loop.strike("protection_trip", bank, duration_s=1)
        assert loop.step().truth.total_violation_pu + loop.step().truth.total_violation_pu > 0
    else:
        loop.strike("meter_bias", bank, quantity="position", value=-2)
    violations_pu = [loop.step().truth.total_violation_pu for _ in range(15)]
    assert max(violations_pu[8 * is_real :]) == 0
    assert not [each for each in loop.field.record.operations if each.cause == "local"]
    assert all(each.time_s >= struck_s + 110 for each in loop.writes(since_s=struck_s))


@pytest.mark.parametrize("steps", [-2, 2])
def test_a_deadband_is_not_taken_to_hide_a_move_that_only_the_position_shows(steps):
    loop = Loop(site("unbalanced"), voltage_deadband_percent=1.0)
    loop.settle()
    loop.strike("meter_bias", "transformer.sub", quantity="position", value=steps)
    later = [loop.step() for _ in range(20)]
    assert not any(each.truth.total_violation_pu for each in later)
    shown_pu, truth = later[-1].decision.outlook.present.min_voltage_pu, later[-1].truth
    assert shown_pu == pytest.approx(np.nanmin(truth.monitored_pu), abs=0.005)
    assert not [each for each in later[-1].decision.rejected if "voltage" in each.name]
