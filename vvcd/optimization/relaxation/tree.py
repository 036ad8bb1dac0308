"""Branch and cut on one island.

HiGHS's own integer search takes no cuts on demand. This one halves ranges of positions, which a
warm dual simplex follows in a few pivots, and its bound is true whenever it is stopped.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.optimization.relaxation.cones import Cones
from vvcd.optimization.relaxation.formulation import Formulation
from vvcd.optimization.relaxation.program import Program

_GAP = 1e-4  # the paper's
_WHOLE = 1e-3  # of a step
_CUT_ROUNDS = 60


@dataclass(frozen=True, order=True)
class Box:
    """A range of positions for each choice, as indices, and the program's optimum within it."""

    bound_kw: float
    low: Ints = field(compare=False)
    high: Ints = field(compare=False)
    places: Floats = field(compare=False)
    kvars: Floats = field(compare=False)


class Tree:
    def __init__(
        self, model: Formulation, origin: Floats, seconds_left: Callable[[], float]
    ) -> None:
        """Solves the continuous relaxation. Choices that make no difference stay near `origin`."""
        self._model, self._seconds_left = model, seconds_left
        self._program = Program(model.draft)
        self._cones = Cones(self._program, model.cones)
        self._choices = list(model.choices.values())
        sizes = np.array([len(choice.weights) for choice in self._choices], int)
        self._weights = np.array([w for choice in self._choices for w in choice.weights], int)
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._index = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[self._owner]
        self._lowest = np.array([choice.positions[0] for choice in self._choices], float)
        self._idle = np.round(origin[list(model.choices)] - self._lowest)

        self.best: Box | None = None  # with whole positions
        self._closed_kw = inf  # the least bound of the boxes that need no more work
        self._open: list[Box] = []
        if root := self._solved(Box(-inf, 0 * sizes, sizes - 1, self._idle, np.zeros(0))):
            self._open.append(root)

    @property
    def bound_kw(self) -> float:
        """inf where the limits can't be met, and -inf where nothing is known."""
        return min(self._closed_kw, self._open[0].bound_kw if self._open else inf)

    @property
    def gap_kw(self) -> float:
        """What more search could add to the bound: 0 once it is complete."""
        if not self._open or self._is_pruned(self._open[0].bound_kw):
            return 0.0
        return (self.best.bound_kw if self.best else inf) - self._open[0].bound_kw

    def solution(self) -> dict[int, float]:
        """By variable; empty until one with whole positions is found."""
        box, model = self.best, self._model
        if box is None:
            return {}
        variables = [*model.choices, *model.generators]
        return dict(zip(variables, [*(self._lowest + box.places), *box.kvars], strict=True))

    def dive(self) -> None:
        """From the most promising box, follows the better half down to whole positions."""
        box = heapq.heappop(self._open)
        while not self._is_pruned(box.bound_kw):
            if self._seconds_left() <= 0:
                heapq.heappush(self._open, box)
                return
            if (split := self._split(box)) is None:
                break
            halves = sorted(filter(None, map(self._solved, _halves(box, *split))))
            if not halves:
                return
            box = halves[0]
            for other in halves[1:]:
                heapq.heappush(self._open, other)
        self._close(box.bound_kw)

    def _split(self, box: Box) -> tuple[int, int] | None:
        """A choice, and the last place of its lower half; None where the box is settled."""
        whole = np.round(box.places).astype(int)
        fractional = np.flatnonzero(np.abs(box.places - whole) > _WHOLE)
        if len(fractional):
            return fractional[0], int(box.places[fractional[0]])
        # Whole on average may still be a mix of positions, so each is pinned to be sure.
        is_point = np.array_equal(box.low, box.high)
        pinned = box if is_point else self._solved(replace(box, low=whole, high=whole))
        if pinned and (self.best is None or pinned.bound_kw < self.best.bound_kw):
            self.best = pinned
        if is_point or self._is_pruned(box.bound_kw):
            return None
        widest = int((box.high - box.low).argmax())
        return widest, min(whole[widest], box.high[widest] - 1)

    def _solved(self, box: Box) -> Box | None:
        """With its own optimum for its parent's. None closes it, with the bound that is known."""
        allowed = (box.low[self._owner] <= self._index) & (self._index <= box.high[self._owner])
        self._program.set_ranges(self._weights, np.zeros(len(allowed)), allowed.astype(float))
        rounds_left = _CUT_ROUNDS
        while True:
            rounds_left -= 1
            result = self._program.solve(self._seconds_left())
            box = replace(box, bound_kw=max(box.bound_kw, result.bound * self._model.cost_unit_kw))
            if result.values is None or self._is_pruned(box.bound_kw):
                self._close(box.bound_kw)
                return None
            if not rounds_left or not self._cones.cut_off(result.values):
                return self._read(box, result.values)

    def _read(self, box: Box, values: Floats) -> Box:
        places = np.array([choice.place(values) for choice in self._choices], float)
        return replace(
            box,
            places=np.clip(np.where(np.isnan(places), self._idle, places), box.low, box.high),
            kvars=values[list(self._model.generators.values())] * self._model.base_kva,
        )

    def _is_pruned(self, bound_kw: float) -> bool:
        best = self.best
        return best is not None and bound_kw >= best.bound_kw - _GAP * abs(best.bound_kw) - 1e-9

    def _close(self, bound_kw: float) -> None:
        self._closed_kw = min(self._closed_kw, bound_kw)


def _halves(box: Box, choice: int, last: int) -> tuple[Box, Box]:
    high, low = box.high.copy(), box.low.copy()
    high[choice], low[choice] = last, last + 1
    return replace(box, high=high), replace(box, low=low)
