"""What the controller does with a healthy field."""

import numpy as np
import pandapower as pp
import pytest

from tests.control.loops import Loop, report, site, tuned
from tests.support.networks import small_feeder
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.control.results.reasons import Reason
from vvcsim.scenario import INSTANT


@pytest.mark.parametrize(("name", "load"), [("feeder", 1.15), ("unbalanced", 1.05)])
def test_it_ends_violations_cuts_loss_and_then_rests_on_one_factorisation(name, load):
    loop = Loop(site(name), load_error_percent=30, impedance_error_percent=10, load_factor=load)
    before = loop.field.truth
    assert before.total_violation_pu > 0
    loop.run(90)
    rested_s = loop.field.now_s
    last = loop.run(100)[-1]
    assert loop.field.truth.total_violation_pu == 0
    assert loop.field.truth.loss_kw < before.loss_kw
    assert {device.kind for device in last.devices if loop.writes(device.name)} == {
        "tap",
        "capacitor",
        "generator",
    }
    assert not [
        device
        for device in last.devices
        if device.kind != "generator" and loop.writes(device.name, rested_s)
    ]
    assert last.factorisations == 1


def test_a_tap_or_bank_moves_one_step_per_cycle_even_with_no_dwell():
    hasty = tuned(site("feeder"), tap={"dwell_s": 0}, capacitor={"dwell_s": 0, "reclose_s": 0})
    loop = Loop(hasty, **INSTANT)
    commands = [
        command
        for decision in loop.run(20)
        for command in decision.commands
        if command.device != "sgen.0"
    ]
    assert {abs(command.to_setting - command.from_setting) for command in commands} == {1}
    times_s = [op.time_s for op in loop.operations("trafo.0")]
    assert np.diff(times_s).min() == 30


def test_advisory_mode_says_what_it_would_do_and_writes_nothing():
    loop = Loop(tuned(site("feeder"), control={"mode": "advisory"}))
    last = loop.run(15)[-1]
    assert loop.field.record.writes == []
    assert last.advice and not last.commands and not last.heartbeat
    assert last.outlook.expected_gain_kw > 0
    assert last.outlook.planned.total_violation_pu == 0 < last.outlook.present.total_violation_pu


def test_a_saving_must_outweigh_the_cost_but_a_violation_always_does():
    dear = {"operation_cost_kwh": 1e4}
    loops = [Loop(site("feeder")), Loop(tuned(site("feeder"), tap=dear, capacitor=dear))]
    for loop in loops:
        loop.settle()
        assert loop.field.truth.total_violation_pu == 0
    cheap, frugal = (
        sum(op.device != "sgen.0" for op in loop.field.record.operations) for loop in loops
    )
    assert 0 < frugal < cheap


def test_generators_answer_a_small_change_before_any_tap_does():
    no_banks = tuned(site("feeder"), capacitor={"max_operations_per_day": 0})
    keen = Loop(tuned(no_banks, tap={"operation_cost_kwh": 0}), load_factor=0.3)
    keen.settle()  # at the edge of the margin
    loop = Loop(no_banks, load_factor=0.3)
    loop.field.place({name: keen.position(name) for name in no_banks.setup.controlled})
    loop.settle()
    since_s = loop.field.now_s
    loop.strike("load_step", "load.4", value=0)
    loop.strike("solar_step", value=1.3)
    before_pu = loop.field.truth.max_voltage_pu
    loop.run(20)
    assert {write.element for write in loop.writes(since_s=since_s)} == {"sgen.0"}
    assert loop.field.truth.max_voltage_pu < min(before_pu - 0.002, 1.045 + 0.005 / 4)


@pytest.mark.parametrize("seed", range(3))
def test_no_state_on_the_way_makes_a_violation_or_deepens_one(seed):
    # The substation must go up and the regulator down, and the wrong order overshoots.
    keen = tuned(site("feeder"), tap={"operation_cost_kwh": 0})
    loop = Loop(keen, seed=seed, load_factor=0.25, tap_step_s=20)
    loop.field.place({"trafo.0": 0, "trafo.1": 7})
    worst_pu = loop.beyond_limits_pu() + 5e-4
    for _ in range(50):
        began_s = loop.cycle().time_s
        for elapsed_s in (1, 30):  # when the banks and generators have moved, and the taps too
            loop.field.advance(began_s + elapsed_s)
            assert (loop.beyond_limits_pu() <= worst_pu).all()
    assert loop.position("trafo.0") < 0 and loop.position("trafo.1") < 7


def test_a_search_without_time_claims_nothing():
    loop = Loop(site("feeder"))
    loop.should_stop = lambda: True
    decision = loop.run(2)[-1]
    assert (decision.reason, decision.commands) == (Reason.WAITING, ())
    assert "ran out of time" in decision.message
    loop.should_stop = lambda: False
    assert loop.step().decision.commands


def test_a_switching_costs_one_factorisation_and_leaves_dead_devices_out():
    loop = Loop(site("feeder"))
    loop.run(3)
    loop.strike("open", "switch.0")
    first, *_, last = loop.run(30)
    assert (first.reason, first.commands, first.heartbeat) == (Reason.TOPOLOGY_CHANGED, (), True)
    assert last.factorisations == 2
    assert report(last, "shunt.0").reason is Reason.DE_ENERGISED
    assert any(
        alarm.reason is Reason.DEAD_ISLAND and "bus.7" in alarm.message for alarm in last.alarms
    )
    assert loop.writes(since_s=120) and loop.has_corrected()


def test_an_unreadable_switch_is_trusted_for_a_while_only():
    loop = Loop(site("feeder"))
    loop.run(2)
    loop.strike("meter_bad", "switch.0", quantity="closed")
    decisions = loop.run(10)
    assert decisions[0].heartbeat
    assert (decisions[-1].reason, decisions[-1].heartbeat) == (Reason.TOPOLOGY_UNKNOWN, False)


def test_transformers_come_into_step_and_stay_so_when_their_coupler_closes():
    loop = Loop(site("twin"))
    loop.field.place({"trafo.0": -4, "trafo.1": -1})
    loop.strike("close", "switch.0")
    gaps = []
    for _ in range(30):
        loop.step()
        gaps.append(abs(loop.position("trafo.0") - loop.position("trafo.1")))
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] == 0


def test_a_stuck_transformer_stops_its_partner_one_step_away():
    loop = Loop(site("twin"))
    loop.strike("close", "switch.0")
    loop.strike("stuck", "trafo.1")
    last = loop.settle()
    assert len(loop.operations("trafo.0")) == 1 and not loop.operations("trafo.1")
    assert report(last, "trafo.1").reason is Reason.STUCK
    assert report(last, "trafo.0").reason is Reason.PARTNER_UNAVAILABLE


def test_buses_that_the_model_itself_leaves_unfed_raise_no_alarm(tmp_path):
    net = small_feeder()
    pp.create_line_from_parameters(
        net, 5, pp.create_bus(net, 20), 1, 0.2, 0.1, 0, 1, in_service=False
    )
    loop = Loop(load_site(make_site(tmp_path, net, {"control": {"mode": "automatic"}})))
    assert not loop.settle().alarms and loop.has_corrected()
