"""One optimisation, by any of the methods and from any of the starts."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.search import Search

Method = Literal["sb-dcd", "dcd", "milp"]
Start = Literal["auto", "current", "lp"]


@dataclass(frozen=True)
class Answer:
    before: Candidate
    after: Candidate
    iterations: int
    lower_bound_kw: float | None = None
    notes: tuple[str, ...] = ()


def solve(
    problem: Problem,
    method: Method = "sb-dcd",
    start: Start = "auto",
    seconds_left: Callable[[], float] = lambda: inf,
    report: Callable[[str], None] = lambda progress: None,
) -> Answer:
    search = Search("dcd" if method == "dcd" else "sb-dcd", lambda: seconds_left() <= 0)
    before = problem.judge(problem.origin, problem.circuit.solve(problem.present, problem.loading))
    first = problem.nearest_allowed(before)
    lower_bound_kw = None
    notes: tuple[str, ...] = ()

    if method == "milp" or start == "lp":
        from vvcd.optimization.relaxation.solving import relax  # HiGHS is slow to import

        relaxed = relax(problem, first, method == "milp", seconds_left, report)
        lower_bound_kw, notes = relaxed.lower_bound_kw, relaxed.notes
        replayed = problem.attempt(problem.rounded(relaxed.x), first.flow)
        after = search.polish(problem, search.refine(problem, replayed or first))
    elif start == "auto":
        after = search.cold(problem, first)
    else:
        after = search.polish(problem, first)

    after = first if first.beats(after) else after
    if before.beats(after) and _is_in_range(problem):
        after = before  # parallel taps that are out of step may do better than any common position
    return Answer(before, after, search.iterations, lower_bound_kw, notes)


def _is_in_range(problem: Problem) -> bool:
    return bool(np.all((problem.low <= problem.origin) & (problem.origin <= problem.high)))
