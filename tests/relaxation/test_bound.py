"""The bound, against exhaustive search on the true power flow."""

from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest

from tests.relaxation.networks import (
    FEATURES,
    RADIAL,
    Feeder,
    feasible,
    problem_of,
    random_feeder,
    relaxed,
)
from vvcd.optimization.methods import solve

SEEDS = range(2)


@cache
def searched(seed, feature):
    problem = problem_of(random_feeder(seed, feature))
    return problem, feasible(problem)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("feature", FEATURES)
def test_the_bound_never_exceeds_the_optimum_and_milp_reaches_it(feature, seed):
    problem, candidates = searched(seed, feature)
    rounded, answer = relaxed(problem, integer=False), solve(problem, "milp")
    assert 0 < rounded.lower_bound_kw <= answer.lower_bound_kw <= candidates[0].cost_kw
    assert answer.lower_bound_kw <= answer.after.cost_kw <= 1.001 * candidates[0].cost_kw
    assert answer.after.violation_pu == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("feature", RADIAL)
def test_on_a_radial_network_the_bound_is_tight_and_the_rounding_good(feature, seed):
    problem, candidates = searched(seed, feature)
    best_kw, slack = candidates[0].cost_kw, 0.005 if feature == "zip loads" else 0.0005
    assert relaxed(problem).lower_bound_kw >= (1 - slack) * best_kw
    start = problem.evaluate(problem.rounded(relaxed(problem, integer=False).x))
    assert start.value_kw <= 1.005 * best_kw


@pytest.mark.parametrize("feature", FEATURES)
def test_narrowed_ranges_and_held_devices_are_covered_too(feature):
    problem, candidates = searched(0, feature)
    rng = np.random.default_rng(1)
    for k in rng.integers(len(candidates), size=3):
        x = candidates[k].x
        reach = problem.step * rng.integers(2, size=(2, len(x)))
        narrow = problem.within(x - reach[0], x + reach[1])
        inside = [c for c in candidates if np.all((narrow.low <= c.x) & (c.x <= narrow.high))]
        result = relaxed(narrow)
        assert np.allclose(narrow.rounded(result.x), result.x, atol=0.01)
        assert result.lower_bound_kw <= inside[0].cost_kw
        if feature in RADIAL:
            assert result.lower_bound_kw >= 0.995 * inside[0].cost_kw


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("drift", [0, 0.05])
@pytest.mark.parametrize("export_kw", [0, 6000])
def test_a_rating_counts_on_both_sides_of_a_tap(side, drift, export_kw):
    def with_rating(rating_a):
        feeder = Feeder(0)
        feeder.tap(0, 1, side, drift=drift, rating_a=rating_a)
        feeder.load(1, complex(3000 - export_kw, 1000))
        return problem_of(feeder)

    currents = [np.abs(c.flow.port_currents).max() for c in feasible(with_rating(np.inf))]
    least_a = min(currents) / (np.sqrt(3) * 10)
    enough = with_rating(1.0005 * least_a)
    assert relaxed(enough).lower_bound_kw <= feasible(enough)[0].cost_kw
    assert relaxed(with_rating(0.9995 * least_a)).lower_bound_kw is None


def clock_that_stops_at(reading):
    readings = count()
    return lambda: 100.0 if next(readings) < reading else 0.0


def test_the_bound_holds_wherever_the_time_limit_strikes():
    problem, candidates = searched(1, "meshed")
    bounds_kw = []
    for reading in count(0, 2):
        result = relaxed(problem, seconds_left=clock_that_stops_at(reading))
        assert np.allclose(problem.rounded(result.x), result.x, atol=0.01)
        bounds_kw.append(result.lower_bound_kw or -np.inf)
        if not result.notes:
            break
        assert "time limit" in result.notes[0]
    assert bounds_kw == sorted(bounds_kw)
    assert len(set(bounds_kw)) >= 4
    assert bounds_kw[-1] <= candidates[0].cost_kw


@pytest.mark.parametrize("integer", [False, True])
def test_settings_keep_a_margin_but_the_bound_covers_those_that_do_not(integer):
    _, candidates = searched(0, "radial")
    problem = problem_of(random_feeder(0), margin_pu=0.025)
    result = relaxed(problem, integer)
    replayed = problem.evaluate(problem.rounded(result.x))
    assert replayed.violation_pu == 0
    assert result.lower_bound_kw <= candidates[0].cost_kw < 0.995 * replayed.cost_kw


def test_the_meters_offsets_shift_the_limits():
    problem, candidates = searched(0, "radial")
    offsets_pu = np.full(len(problem.limits.offsets_pu), 0.02)
    shifted = replace(problem, limits=replace(problem.limits, offsets_pu=offsets_pu))
    best_kw = feasible(shifted)[0].cost_kw
    assert candidates[0].cost_kw < relaxed(shifted).lower_bound_kw <= best_kw


def test_parallel_taps_that_do_better_out_of_step_do_not_break_the_bound():
    feeder = Feeder(0, source_pu=1.03)
    feeder.tap(0, 1, initial=-1)
    feeder.tap(0, 1, initial=-2)
    feeder.line(1, end := feeder.bus(), impedance=0.06 + 0.01j)
    feeder.load(end, 6000 + 1000j)
    answer = solve(problem_of(feeder), "milp")
    assert list(answer.after.flow.settings) == [-1, -2]
    assert answer.after.violation_pu == 0
    assert answer.lower_bound_kw <= answer.after.cost_kw


def test_islands_add_up():
    feeder = Feeder(4)
    for busbar in (1, feeder.bus()):
        feeder.tap(0, busbar)
        feeder.bank(feeder.grow(busbar, 3)[-1])
    feeder.grow(0, 2)
    problem, progress = problem_of(feeder), []
    result = relaxed(problem, report=progress.append)
    best_kw = feasible(problem)[0].cost_kw
    assert 0.9995 * best_kw <= result.lower_bound_kw <= best_kw
    assert any("part 3 of" in text for text in progress)
