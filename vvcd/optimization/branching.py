"""Whole steps for the discrete variables of one part of the model, by branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.optimization.quadratic import QuadraticProgram

_WHOLE = 1e-5
_GAP_SHARE = 1e-3  # of the value, which matters only where limits can't be met


@dataclass(order=True)
class _Box:
    bound_kw: float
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
        """The best steps found in about `budget` solves. A tie goes to the anchor."""
        if np.abs(self.fraction[self.is_discrete]).max(initial=0) < _WHOLE:
            stay = self.is_discrete
            self._dive(_Box(-np.inf, np.where(stay, 0, low), np.where(stay, 0, high)), [])
        boxes = [_Box(-np.inf, low, high)]
        while boxes and boxes[0].bound_kw < self.cutoff_kw and not should_stop():
            self._dive(heapq.heappop(boxes), boxes)
            if self.solves >= budget:
                break
        return self.best

    def _dive(self, box: _Box, boxes: list[_Box]) -> None:
        low, high = box.low, box.high
        while found := self.program.minimise(low, high, self.cutoff_kw):
            self.solves += 1
            steps, value_kw = found
            on_grid = steps + self.fraction
            off = np.abs(on_grid - np.round(on_grid)) * (self.is_discrete & (high > low))
            if off.max() < _WHOLE:
                self.best = steps
                self.cutoff_kw = value_kw - max(self.gap_kw, _GAP_SHARE * value_kw)
                return
            k = int(np.argmax((off >= _WHOLE) * (0.2 + off) * self.influence))
            below = np.floor(on_grid[k]) - self.fraction[k]
            lower, upper = _Box(value_kw, low, high.copy()), _Box(value_kw, low.copy(), high)
            lower.high[k], upper.low[k] = max(below, low[k]), min(below + 1, high[k])
            nearer, farther = (lower, upper) if steps[k] - below < 0.5 else (upper, lower)
            heapq.heappush(boxes, farther)
            low, high = nearer.low, nearer.high
        self.solves += 1
