"""One cycle's searches. Generators come first, since they don't wear: they act a quarter of the way
into the margin, and taps and banks halfway. Whichever acts then aims for the whole margin.

Each acts for the limits if that helps by more than noise. If not, what falls short is conceded, and
it may still act to save, so long as it makes none of that worse.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vvcd.control.planning.margins import tolerating
from vvcd.control.planning.noise import is_beyond_noise, prices_of_noise_kw
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.safeguards import safeguard
from vvcd.optimization.search import Search

NEGLIGIBLE_PU = 1e-7  # weighted


class Choice(NamedTuple):
    problem: Problem  # that both are judged by
    tuned: Candidate  # with only the generators moved
    target: Candidate


def choose(
    search: Search,
    problem: Problem,
    at_once: Problem,
    present: Candidate,
    margin_pu: float,
    is_afresh: bool,
) -> Choice:
    """`at_once` has the ranges for a violation, which can't wait for a bank to discharge."""
    tuned = _tune_generators(search, problem, present)
    limits = tolerating(problem.limits, tuned.voltages_pu, margin_pu / 2)
    is_short = limits.violation_pu(tuned.flow, tuned.voltages_pu) > NEGLIGIBLE_PU
    problem = replace(at_once if is_short else problem, limits=limits)
    problem, target = _place_steps(search, problem, tuned, is_short, is_afresh)
    if not np.array_equal(target.x, present.x):
        _, target = safeguard(search, problem, present, target)
    if has_same_positions(problem, target, tuned):
        tuned = target
    return Choice(problem, *(problem.judge(each.x, each.flow) for each in (tuned, target)))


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
    search: Search, problem: Problem, tuned: Candidate, is_short: bool, is_afresh: bool
) -> tuple[Problem, Candidate]:
    def best_of(problem: Problem) -> Candidate:
        start = problem.judge(tuned.x, tuned.flow)
        best = search.cold(problem, start) if is_afresh else search.warm(problem, start, True)
        return start if has_same_positions(problem, best, start) else best

    if is_short:
        noise_kw = prices_of_noise_kw(search.modeller.near(problem, tuned.flow), problem, tuned)
        wary = replace(problem, move_cost_kw=problem.move_cost_kw + noise_kw)
        target = best_of(wary)
        if not has_same_positions(problem, target, tuned):
            return wary, target
        problem = replace(problem, limits=problem.limits.conceding(tuned.flow))
    return problem, best_of(problem)
