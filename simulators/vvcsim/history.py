"""The field's recent states, for readings that arrive late."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

from vvcd.arrays import Floats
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

    def _index(self, time_s: float) -> int:
        return max(bisect_right(self._moments, time_s, key=attrgetter("since_s")) - 1, 0)
