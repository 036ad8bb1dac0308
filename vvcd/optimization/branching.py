"""Whole steps for the discrete variables of one part of the model, by branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from math import floor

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
    steps: Floats | None = field(compare=False)  # None until solved; the bound may then rise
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
            fixed = (np.where(self.is_discrete, 0, end) for end in (low, high))
            for box in self._solved(_Box(-np.inf, None, *fixed)):
                self._accept(box)
        boxes = self._solved(_Box(-np.inf, None, low, high))
        while boxes and boxes[0].bound_kw < self.cutoff_kw and not should_stop():
            if (box := heapq.heappop(boxes)).steps is not None:
                self._dive(box, boxes)
            elif solved := self._solved(box):
                heapq.heappush(boxes, solved[0])
            if self.solves >= budget:
                break
        return self.best

    def _dive(self, box: _Box, boxes: list[_Box]) -> None:
        may_leave = bool(boxes) and self.best is not None
        while (k := self._to_fix(box)) is not None:
            near, far = self._halves(box, k)
            children = self._solved(near)
            if children and children[0].bound_kw <= far.bound_kw:
                children.append(far)
            elif not (children := sorted(children + self._solved(far))):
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

    def _halves(self, box: _Box, k: int) -> list[_Box]:
        """The nearer first. The curvature bounds each, which spares most far ones a solve."""
        assert box.steps is not None
        step, fraction = box.steps.item(k), self.fraction.item(k)
        below = floor(step + fraction) - fraction
        high, low = box.high.copy(), box.low.copy()
        high[k], low[k] = max(below, box.low[k]), min(below + 1, box.high[k])
        stiffness_kw = self.program.least_curvatures_kw.item(k) / 2
        return sorted(
            _Box(box.bound_kw + stiffness_kw * (end.item(k) - step) ** 2, None, *ends)
            for end, ends in ((high, (box.low, high)), (low, (low, box.high)))
        )

    def _to_fix(self, box: _Box) -> int | None:
        assert box.steps is not None
        on_grid = box.steps + self.fraction
        off = np.abs(on_grid - np.rint(on_grid)) * (self.is_discrete & (box.high > box.low))
        scores = (off >= _WHOLE) * (0.2 + off) * self.influence
        return k if scores[k := int(scores.argmax())] else None

    def _solved(self, box: _Box) -> list[_Box]:
        """The box, unless it can't beat the best so far."""
        if box.bound_kw >= self.cutoff_kw:
            return []
        self.solves += 1
        found = self.program.minimise(box.low, box.high, self.cutoff_kw)
        return [_Box(found[1], found[0], box.low, box.high)] if found else []

    def _accept(self, box: _Box) -> None:
        self.best = box.steps
        self.cutoff_kw = box.bound_kw - max(self.gap_kw, _GAP_SHARE * box.bound_kw)
