"""Minimises one part of the model with its variables continuous.

Thousands of limits reach the solver as a few cuts. Limits that answer to the same devices form a
group with one slack variable t, and a cut says that t is at least the sum of some of the group's
excesses. Cuts are added until each t covers its group.
"""

import daqp
import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.optimization.model import Part
from vvcd.optimization.problem import cost_of_moving

_SLACK_UNIT_PU = 1e-3
_BACK_OFF_PU = 1e-6  # aim this far inside, so that the true power flow lands inside too
_MAX_SLACK_PRICE = 1e4  # enough to outweigh the scaled cost; more only spoils the conditioning
_SLACK_CURVATURE = 1e-5  # of its price; the solver needs a definite Hessian
_LEAST_CURVATURE = 1e-5
_MAX_GROUPS = 48
_MAX_ROUNDS = 40
_CUT_TOLERANCE = 2e-6
_CUT_SHARE = 1e-3
_INFINITY = 1e30


class QuadraticProgram:
    """`away` is the anchor's distance from the present settings, which move costs count from."""

    def __init__(self, part: Part, move_cost_kw: Floats, away: Floats) -> None:
        self._size = size = len(part.variables)
        steepest = np.abs(part.gradient).max(), np.abs(part.hessian).max(), move_cost_kw.min()
        self._unit_kw = unit_kw = max(*steepest, 1e-9)
        values, vectors = np.linalg.eigh(part.hessian / unit_kw)
        self._hessian = (vectors * np.maximum(values, _LEAST_CURVATURE)) @ vectors.T
        self._gradient = part.gradient / unit_kw
        self._slack_price = min(PENALTY_KW_PER_PU * _SLACK_UNIT_PU / unit_kw, _MAX_SLACK_PRICE)
        self._priced = np.flatnonzero(move_cost_kw.any(axis=0))
        self._move_prices, self._away = move_cost_kw[:, self._priced] / unit_kw, away[self._priced]

        # A limit that the anchor already meets is never asked to be met by more.
        backed_off = part.excess_pu + _BACK_OFF_PU * part.weights
        excess_pu = np.where(part.excess_pu <= 0, np.minimum(backed_off, 0), backed_off)
        self._excess, self._slopes = excess_pu / _SLACK_UNIT_PU, part.slopes_pu / _SLACK_UNIT_PU
        self._group = np.full(len(excess_pu), -1)
        self._group_of_pattern: dict[bytes, int] = {}
        self._cuts: list[tuple[int, Floats, float]] = []
        self._solver: daqp.Model | None = None
        self._upper = self._lower = np.zeros(size)
        self._slacks = 0
        violations = np.maximum(part.excess_pu, 0).sum(keepdims=True) / _SLACK_UNIT_PU
        self.anchor_value_kw = self._value_kw(np.zeros(size), violations)

    def minimise(
        self, low: Floats, high: Floats, cutoff_kw: float = np.inf
    ) -> tuple[Floats, float] | None:
        """The best steps and their value; None if that is above the cutoff, or the solver fails."""
        for _ in range(_MAX_ROUNDS):
            solution = self._solve(low, high)
            if solution is None:
                return None
            steps = np.clip(solution[: self._size], low, high)
            slacks = np.maximum(solution[len(solution) - self._slacks :], 0)
            value_kw = self._value_kw(steps, slacks)
            if value_kw >= cutoff_kw:
                return None
            if not self._add_cuts(steps, slacks):
                break
        return steps, value_kw

    def _value_kw(self, steps: Floats, slacks: Floats) -> float:
        value = (self._gradient + self._hessian @ steps / 2) @ steps
        if len(self._priced):
            value += cost_of_moving(self._move_prices, self._away + steps[self._priced]).sum()
        # What is left in a slack at the solver's tolerance would outweigh real differences.
        return (
            float(value + self._slack_price * slacks[slacks > _CUT_TOLERANCE].sum()) * self._unit_kw
        )

    def _solve(self, low: Floats, high: Floats) -> Floats | None:
        for _ in range(2):
            solver = self._solver or self._set_up()
            self._lower[: self._size], self._upper[: self._size] = low, high
            solver.update(bupper=self._upper, blower=self._lower)
            solution, _, status, _ = solver.solve()
            if status > 0:
                self._solver = solver
                return np.asarray(solution)
            self._solver = None  # a warm start can cycle where a cold one doesn't
        return None

    def _set_up(self) -> daqp.Model:
        """The variables are the steps, then what each priced one's move costs, then the slacks."""
        size, priced = self._size, len(self._priced)
        self._slacks = min(len(self._group_of_pattern), _MAX_GROUPS)
        dearest = self._move_prices.max(axis=0)
        up, down = self._move_prices / dearest
        prices = np.r_[dearest, np.full(self._slacks, self._slack_price)]
        total = size + len(prices)
        hessian = np.diag(np.r_[np.zeros(size), np.maximum(_SLACK_CURVATURE * prices, 1e-5)])
        hessian[:size, :size] = self._hessian

        rows = np.zeros((2 * priced + len(self._cuts), total))
        moves = np.arange(priced)
        rows[moves, self._priced], rows[priced + moves, self._priced] = up, -down
        rows[moves, size + moves] = rows[priced + moves, size + moves] = -1
        for row, (group, slopes, _) in zip(rows[2 * priced :], self._cuts, strict=True):
            row[:size], row[size + priced + group] = slopes, -1
        cut_bounds = [-excess for _, _, excess in self._cuts]
        self._upper = np.r_[
            np.full(total, _INFINITY), -up * self._away, down * self._away, cut_bounds
        ]
        self._lower = np.full(len(self._upper), -_INFINITY)
        self._lower[size + priced : total] = 0
        solver = daqp.Model()
        solver.setup(hessian, np.r_[self._gradient, prices], rows, self._upper, self._lower)
        solver.settings = {"primal_tol": _CUT_TOLERANCE / 10}
        return solver

    def _add_cuts(self, steps: Floats, slacks: Floats) -> bool:
        excess = self._excess + self._slopes @ steps
        over = np.flatnonzero(excess > _CUT_TOLERANCE / 2)
        if not len(over):
            return False
        groups = self._groups(over)
        uncovered = np.bincount(groups, excess[over], _MAX_GROUPS)
        uncovered[: len(slacks)] -= (1 + _CUT_SHARE) * slacks
        short = np.flatnonzero(uncovered > _CUT_TOLERANCE)
        for group in short:
            rows = over[groups == group]
            worst = rows[np.argmax(excess[rows])]
            self._cuts.append((group, self._slopes[rows].sum(axis=0), self._excess[rows].sum()))
            if len(rows) > 1 and (group >= len(slacks) or slacks[group] < excess[worst]):
                self._cuts.append((group, self._slopes[worst], self._excess[worst]))
        if len(short):
            self._solver = None
        return bool(len(short))

    def _groups(self, rows: Ints) -> Ints:
        new = rows[self._group[rows] < 0]
        if len(new):
            slopes = self._slopes[new]
            half = np.abs(slopes).max(axis=1, keepdims=True) / 2
            patterns = np.packbits(np.hstack([slopes > half, slopes < -half]), axis=1)
            distinct, which = np.unique(patterns.view(f"V{patterns.shape[1]}"), return_inverse=True)
            known = self._group_of_pattern
            numbers = [known.setdefault(each.tobytes(), len(known)) for each in distinct]
            self._group[new] = np.array(numbers)[which.ravel()] % _MAX_GROUPS
        return self._group[rows]
