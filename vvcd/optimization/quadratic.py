"""Minimises one part of the model with its variables continuous."""

import daqp
import numpy as np

from vvcd.arrays import Floats
from vvcd.optimization.cuts import CUT_TOLERANCE, SLACK_UNIT_PU, Cuts
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.optimization.parts import Part
from vvcd.optimization.problem import cost_of_moving

_MAX_SLACK_PRICE = 1e4  # enough to outweigh the scaled cost; more only spoils the conditioning
_LEAST_CURVATURE = 1e-5  # the solver needs a definite Hessian
_MAX_ROUNDS = 40
_INFINITY = 1e30
_SOFT = 8  # the solver's flag for a row that may be left at a price


class QuadraticProgram:
    """`away` is the anchor's distance from the present settings, which move costs count from."""

    def __init__(self, part: Part, move_cost_kw: Floats, away: Floats) -> None:
        self._size, hessian = len(part.variables), part.island.convex_hessian
        steepest_kw = np.abs(part.gradient).max(), hessian.max(), 1e-3 * move_cost_kw.max()
        self._unit_kw = unit_kw = max(*steepest_kw, 1e-9)
        self._hessian, self._gradient = hessian / unit_kw, part.gradient / unit_kw
        self._slack_price = min(PENALTY_KW_PER_PU * SLACK_UNIT_PU / unit_kw, _MAX_SLACK_PRICE)
        self._priced = np.flatnonzero(move_cost_kw.any(axis=0))
        self._move_prices, self._away = move_cost_kw[:, self._priced] / unit_kw, away[self._priced]
        self._cuts, self._part = Cuts(part), part
        self._solver: daqp.Model | None = None
        self._upper = self._lower = np.zeros(self._size)
        self._duals = np.zeros(0)  # of the last solve, but for the cuts'

    @property
    def anchor_value_kw(self) -> float:
        violation = np.array([self._part.violation_pu / SLACK_UNIT_PU])
        return self._value_kw(np.zeros(self._size), violation)

    @property
    def least_curvatures_kw(self) -> Floats:
        return self._part.island.least_curvatures

    def minimise(
        self, low: Floats, high: Floats, cutoff_kw: float = np.inf
    ) -> tuple[Floats, float] | None:
        """The best steps and their value; None if that is above the cutoff, or the solver fails."""
        for _ in range(_MAX_ROUNDS):
            solution = self._solve(low, high)
            if solution is None:
                return None
            steps = np.minimum(np.maximum(solution[: self._size], low), high)
            slacks = np.maximum(solution[self._size :], 0)
            value_kw = self._value_kw(steps, slacks)
            if value_kw >= cutoff_kw:
                return None
            if not self._cuts.separate(steps, slacks):
                break
            self._solver = None
        return steps, value_kw

    def _value_kw(self, steps: Floats, slacks: Floats) -> float:
        value = self._gradient.dot(steps) + self._hessian.dot(steps).dot(steps) / 2
        if len(self._priced):
            value += cost_of_moving(self._move_prices, self._away + steps[self._priced]).sum()
        # What is left in a slack at the solver's tolerance would outweigh real differences.
        value += self._slack_price * sum(each for each in slacks.tolist() if each > CUT_TOLERANCE)
        return float(value) * self._unit_kw

    def _solve(self, low: Floats, high: Floats) -> Floats | None:
        for is_warm in (True, False):  # a warm start can cycle where a cold one doesn't
            solver = self._solver or self._set_up(low, high, is_warm)
            self._lower[: self._size], self._upper[: self._size] = low, high
            solver.update(bupper=self._upper, blower=self._lower)
            solution, _, status, found = solver.solve()
            if status > 0:
                first_cut = len(self._upper) - len(self._cuts.slack)
                self._solver, self._duals = solver, found["lam"][:first_cut]
                self._cuts.note_solve(found["lam"][first_cut:])
                return np.asarray(solution)
            self._solver = None
        return None

    def _set_up(self, low: Floats, high: Floats, is_warm: bool) -> daqp.Model:
        """The variables are the steps, then the slacks.

        The rows are their bounds, a soft one that holds each priced variable at its present
        setting, and the cuts.
        """
        size, priced, cuts = self._size, len(self._priced), self._cuts
        total, count = size + cuts.slacks, priced + len(cuts.slack)
        prices = np.concatenate([self._gradient, np.full(cuts.slacks, self._slack_price)])
        hessian = np.zeros((total, total))
        hessian[:size, :size] = self._hessian
        hessian.flat[:: total + 1] += _LEAST_CURVATURE * np.maximum(prices, 1)
        rows = np.zeros((count, total))
        rows[np.arange(priced), self._priced] = 1
        rows[priced:, :size] = cuts.sensitivities
        rows[np.arange(priced, count), size + cuts.slack] = -1
        self._upper = np.concatenate([np.full(total, _INFINITY), -self._away, cuts.bounds])
        self._lower = np.full(total + count, -_INFINITY)
        soft = slice(total, total + priced)
        self._lower[size:total], self._lower[soft] = 0, -self._away
        senses = np.zeros(total + count, np.int32)
        senses[soft] = _SOFT
        self._lower[:size], self._upper[:size], duals = low, high, None
        if is_warm and len(self._duals):
            of_bounds, of_soft = np.split(self._duals, [len(self._duals) - priced])
            duals = np.concatenate(
                [of_bounds, np.zeros(total - len(of_bounds)), of_soft, cuts.duals]
            )
        solver = daqp.Model()
        solver.setup(hessian, prices, rows, self._upper, self._lower, senses, dual_start=duals)
        solver.settings = {"primal_tol": CUT_TOLERANCE / 10}
        if priced:
            weights = np.zeros((2, total + count))
            weights[:, soft], give = self._move_prices, np.full(total + count, 1 / _LEAST_CURVATURE)
            solver.soft_weights(rho_l=give, rho_u=give, w_u=weights[0], w_l=weights[1])
        return solver
