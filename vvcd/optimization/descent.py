"""Discrete coordinate descent: take the best single step, until none helps."""

from collections.abc import Callable

import numpy as np

from vvcd.arrays import Floats, sums_by
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.optimization.model import Modeller
from vvcd.optimization.parts import Part
from vvcd.optimization.problem import Candidate, Problem, cost_of_moving

BestStep = Callable[[Problem, Candidate], Candidate]

_DIRECTIONS = np.array([1.0, -1.0])

# How wrong the model may be about one step before SB-DCD can miss the move that DCD takes.
_CURVATURE_UNCERTAINTY = 0.25
_SLOPE_UNCERTAINTY = 0.04  # of each slope
_CROSS_UNCERTAINTY = 0.007  # of the device's largest slope, on every limit


def descend(
    problem: Problem, start: Candidate, best_step: BestStep, should_stop: Callable[[], bool]
) -> tuple[Candidate, int]:
    """Where it ends, and the number of moves that it made."""
    current, moves = start, 0
    while not should_stop():
        best = best_step(problem, current)
        if best is current:
            break
        current, moves = best, moves + 1
    return current, moves


def exhaustive_step(problem: Problem, current: Candidate) -> Candidate:
    """DCD, the paper's Section III: a power flow for every step that is within range."""
    best = current
    for variable, side in zip(*np.nonzero(_allowed(problem, current.x)), strict=True):
        trial = problem.attempt(_stepped(problem, current.x, variable, side), current.flow)
        if trial and trial.beats(best):
            best = trial
    return best


class RankedStep:
    """SB-DCD: the same choice, with a power flow only for steps that the model says could win."""

    def __init__(self, modeller: Modeller, least_gain_kw: float = 0) -> None:
        self._modeller, self._least_gain_kw = modeller, least_gain_kw

    def __call__(self, problem: Problem, current: Candidate) -> Candidate:
        allowed = _allowed(problem, current.x)
        if not allowed.any():
            return current
        model = self._modeller.near(problem, current.flow)
        away, prices = (current.x - problem.origin) / problem.step, problem.move_cost_kw
        hopes_kw = (
            cost_of_moving(prices, away + _DIRECTIONS[:, None]) - cost_of_moving(prices, away)
        ).T
        hopes_kw[~allowed] = np.inf
        for part in model.parts(problem, current, allowed[:, 0] | allowed[:, 1]):
            own = part.variables
            hopes_kw[own] += _best_case_kw(part, -self._least_gain_kw - hopes_kw[own])
        hopes_kw[hopes_kw > -self._least_gain_kw] = np.inf
        best = current
        for variable, side in (divmod(k, 2) for k in np.argsort(hopes_kw, axis=None)):
            if current.value_kw + hopes_kw[variable, side] >= best.value_kw - best.noise_kw / 2:
                break
            x = _stepped(problem, current.x, variable, side)
            trial = problem.attempt(x, model.predicted_voltages(current, x))
            if trial and trial.beats(best):
                best = trial
        return best


def _best_case_kw(part: Part, cutoffs_kw: Floats) -> Floats:
    """The least that the value could change, by variable and direction; or above its cutoff.

    Both directions go through the penalty itself: at its kinks no gradient can tell them apart.
    """
    island, curvature = part.island, part.island.hessian.diagonal() / 2
    changes_kw = np.outer(part.gradient, _DIRECTIONS) - PENALTY_KW_PER_PU * part.violation_pu
    changes_kw += (curvature - _CURVATURE_UNCERTAINTY * np.abs(curvature))[:, None]
    is_open = changes_kw <= cutoffs_kw
    if not len(own := np.flatnonzero(is_open.any(axis=1))):
        return changes_kw
    sensitivities = part.sensitivities_pu.T[own]
    doubts = _SLOPE_UNCERTAINTY * np.abs(sensitivities)
    doubts[:, : len(island.voltages)] += (
        _CROSS_UNCERTAINTY * island.largest_sensitivities_pu[own, None]
    )
    for sign in (1, -1):
        headroom_pu, weights = (
            each[part.signs == sign] for each in (part.headroom_pu, part.weights)
        )
        for side, direction in enumerate(_DIRECTIONS):
            rises_pu = sign * direction * sensitivities - doubts
            which, row = np.nonzero((rises_pu > headroom_pu.min(axis=0)) & is_open[own, side, None])
            beyond_pu = np.maximum(rises_pu[which, row] - headroom_pu.take(row, 1), 0)
            then_pu = sums_by(which, (weights.take(row, 1) * beyond_pu).sum(axis=0), len(own))
            changes_kw[own, side] += PENALTY_KW_PER_PU * then_pu
    return changes_kw


def _allowed(problem: Problem, x: Floats) -> np.ndarray:
    slack = 1e-9 * problem.step
    up, down = x + problem.step <= problem.high + slack, x - problem.step >= problem.low - slack
    return np.stack([up, down], axis=1)


def _stepped(problem: Problem, x: Floats, variable: int, side: int) -> Floats:
    moved = x.copy()
    moved[variable] += _DIRECTIONS[side] * problem.step[variable]
    return problem.rounded(moved)
