"""Cycles that let the last estimate stand must save work, and miss nothing that matters."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.campaign.draws import LEARNT, STATE
from tests.control.loops import Loop, site, tuned
from vvcd.control.cache import Cache
from vvcd.control.cycle import run_cycle
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE


class Restless(Loop):
    """It estimates and plans in every cycle."""

    def cycle(self):
        if self.learnt.network:
            self.learnt = replace(self.learnt, network=replace(self.learnt.network, reuse=None))
        return super().cycle()


def stood(loop):
    """Whether the last cycle made no estimate."""
    return loop.learnt.network.estimated_s < loop.learnt.network.accepted_s


def just_settled(name="feeder", **scenario):
    loop = Loop(site(name), **scenario)
    loop.settle()
    for _ in range(30):
        loop.step()
        if loop.learnt.network.reuse and not stood(loop):
            return loop
    raise AssertionError("it never came to rest")


@cache
def reusing_cycle():
    """The arguments of one, but for the cache."""
    loop = just_settled()
    state, learnt, step = loop.state, loop.learnt, loop.step()
    assert stood(loop)
    return step.image, state, learnt, step.time_s


@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
def test_at_rest_most_cycles_take_one_substitution_and_none_stands_for_more_than_ten(name):
    loop, counts = just_settled(name), []
    for _ in range(60):
        before = loop.cache.work.substitutions
        step = loop.step()
        counts.append(loop.cache.work.substitutions - before)
        assert step.decision.heartbeat and step.truth.total_violation_pu == 0
        assert step.time_s - loop.learnt.network.estimated_s < 10 * 30
    assert np.median(counts) == 1


@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
def test_through_a_morning_the_voltages_are_shown_and_kept_as_well_as_without(name):
    found = []
    for kind in (Loop, Restless):
        loop = kind(site(name), days=["winter_peak"], start_hour=5, update_s=60)
        loop.settle()
        work, before = loop.cache.work, loop.cache.work.substitutions
        steps = [loop.step() for _ in range(180)]
        errors_pu = [
            np.nanmax(np.abs(each.decision.outlook.voltages_pu - each.truth.monitored_pu))
            for each in steps
        ]
        violating = sum(each.truth.total_violation_pu > 0 for each in steps)
        loss_kw = np.mean([each.truth.loss_kw for each in steps])
        found.append((np.mean(errors_pu), violating, loss_kw, work.substitutions - before))
    reuse, restless = found
    assert reuse[0] < restless[0] + 0.001
    assert reuse[1] <= restless[1]
    assert reuse[2] < 1.01 * restless[2]
    assert reuse[3] < 0.7 * restless[3]


def test_a_rise_that_each_meter_could_owe_to_noise_ends_it_since_all_share_it():
    image, state, learnt, now_s = reusing_cycle()
    setup, reuse = site("feeder").setup, learnt.network.reuse
    cache = Cache(setup)
    rows = cache.point_map.meter_points
    is_voltage = np.array([setup.points[k].quantity == "voltage" for k in rows])
    values = image.values.copy()
    values[rows[is_voltage]] = reuse.bounds[1, is_voltage] - 1e-4
    *_, after = run_cycle(cache, replace(image, values=values), state, learnt, now_s)
    assert after.network.estimated_s == now_s


def test_a_violation_is_mended_as_soon_as_without():
    counts = []
    for kind in (Loop, Restless):
        loop = just_settled()
        loop.__class__ = kind
        loop.strike("source_voltage", value=1.02)
        counts.append(sum(loop.step().truth.total_violation_pu > 0 for _ in range(15)))
        assert loop.has_corrected()
    assert 0 < counts[0] <= counts[1]


@pytest.mark.parametrize(
    ("kind", "element", "details", "reason"),
    [
        ("blocked", SITE, {}, Reason.SITE_BLOCKED),
        ("open", "switch.0", {}, Reason.TOPOLOGY_CHANGED),
        ("uncommanded_move", "trafo.0", {"value": 1}, Reason.WAITING),
        ("local", "trafo.0", {}, Reason.SETTLED),
        ("meter_bad", "bus.1", {}, Reason.SETTLED),
    ],
)
def test_any_other_news_ends_it_at_once(kind, element, details, reason):
    loop = just_settled()
    loop.cycle()
    assert stood(loop)
    loop.strike(kind, element, **details)
    loop.field.advance(loop.field.now_s + 30)
    step = loop.cycle()
    assert step.decision.reason is reason
    assert loop.learnt.network.estimated_s == step.time_s


def test_with_no_voltage_meter_left_it_holds_as_soon_as_without():
    cycles = []
    for kind in (Loop, Restless):
        loop = just_settled()
        loop.__class__ = kind
        loop.strike("meter_bad", quantity="voltage")
        cycles.append([each.reason for each in loop.run(20)].index(Reason.TOO_LITTLE_DATA))
    assert cycles[0] == cycles[1]


def test_a_pause_ends_it_at_once():
    image, state, learnt, now_s = reusing_cycle()
    paused = state.with_pause(True)
    decision, *_ = run_cycle(Cache(site("feeder").setup), image, paused, learnt, now_s)
    assert decision.reason is Reason.PAUSED and not decision.heartbeat


def test_it_outlasts_a_restart_but_not_a_reload_with_other_rules():
    image, state, learnt, now_s = reusing_cycle()
    state = STATE.validate_json(STATE.dump_json(state))
    learnt = LEARNT.validate_json(LEARNT.dump_json(learnt))
    decision, _, after = run_cycle(Cache(site("feeder").setup), image, state, learnt, now_s)
    assert decision.reason is Reason.SETTLED and after.network.estimated_s < now_s
    stricter = tuned(site("feeder"), limits={"margin_pu": 0.025}).setup
    decision, *_ = run_cycle(Cache(stricter), image, state, learnt, now_s)
    assert decision.reason is Reason.CORRECTING


def test_no_estimate_is_reused_while_a_current_is_near_the_interlock():
    loop = just_settled()
    rated_kva = {"trafo.0": 20_000, "trafo.1": 10_000}  # the lines are less loaded
    branches, port_kva = loop.field.setup.network.branches, loop.field.truth.solution.port_kva
    loads = (
        abs(port_kva[branches.ports(branches.index[n])]).max() / rated_kva[n] for n in rated_kva
    )
    limits = {"block_current_ratio": 1.1 * max(loads)}
    loop.cache = Cache(tuned(loop.field.site, limits=limits).setup)
    for _ in range(12):
        assert loop.step().decision.heartbeat and not stood(loop)


def test_a_band_of_reactive_power_is_watched_in_every_cycle():
    loop = Loop(site("banded"))
    loop.settle()
    assert all(loop.step().time_s == loop.learnt.network.estimated_s for _ in range(12))
