"""Whole steps for the discrete variables of one part of the model, by branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.optimization.quadratic import QuadraticProgram

_WHOLE = 1e-5
_GAP_SHARE = 1e-3  # of the value, which matters only where limits can't be met
_PLUNGE_SHARE = 0.3  # of the gap: a dive goes on while it is this near the most promising box


@dataclass(order=True)
class _Box:
    """Ranges for the steps, and the model's best within them with no step whole."""

    bound_kw: float
    steps: Floats = field(compare=False)
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)


@dataclass
class Branching:
    """Each dive fixes the devices one by one; the next starts from the most promising box left."""

    program: QuadraticProgram
    is_discrete: Bools
    fraction: Floats  # the anchor's own distance above the grid
    influence: Floats  # by variable: the more, the sooner it is fixed
    gap_kw: float  # a better answer must be better by this
    best: Floats | None = None
    cutoff_kw: float = np.inf
    solves: int = 0

    def search(
        self, low: Floats, high: Floats, budget: int, should_stop: Callable[[], bool]
    ) -> Floats | None:
        """The best steps found in one dive and about `budget` solves. A tie goes to the anchor."""
        if np.abs(self.fraction).max(initial=0) < _WHOLE:
            for box in self._bounded(
                np.where(self.is_discrete, 0, low), np.where(self.is_discrete, 0, high)
            ):
                self._accept(box)
        boxes = self._bounded(low, high)
        while boxes and boxes[0].bound_kw < self.cutoff_kw and not should_stop():
            self._dive(heapq.heappop(boxes), boxes)
            if self.solves >= budget:
                break
        return self.best

    def _dive(self, box: _Box, boxes: list[_Box]) -> None:
        may_leave = bool(boxes) and self.best is not None
        while (k := self._to_fix(box)) is not None:
            below = np.floor(box.steps[k] + self.fraction[k]) - self.fraction[k]
            high, low = box.high.copy(), box.low.copy()
            high[k], low[k] = max(below, box.low[k]), min(below + 1, box.high[k])
            children = sorted(self._bounded(box.low, high) + self._bounded(low, box.high))
            if not children:
                return
            box = children[0]
            for other in children[1:]:
                heapq.heappush(boxes, other)
            if may_leave and boxes:
                lowest_kw = boxes[0].bound_kw
                if box.bound_kw > lowest_kw + _PLUNGE_SHARE * (self.cutoff_kw - lowest_kw):
                    heapq.heappush(boxes, box)
                    return
        self._accept(box)

    def _to_fix(self, box: _Box) -> int | None:
        on_grid = box.steps + self.fraction
        off = np.abs(on_grid - np.round(on_grid)) * (self.is_discrete & (box.high > box.low))
        scores = (off >= _WHOLE) * (0.2 + off) * self.influence
        return int(scores.argmax()) if scores.any() else None

    def _bounded(self, low: Floats, high: Floats) -> list[_Box]:
        """The box, unless it can't beat the best so far."""
        self.solves += 1
        found = self.program.minimise(low, high, self.cutoff_kw)
        return [_Box(found[1], found[0], low, high)] if found else []

    def _accept(self, box: _Box) -> None:
        self.best = box.steps
        self.cutoff_kw = box.bound_kw - max(self.gap_kw, _GAP_SHARE * box.bound_kw)
