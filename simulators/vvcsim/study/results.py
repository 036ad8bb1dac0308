"""What a study gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.config.loader import Site
from vvcd.network.devices import SteppedDevice
from vvcsim.retuning.settings import Retuning
from vvcsim.scenario import Scenario
from vvcsim.study.samples import Run

RECORDED = "recorded"


@dataclass(frozen=True, eq=False)
class Day:
    name: str
    times_s: Floats  # of its samples, from a midnight
    step_s: float  # that each stands for
    runs: dict[str, Run]

    @staticmethod
    def joined(name: str, days: Sequence["Day"]) -> "Day":
        runs = {each: Run.joined([day.runs[each] for day in days]) for each in days[0].runs}
        return Day(name, np.concatenate([day.times_s for day in days]), days[0].step_s, runs)


@dataclass(frozen=True)
class Coverage:
    """Of a historian's export."""

    file: str
    hours: float
    left_out_hours: dict[str, float]  # by why
    gaps: int


@dataclass(frozen=True, eq=False)
class Study:
    site: Site
    scenario: Scenario
    days: list[Day]
    warnings: list[str]
    coverage: Coverage | None = None
    retuning: Retuning | None = None

    @property
    def stepped(self) -> list[SteppedDevice]:
        return [each for each in self.site.setup.network.devices if isinstance(each, SteppedDevice)]

    @property
    def periods(self) -> list[Day]:
        """To show one by one: made-up days, or a history as a whole."""
        first, last = self.days[0].name, self.days[-1].name
        name = first if first == last else f"{first} to {last}"
        return [Day.joined(name, self.days)] if self.coverage else self.days
