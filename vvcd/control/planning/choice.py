"""One cycle's searches. Generators come first, since they don't wear: they act a quarter of the way
into the margin, and taps and banks halfway. Whichever acts then aims for the whole margin.

Each acts for the limits if that helps by more than noise. If not, what falls short is conceded, and
it may still act to save, so long as it makes none of that worse.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.planning.infeasible_steps import past_infeasible_steps
from vvcd.control.planning.margins import tolerating
from vvcd.control.planning.noise import is_beyond_noise, prices_of_noise_kw
from vvcd.control.planning.switching_sequence import SequenceSearch
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.safeguards import clear_of_jumps, without_more_unbalance
from vvcd.optimization.search import Search

NEGLIGIBLE_PU = 1e-7  # weighted


class Choice(NamedTuple):
    problem: Problem  # that both are judged by
    tuned: Candidate  # with only the generators moved
    target: Candidate
    infeasible_steps: Mapping[int, int] = {}  # by device: the way of a large step that is not safe


def choose(
    search: Search,
    problem: Problem,
    at_once: Problem,
    switching: SequenceSearch,
    aim: Candidate | None,
    margin_pu: float,
    is_afresh: bool,
    least_steps: Floats | None = None,
) -> Choice:
    """`at_once` has the ranges for a violation, which can't wait for a bank to discharge.

    `aim` is an earlier target, to start from. A tap or bank moves for a saving only if it is
    `least_steps` from its best position, by way and variable.
    """
    present = switching.present
    least_steps = np.ones((2, len(present.x))) if least_steps is None else least_steps
    tuned = _tune_generators(search, problem, present)
    limits = tolerating(problem.limits, tuned.voltages_pu, margin_pu / 2)
    is_short = limits.violation_pu(tuned.flow, tuned.voltages_pu) > NEGLIGIBLE_PU
    problem = replace(at_once if is_short else problem, limits=limits)

    def placed(problem: Problem) -> tuple[Problem, Candidate]:
        problem, best = _place_steps(search, problem, tuned, aim, is_short, is_afresh, least_steps)
        if np.array_equal(best.x, present.x):
            return problem, best
        # Unbalance may grow for the voltage limits' sake, and for nothing else.
        was_pu, then_pu = (limits.total_violation_pu(each.voltages_pu) for each in (present, best))
        if then_pu >= was_pu:
            problem, best = without_more_unbalance(search, problem, present, best)
        return problem, clear_of_jumps(search, problem, best)[1]

    problem, target, given_up = past_infeasible_steps(switching, problem, placed)
    if has_same_positions(problem, target, tuned):
        tuned = target
    tuned, target = (problem.judge(each.x, each.flow) for each in (tuned, target))
    return Choice(problem, tuned, target, given_up)


def has_same_positions(problem: Problem, one: Candidate, other: Candidate) -> bool:
    return np.array_equal(one.x[problem.is_discrete], other.x[problem.is_discrete])


def _tune_generators(search: Search, problem: Problem, present: Candidate) -> Candidate:
    start = problem.nearest_allowed(present)
    if start.violation_pu > NEGLIGIBLE_PU:
        tuned = search.refine(problem, start)
        if tuned is start or is_beyond_noise(problem.limits, start, tuned):
            return tuned
        problem = replace(problem, limits=problem.limits.conceding(start.flow))
    return search.refine(problem, problem.judge(start.x, start.flow))


def _place_steps(
    search: Search,
    problem: Problem,
    tuned: Candidate,
    aim: Candidate | None,
    is_short: bool,
    is_afresh: bool,
    least_steps: Floats,
) -> tuple[Problem, Candidate]:
    def best_of(problem: Problem, aim: Candidate | None = None) -> Candidate:
        unmoved = start = problem.judge(tuned.x, tuned.flow)
        if aim and np.array_equal(problem.rounded(aim.x), aim.x):
            start = min(start, problem.judge(aim.x, aim.flow), key=lambda each: each.value_kw)
        best = (
            search.cold(problem, start)
            if is_afresh
            else search.warm(problem, start, start is unmoved)
        )
        return unmoved if has_same_positions(problem, best, unmoved) else best

    if is_short:
        noise_kw = prices_of_noise_kw(search.modeller.near(problem, tuned.flow), problem, tuned)
        wary = replace(problem, move_cost_kw=problem.move_cost_kw + noise_kw)
        target = best_of(wary, aim)
        if not has_same_positions(problem, target, tuned):
            return wary, target
        problem = replace(problem, limits=problem.limits.conceding(tuned.flow))
    target = best_of(problem)
    steps = (target.x - tuned.x) * problem.controls.is_stepped
    is_slight = (steps != 0) & (np.abs(steps) < np.where(steps > 0, *least_steps))
    if not is_slight.any():
        return problem, target
    is_held = problem.controls.is_stepped & (is_slight | (steps == 0))
    problem = problem.holding(is_held)
    return problem, best_of(problem) if steps[~is_held].any() else problem.judge(
        tuned.x, tuned.flow
    )
