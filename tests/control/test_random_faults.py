"""The short form of `benchmarks.fault_campaign`."""

import pytest

from benchmarks.campaign.runs import Run
from benchmarks.fault_campaign import BREACHES, at_period, site_of
from tests.control.loops import tuned

RUNS = [
    *(("unbalanced", seed, 400) for seed in range(2)),
    *(("feeder", seed, 400) for seed in range(3, 5)),
    *((name, 8, 400) for name in ("installed", "shown", "unread", "regcontrols", "banded")),
    ("relays", 8, 600),  # it commands seldom
    ("twin", 6, 500),
    ("unbalanced-slow", 7, 1000),  # this lasts 33 hours, so budgets slide
]


@pytest.mark.parametrize(("case", "seed", "cycles"), RUNS)
def test_nothing_is_breached(case, seed, cycles):
    result = Run(site_of(case), seed).run(cycles)
    assert [each for each in result.breaches if each[0] in BREACHES] == []
    assert result.counts["cycles"] == cycles and result.counts["commands"] >= 5
    assert len(result.reasons) >= 10


def test_advisory_mode_writes_nothing_whatever_happens():
    run = Run(tuned(site_of("twin"), control={"mode": "advisory"}), seed=1)
    result = run.run(500)
    assert run.field.record.writes == [] and result.reasons["saving"] > 0


@pytest.mark.parametrize(
    ("case", "seed", "cycles"),
    [
        pytest.param("banded", 26004, 506, id="a ramp counts from no late meter"),
        pytest.param("B_R", 26068, 316, id="noise is no sign that a step has been read"),
    ],
)
def test_late_readings_mislead_no_quick_cycle(case, seed, cycles):
    result = Run(at_period(case, 2), seed).run(cycles)
    assert [each for each in result.breaches if each[0] in BREACHES] == []


def test_a_relays_run_of_steps_is_read_before_anything_else_moves():
    """Earlier in this run, a plant's move would make a retuned relay step into a violation."""
    result = Run(at_period("regcontrols", 10), seed=27085).run(135)
    assert result.counts["commands"] >= 5 and result.breaches == []


@pytest.mark.parametrize(
    ("period_s", "seed", "cycles"),
    [
        pytest.param(60, 30087, 280, id="while it is handed back"),
        pytest.param(2, 31172, 380, id="while it is taken again"),
    ],
)
def test_no_move_provokes_a_retuned_relay(period_s, seed, cycles):
    result = Run(at_period("relays", period_s), seed).run(cycles)
    assert result.counts["commands"] >= 1 and result.breaches == []


def test_an_unread_relay_is_seen_to_follow_after_an_own_step_that_went_unseen():
    run = Run(at_period("unread", 30), seed=31114)
    result = run.run(170)
    assert result.breaches == [] and run.field.truth.total_violation_pu == 0
