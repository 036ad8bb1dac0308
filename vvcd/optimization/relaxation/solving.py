"""Shares out the time, solves the relaxation, and says what its result is worth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite

import numpy as np

from vvcd.arrays import Floats
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.relaxation.forest import Forest, SecondsLeft
from vvcd.optimization.relaxation.refusals import check_applies
from vvcd.optimization.search import Search

_POLISH_SHARE = 0.15  # of the time, left for the caller
_MOST_POLISH_S = 5.0
_POWER_FLOW_ERROR = 1e-6  # of the loss; taken off the bound

_IMPOSSIBLE = (
    "the relaxation proves that no settings meet all the limits, so there is no lower bound; "
    "these are the settings with the least violation that was found"
)
_NO_TIME = "the time limit came before the relaxation was solved, so there is no lower bound"
_UNSOLVED = "the relaxation is too ill-conditioned to solve, so there is no lower bound"
_UNFINISHED = "the time limit ended the relaxation; its bound holds, and more time may raise it"
_UNROUNDED = "the relaxation gave no whole positions within the limits, so start auto stood in"


@dataclass(frozen=True, eq=False)
class Relaxed:
    x: Floats
    lower_bound_kw: float | None  # on the loss of every setting that meets the limits
    notes: tuple[str, ...] = ()


def relax(
    problem: Problem,
    first: Candidate,
    integer: bool,
    seconds_left: SecondsLeft,
    report: Callable[[str], None],
) -> Relaxed:
    """With `integer` the search goes on to the optimum; without, it ends once it has rounded."""
    check_applies(problem)
    own_seconds_left = _less(seconds_left, min(_POLISH_SHARE * seconds_left(), _MOST_POLISH_S))
    search = Search(should_stop=lambda: seconds_left() <= 0)
    default = cache(lambda: search.cold(problem, first))
    if isfinite(seconds_left()):
        default()  # while there is time, so that there are good settings whenever it ends

    forest, aimed = _searched(problem, first, integer, own_seconds_left, report)
    bound_kw = float(min(forest.bound_kw, _present_loss_kw(problem, first)))
    notes = _notes(bound_kw, aimed.has_settings, own_seconds_left() <= 0)

    if integer or not aimed.has_settings:
        # Loops and loose cones can mislead the relaxation, so it has to match the default.
        x = aimed.solution(reference=default().x)
        replayed = problem.attempt(problem.rounded(x), default().flow)
        if replayed is None or default().beats(search.refine(problem, replayed)):
            x = default().x
    else:
        x = aimed.solution(reference=first.x)
    if not isfinite(bound_kw):
        return Relaxed(x, None, notes)
    return Relaxed(x, bound_kw - _POWER_FLOW_ERROR * abs(bound_kw), notes)


def _searched(
    problem: Problem,
    first: Candidate,
    integer: bool,
    seconds_left: SecondsLeft,
    report: Callable[[str], None],
) -> tuple[Forest, Forest]:
    """One for the bound, within the limits, and one for the settings, within any margin too."""
    tiers = problem.limits.bounds_pu
    forest = aimed = Forest(problem, first, tiers[:2], seconds_left)
    if len(tiers) > 2:
        half_s = seconds_left() / 2 if isfinite(seconds_left()) else 0
        aimed = Forest(problem, first, tiers[-2:], _less(seconds_left, half_s))
        aimed.search(integer, lambda text: report("looking for settings within the margin"))
    forest.search(integer, report)
    return forest, aimed


def _present_loss_kw(problem: Problem, first: Candidate) -> float:
    """inf unless within limits. Parallel taps that are out of step lie outside the relaxation."""
    if not np.array_equal(np.clip(problem.origin, problem.low, problem.high), problem.origin):
        return inf
    limits = problem.limits
    flow = problem.circuit.solve(problem.present, problem.loading, first.flow)
    voltages_pu = limits.voltage_excess_pu(limits.voltages_pu(flow))[:2]
    is_within = (voltages_pu <= 0).all() and (limits.current_excess_kva(flow) <= 0).all()
    return flow.loss_kw if is_within and not limits.shortfall_pu(flow) else inf


def _notes(bound_kw: float, has_settings: bool, is_out_of_time: bool) -> tuple[str, ...]:
    if bound_kw == inf:
        return (_IMPOSSIBLE,)
    if bound_kw == -inf:
        return (_NO_TIME if is_out_of_time else _UNSOLVED,)
    if is_out_of_time:
        return (_UNFINISHED,)
    return () if has_settings else (_UNROUNDED,)


def _less(seconds_left: SecondsLeft, reserve_s: float) -> SecondsLeft:
    return lambda: seconds_left() - max(reserve_s, 0)
