"""The relaxation of a whole network, island by island."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count
from math import inf, isfinite

import numpy as np

from vvcd.arrays import Floats
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.relaxation.formulation import Formulation
from vvcd.optimization.relaxation.junctions import Junctions
from vvcd.optimization.relaxation.stars import FIXED, Star, live_stars
from vvcd.optimization.relaxation.tree import Tree

SecondsLeft = Callable[[], float]

_ROUNDINGS = 8  # dives per island: one can end in a blind alley, or far above the bound
_ROUNDING_GAP = 0.005  # of the bound; the paper's worst from its LP start
_DIVES_PER_REPORT = 50


class Forest:
    """A tree for each island. Their losses add up, and so do their bounds."""

    def __init__(
        self,
        problem: Problem,
        first: Candidate,
        bounds_pu: Floats,
        seconds_left: SecondsLeft,
    ) -> None:
        """`bounds_pu` is the tier of the voltage limits to meet."""
        islands = _islands(problem)
        self._seconds_left, self._size = seconds_left, len(islands)
        junctions = Junctions.of(problem, first, bounds_pu)
        self._unplanted = (
            Tree(Formulation(problem, first, junctions, stars), first.x, seconds_left)
            for stars in islands
        )
        self._trees: list[Tree] = []

    @property
    def bound_kw(self) -> float:
        """inf where the limits can't be met, and -inf where nothing is known."""
        bounds_kw = [tree.bound_kw for tree in self._trees]
        if inf in bounds_kw:
            return inf
        return sum(bounds_kw) if len(bounds_kw) == self._size else -inf

    @property
    def has_settings(self) -> bool:
        """For every island."""
        return sum(tree.best is not None for tree in self._trees) == self._size

    def search(self, integer: bool, report: Callable[[str], None]) -> None:
        while len(self._trees) < self._size and self._may_go_on():
            report(f"relaxing part {len(self._trees) + 1} of {self._size}")
            self._trees.append(next(self._unplanted))
        for tree in self._trees * _ROUNDINGS:
            if tree.gap_kw > _ROUNDING_GAP * abs(tree.bound_kw) and self._may_go_on():
                report(f"rounding; the loss is at least {self.bound_kw:.6g} kW")
                tree.dive()
        if integer:
            self._branch(report)

    def solution(self, reference: Floats) -> Floats:
        x = reference.copy()
        for tree in self._trees:
            found = tree.solution()
            x[list(found)] = list(found.values())
        return x

    def _branch(self, report: Callable[[str], None]) -> None:
        reported_kw = inf
        for dives in count():
            gap_kw = sum(tree.gap_kw for tree in self._trees)
            if not (gap_kw and self._may_go_on()):
                return
            if gap_kw < reported_kw / 2 or dives % _DIVES_PER_REPORT == 0:
                gap = f"{gap_kw:.3g} kW of gap left" if isfinite(gap_kw) else "no settings yet"
                report(f"branching; the loss is at least {self.bound_kw:.6g} kW, with {gap}")
                reported_kw = gap_kw
            max(self._trees, key=lambda tree: tree.gap_kw).dive()

    def _may_go_on(self) -> bool:
        has_failed = any(not isfinite(tree.bound_kw) for tree in self._trees)
        return not has_failed and self._seconds_left() > 0


def _islands(problem: Problem) -> list[list[Star]]:
    """Parts that meet only at a source, whose voltage is given, don't affect each other."""
    circuit = problem.circuit
    if circuit.network.exchange:  # which counts a shunt at a source's bus too
        return [list(live_stars(problem))]
    of_junction, of_variable = problem.controls.islands
    of_port = np.where(
        circuit.port_junction < circuit.topology.unknowns, of_junction[circuit.port_junction], -1
    )
    islands = defaultdict(list)
    for star in live_stars(problem):
        label = of_port[star.ports].max() if star.variable == FIXED else of_variable[star.variable]
        islands[label].append(star)
    return list(islands.values())
