"""Minimises one part of the model with its variables continuous.

Thousands of limits reach the solver as a few cuts. Limits that answer to the same devices form a
group with one slack variable t, and a cut says that t is at least the sum of some of the group's
excesses. Cuts are added until each t covers its group.
"""

import daqp
import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.optimization.parts import Part
from vvcd.optimization.problem import cost_of_moving

_SLACK_UNIT_PU = 1e-3
_BACK_OFF_PU = 1e-6  # aim this far inside, so that the true power flow lands inside too
_NEAR_PU = 0.003  # limits this near get their cuts at once
_MAX_SLACK_PRICE = 1e4  # enough to outweigh the scaled cost; more only spoils the conditioning
_LEAST_CURVATURE = 1e-5  # the solver needs a definite Hessian
_MAX_GROUPS = 48
_MAX_ROUNDS = 40
_CUT_TOLERANCE = 2e-6
_CUT_SHARE = 1e-3
_INFINITY = 1e30


class _Cuts:
    """Each cut reads sensitivities·steps − t[slack] ≤ bound, in the slacks' unit."""

    def __init__(self, part: Part) -> None:
        self._part = part
        # A limit that the anchor already meets is never asked to be met by more.
        self._headroom_pu = part.headroom_pu - _BACK_OFF_PU
        self._headroom_pu[(self._headroom_pu < 0) & (part.headroom_pu >= 0)] = 0
        self._rise_pu, self._fall_pu = (
            self._headroom_pu[::2].min(axis=0),
            self._headroom_pu[1::2].min(axis=0),
        )
        self._slack_of_group: dict[int, int] = {}
        self.slack: list[int] = []
        self.sensitivities: list[Floats] = []
        self.bounds: list[float] = []
        tier, row, excess_pu = self._beyond(np.zeros(len(self._rise_pu)), _NEAR_PU)
        groups = self._groups(tier, row)
        for group in np.unique(groups).tolist():
            own = np.flatnonzero(groups == group)
            self._add(group, tier, row, own[[np.argmax(excess_pu[own])]])

    @property
    def slacks(self) -> int:
        return len(self._slack_of_group)

    def separate(self, steps: Floats, slacks: Floats) -> bool:
        """Adds the cuts that this solution breaks, and says whether there were any."""
        tier, row, excess_pu = self._beyond(self._part.sensitivities_pu @ steps, 0)
        if not len(row):
            return False
        groups, excess = (
            self._groups(tier, row),
            self._part.weights[tier, row] * excess_pu / _SLACK_UNIT_PU,
        )
        covered = np.zeros(_MAX_GROUPS)
        covered[list(self._slack_of_group)] = slacks
        uncovered = np.bincount(groups, excess, _MAX_GROUPS) - (1 + _CUT_SHARE) * covered
        short = np.flatnonzero(uncovered > _CUT_TOLERANCE)
        for group in short.tolist():
            own = np.flatnonzero(groups == group)
            self._add(group, tier, row, own)
            worst = own[[np.argmax(excess_pu[own])]]
            if len(own) > 1 and covered[group] < excess[worst[0]]:
                self._add(group, tier, row, worst)
        return bool(len(short))

    def _beyond(self, rises_pu: Floats, near_pu: float) -> tuple[Ints, Ints, Floats]:
        """The tier, row and excess of each limit that is broken, or nearly."""
        rows = np.flatnonzero(
            (rises_pu > self._rise_pu - near_pu) | (rises_pu < near_pu - self._fall_pu)
        )
        excess_pu = self._part.signs[:, None] * rises_pu[rows] - self._headroom_pu[:, rows]
        tier, which = np.nonzero(excess_pu > -near_pu)
        return tier, rows[which], excess_pu[tier, which]

    def _groups(self, tier: Ints, row: Ints) -> Ints:
        return (2 * self._part.families[row] + tier % 2) % _MAX_GROUPS

    def _add(self, group: int, tier: Ints, row: Ints, chosen: Ints) -> None:
        tier, row, part = tier[chosen], row[chosen], self._part
        weights = part.weights[tier, row] / _SLACK_UNIT_PU
        self.slack.append(self._slack_of_group.setdefault(group, self.slacks))
        self.sensitivities.append((weights * part.signs[tier]) @ part.sensitivities_pu[row])
        self.bounds.append(float(weights @ self._headroom_pu[tier, row]))


class QuadraticProgram:
    """`away` is the anchor's distance from the present settings, which move costs count from."""

    def __init__(self, part: Part, move_cost_kw: Floats, away: Floats) -> None:
        self._size, hessian = len(part.variables), part.island.convex_hessian
        steepest_kw = np.abs(part.gradient).max(), hessian.max(), 1e-3 * move_cost_kw.max()
        self._unit_kw = unit_kw = max(*steepest_kw, 1e-9)
        self._hessian, self._gradient = hessian / unit_kw, part.gradient / unit_kw
        self._slack_price = min(PENALTY_KW_PER_PU * _SLACK_UNIT_PU / unit_kw, _MAX_SLACK_PRICE)
        self._priced = np.flatnonzero(move_cost_kw.any(axis=0))
        self._move_prices, self._away = move_cost_kw[:, self._priced] / unit_kw, away[self._priced]
        self._cuts = _Cuts(part)
        self._solver: daqp.Model | None = None
        self._upper = self._lower = np.zeros(self._size)
        violation = np.array([part.violation_pu / _SLACK_UNIT_PU])
        self.anchor_value_kw = self._value_kw(np.zeros(self._size), violation)

    def minimise(
        self, low: Floats, high: Floats, cutoff_kw: float = np.inf
    ) -> tuple[Floats, float] | None:
        """The best steps and their value; None if that is above the cutoff, or the solver fails."""
        for _ in range(_MAX_ROUNDS):
            solution = self._solve(low, high)
            if solution is None:
                return None
            steps = np.minimum(np.maximum(solution[: self._size], low), high)
            slacks = np.maximum(solution[len(solution) - self._cuts.slacks :], 0)
            value_kw = self._value_kw(steps, slacks)
            if value_kw >= cutoff_kw:
                return None
            if not self._cuts.separate(steps, slacks):
                break
            self._solver = None
        return steps, value_kw

    def _value_kw(self, steps: Floats, slacks: Floats) -> float:
        value = (self._gradient + self._hessian @ steps / 2) @ steps
        if len(self._priced):
            value += cost_of_moving(self._move_prices, self._away + steps[self._priced]).sum()
        # What is left in a slack at the solver's tolerance would outweigh real differences.
        value += self._slack_price * (slacks @ (slacks > _CUT_TOLERANCE))
        return float(value) * self._unit_kw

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
        size, priced, cuts = self._size, len(self._priced), self._cuts
        dearest = self._move_prices.max(axis=0)
        up, down = self._move_prices / dearest
        prices = np.concatenate([self._gradient, dearest, np.full(cuts.slacks, self._slack_price)])
        total = len(prices)
        curvature = _LEAST_CURVATURE * np.maximum(prices, 1)
        curvature[:size] = _LEAST_CURVATURE
        hessian = np.diag(curvature)
        hessian[:size, :size] += self._hessian

        rows, moves = np.zeros((2 * priced + len(cuts.slack), total)), np.arange(priced)
        rows[moves, self._priced], rows[priced + moves, self._priced] = up, -down
        rows[moves, size + moves] = rows[priced + moves, size + moves] = -1
        if cuts.slack:
            rows[2 * priced :, :size] = cuts.sensitivities
            rows[np.arange(2 * priced, len(rows)), np.add(cuts.slack, size + priced)] = -1
        free = np.full(total, _INFINITY)
        self._upper = np.concatenate([free, -up * self._away, down * self._away, cuts.bounds])
        self._lower = np.full(len(self._upper), -_INFINITY)
        self._lower[size + priced : total] = 0
        solver = daqp.Model()
        solver.setup(hessian, prices, rows, self._upper, self._lower)
        solver.settings = {"primal_tol": _CUT_TOLERANCE / 10}
        return solver
