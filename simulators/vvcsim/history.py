"""The field's recent states, for readings that arrive late."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcsim.plants.plant import Conditions
from vvcsim.truth import Truth

_LEAST_STAY_S = 1e-3  # what a reading has seen was there before the commands that followed it


@dataclass(eq=False)
class Moment:
    """It is solved only if something asks for it."""

    since_s: float
    conditions: Conditions
    positions: list[float]  # as the devices show them
    solve: Callable[[Conditions], tuple[Truth, Floats]]

    @cached_property
    def solved(self) -> tuple[Truth, Floats]:
        """The truth, and what each meter should read."""
        return self.solve(self.conditions)


class History:
    def __init__(self) -> None:
        self._moments: list[Moment] = []
        self.read_s = float("-inf")  # when it was last read

    @property
    def latest(self) -> Moment | None:
        return self._moments[-1] if self._moments else None

    def add(self, moment: Moment, kept_s: float) -> None:
        moment.since_s = max(moment.since_s, self.read_s + _LEAST_STAY_S)
        first = self._index(moment.since_s - kept_s)
        self._moments = [*(m for m in self._moments[first:] if m.since_s < moment.since_s), moment]

    def at(self, time_s: float) -> Moment:
        """The first one has always been."""
        return self._moments[self._index(time_s)]

    def among(self, times_s: Floats) -> Iterator[tuple[Moment, Bools]]:
        """Each moment, with the times that fall in it."""
        index = self._index(times_s)
        return ((self._moments[k], index == k) for k in np.unique(index))

    def _index(self, time_s: Floats | float) -> Any:
        starts_s = [moment.since_s for moment in self._moments]
        return np.maximum(np.searchsorted(starts_s, time_s, side="right") - 1, 0)
