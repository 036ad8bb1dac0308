"""A linear program: written term by term, then solved again and again by HiGHS's dual simplex."""

from dataclasses import dataclass, field
from math import inf

import highspy
import numpy as np
from scipy import sparse

from vvcd.arrays import Floats, Ints, Sparse

Terms = list[tuple[int, complex]]  # column, coefficient; only real parts reach the program

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it would discard the basis, and can misjudge rows as small as these
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge starts anew after each cut
}
_UNCERTAINTY = 1e-5  # how far the checked bound may fall short of the solver's optimum
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Result:
    bound: float  # on the cost: inf if the program is infeasible, -inf if nothing is known
    values: Floats | None = None


def scaled(terms: Terms, factor: complex) -> Terms:
    return [(column, coefficient * factor) for column, coefficient in terms]


@dataclass
class Draft:
    """Every column needs a finite range."""

    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    cost: Terms = field(default_factory=list)
    rows: list[Terms] = field(default_factory=list)
    row_ends: list[tuple[float, float]] = field(default_factory=list)

    def add_column(self, low: float, high: float) -> int:
        self.low.append(low)
        self.high.append(high)
        return len(self.low) - 1

    def add_row(self, terms: Terms, low: float = -inf, high: float = inf) -> None:
        self.rows.append(terms)
        self.row_ends.append((low, high))

    def matrix(self, rows: list[Terms]) -> Sparse:
        row = np.repeat(np.arange(len(rows)), [len(terms) for terms in rows])
        column = np.array([column for terms in rows for column, _ in terms], int)
        values = np.array([value for terms in rows for _, value in terms], complex).real
        return sparse.csr_array((values, (row, column)), shape=(len(rows), len(self.low)))


class Program:
    """Nothing that HiGHS says is taken on trust: a warm start can end "optimal" above the optimum.

    For any multipliers y on the rows, cost·x = y·(A x) + (cost − y A)·x, and each term has a least
    value within its row's or column's range. Their sum is a bound, whatever error is in y.
    """

    def __init__(self, draft: Draft) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self.columns = size = len(draft.low)
        self._ends = np.array([draft.low, draft.high])
        self._costs = draft.matrix([draft.cost]).toarray()[0]
        self._highs.addVars(size, *self._ends)
        self._highs.changeColsCost(size, np.arange(size), self._costs)
        self._matrix, self._row_ends = sparse.csr_array((0, size)), np.zeros((2, 0))
        self.add_rows(draft.matrix(draft.rows), *np.array(draft.row_ends).reshape(-1, 2).T)

    def add_rows(self, matrix: Sparse, low: Floats, high: Floats) -> None:
        self._highs.addRows(
            len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._row_ends = np.hstack([self._row_ends, [low, high]])

    def set_ranges(self, columns: Ints, low: Floats, high: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, low, high)
        self._ends[:, columns] = low, high

    def solve(self, seconds: float) -> Result:
        if (self._ends[0] > self._ends[1]).any():
            return Result(inf)
        if seconds <= 0:
            return Result(-inf)
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock adds up
        result, is_sound = self._run()
        if not is_sound:
            highs.clearSolver()  # a fresh basis usually ends numerical trouble
            result, _ = self._run()
        return result

    def _run(self) -> tuple[Result, bool]:
        """The result, and whether it bears out what the solver claims."""
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            solution, claimed = highs.getSolution(), highs.getObjectiveValue()
            bound = self._least(self._costs, np.array(solution.row_dual))
            is_sound = bound >= claimed - _UNCERTAINTY * max(abs(claimed), 1)
            return Result(bound, np.array(solution.col_value)), is_sound
        if status == highspy.HighsModelStatus.kInfeasible:
            # With no cost, a bound above zero is a contradiction.
            is_proven = self._least(0 * self._costs, np.array(highs.getDualRay()[2])) > 0
            return Result(inf if is_proven else -inf), is_proven
        return Result(-inf), status == highspy.HighsModelStatus.kTimeLimit

    def _least(self, costs: Floats, multipliers: Floats) -> float:
        row_ends = np.where(multipliers > 0, *self._row_ends)
        is_usable = np.isfinite(row_ends)
        reduced = costs - (multipliers * is_usable) @ self._matrix
        by_rows = multipliers[is_usable] * row_ends[is_usable]
        terms = np.r_[by_rows, reduced * np.where(reduced > 0, *self._ends)]
        return float(terms.sum() - _ROUNDING * np.abs(terms).sum())
