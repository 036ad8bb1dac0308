"""Taps by the setpoints of their relays. In OpenDSS models the relay is the engine's own."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.campaign.voltages import TOLERANCE_PU, relays_beyond_pu
from tests.control.loops import BY_SETPOINT, Loop, commanded_by, locked_out, report, site, tuned
from tests.support.networks import UNBALANCED, twin_substation
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.relay_zones import sensed_pu
from vvcsim.field import Field
from vvcsim.hindsight import true_loading
from vvcsim.scenario import Scenario

LDC = "Edit RegControl.{} r={} x={} ctprim=200 {}\n"


def relay_site(folder, model, **tables):
    settings = {"control": {"mode": "automatic"}, **tables}
    return load_site(make_site(folder, model, settings, commanded_by(BY_SETPOINT)))


def edited(folder, *lines):
    (folder / "model.dss").write_text(f'Redirect "{UNBALANCED}"\n' + "".join(lines) + "Solve\n")
    return folder / "model.dss"


def steps(loop, since_s=0):
    taps = loop.field.setup.relays
    return [op for op in loop.field.record.operations if op.device in taps and op.time_s >= since_s]


def local_loss_kw(loop):
    field = Field(loop.field.site, loop.field.scenario)
    field.local.settle(lambda: field.truth, field.hour)
    return field.truth.loss_kw


@pytest.mark.parametrize(
    ("name", "more"),
    [("rega", ""), ("sub", "ptphase=3"), ("sub", "ptphase=min"), ("regb", "bus=far.2 vreg=116")],
)
def test_the_model_senses_what_the_engines_regcontrol_does(tmp_path, name, more):
    """The engine steps when the band's edge is 0.0005 pu past that voltage, and not when short."""
    found = relay_site(tmp_path, edited(tmp_path, LDC.format(name, 4, 7, more)))
    exact = {"load_error_percent": 0, "impedance_error_percent": 0, "relay_error_percent": 0}
    field, tap = Field(found, Scenario(days=["steady"], **exact)), f"transformer.{name}"
    k, relay = found.setup.network.device_index[tap], found.setup.relays[tap]
    flow = Circuit(found.setup.network).solve(
        field.truth.settings, true_loading(field.world, field.truth.settled)
    )
    for way in (1, -1):
        for beyond_pu in (-5e-4, 5e-4):
            edge_pu = sensed_pu(relay, flow) + way * (relay.band_pu / 2 + beyond_pu)
            field.local.setpoints_pu[k] = edge_pu
            target = field.local.targets(field.truth, 12, frozenset([k])).get(k, flow.settings[k])
            assert np.sign(target - flow.settings[k]) == way * (beyond_pu > 0)


@pytest.mark.parametrize("name", ["relays", "unread", "regcontrols"])
def test_it_ends_violations_saves_and_then_rests(name):
    loop = Loop(site(name), seed=2)
    assert loop.field.truth.total_violation_pu > 0
    decision = loop.run(110)[-1]
    assert loop.field.truth.total_violation_pu == 0 and not locked_out(decision)
    assert loop.field.truth.loss_kw < local_loss_kw(loop) and decision.is_in_control
    assert len(steps(loop, since_s=2400)) <= 1 < len(steps(loop))
    relays = loop.field.setup.relays
    assert list(loop.field.setpoints_pu.values()) != [each.setpoint_pu for each in relays.values()]
    loop.stop()
    assert list(loop.field.setpoints_pu.values()) == [each.setpoint_pu for each in relays.values()]


@pytest.mark.parametrize("objective", ["loss", "energy"])
def test_either_edge_of_every_band_keeps_the_limits(tmp_path, objective):
    """So a relay that vvcd leaves at any moment does too."""
    model = edited(tmp_path, *(LDC.format(name, 2, 3, "") for name in ("rega", "regb", "regc")))
    control = {"mode": "automatic", "objective": objective}
    loop = Loop(relay_site(tmp_path, model, control=control), load_factor=0.7)
    field, seen = loop.field, set()
    loop.run(2)
    for _ in range(50):
        loop.step()
        if (key := tuple(field.setpoints_pu.values())) in seen:
            continue
        seen.add(key)
        for extreme in (-16, 16):  # it comes into its band at that edge
            settings = field.truth.settings.copy()
            settings[list(field.setpoints_pu)] = extreme
            start = replace(field.truth.conditions, settings=settings)
            assert relays_beyond_pu(field, start, field.setpoints_pu).max() <= TOLERANCE_PU
    assert len(seen) >= 3


def test_the_relays_own_steps_use_the_budget_and_are_no_fault():
    loop = Loop(site("relays"))
    left = report(loop.settle(), "trafo.0").operations_left
    made = len(loop.operations("trafo.0", "local"))
    for turn in range(4):
        loop.strike("source_voltage", after_s=240 * turn, duration_s=120, value=1.03)
    decisions = loop.run(45)
    made = len(loop.operations("trafo.0", "local")) - made
    assert made >= 6 and report(decisions[-1], "trafo.0").operations_left == left - made
    assert not locked_out(decisions[-1]) and loop.field.truth.total_violation_pu == 0


def test_steps_that_answer_a_swell_before_the_readings_show_it_are_left_alone():
    loop = Loop(site("regcontrols"), min_delay_s=120, max_delay_s=120, timestamps="read")
    loop.strike("source_voltage", value=0.97, duration_s=1800)
    loop.run(63)
    assert not any(loop.step().truth.total_violation_pu for _ in range(15))
    assert 4 <= len(steps(loop, 1800)) <= 9 and loop.written("site", "in_control") == [1]


@pytest.mark.parametrize("name", ["relays", "unread"])
@pytest.mark.parametrize("fault", ["stuck", "write_lost"])
def test_a_setpoint_that_is_not_followed_is_a_fault_and_the_nominal_one_is_written(name, fault):
    loop = Loop(tuned(site(name), tap={"operation_cost_kwh": 0}), load_factor=0.6)
    loop.field.place({"trafo.0": -2, "trafo.1": -8})
    loop.strike(fault, "trafo.1")
    decision = loop.run(70)[-1]
    assert locked_out(decision) == {"trafo.1": "stuck"} and decision.is_in_control
    assert loop.written("trafo.1", "setpoint")[-1] == 1.02
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_relay_that_senses_a_percent_wrong_is_not_blamed_and_comes_to_rest(seed):
    loop = Loop(site("relays"), seed=seed, relay_error_percent=0.7)
    decision = loop.run(130)[-1]
    assert not locked_out(decision) and loop.field.truth.total_violation_pu == 0
    assert len(steps(loop)) <= 20 and len(steps(loop, since_s=3000)) <= 1


@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_band_does_not_creep_after_its_relays_own_steps(tmp_path, seed):
    narrow = edited(tmp_path, *(f"Edit RegControl.reg{phase} band=1\n" for phase in "abc"))
    night = {"days": ["winter_peak"], "start_hour": 0, "load_factor": 0.8}
    loop = Loop(relay_site(tmp_path, narrow), seed=seed, relay_error_percent=0.4, **night)
    assert not any(loop.step().truth.total_violation_pu for _ in range(200))
    assert len(steps(loop, since_s=2400)) <= 2 < len(steps(loop))


def test_with_its_budget_spent_a_relay_keeps_its_setpoint_and_still_answers_the_supply():
    loop = Loop(tuned(site("relays"), tap={"max_operations_per_day": 0}))
    loop.run(30)
    loop.strike("source_voltage", value=1.05)
    decision = loop.run(12)[-1]
    assert report(decision, "trafo.0").reason == "budget_spent" and decision.is_in_control
    assert loop.field.truth.total_violation_pu == 0 and 1.03 not in loop.written(
        "trafo.0", "setpoint"
    )


def test_parallel_relays_get_the_same_setpoints(tmp_path):
    loop = Loop(relay_site(tmp_path, twin_substation(coupled=True)))
    loop.settle()
    assert loop.written("trafo.0", "setpoint") == pytest.approx(loop.written("trafo.1", "setpoint"))
    assert loop.position("trafo.0") == loop.position("trafo.1") < 0
    assert loop.field.truth.total_violation_pu == 0
