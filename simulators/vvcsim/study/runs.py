"""A study on made-up days or on curves: each under each controller."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import gcd
from pathlib import Path

import numpy as np

from vvcd.config.loader import Site
from vvcsim.profiles import DAY_S, STEP_S, read_curves
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import CONTROLLERS, Controller
from vvcsim.study.results import Day, Study
from vvcsim.study.runner import TICK_S, WARM_UP_S, Runner, in_automatic, make_field
from vvcsim.study.samples import Run
from vvcsim.study.spans import Outline, Progress, Span, span_days

_DAY_TICKS = DAY_S // TICK_S


def run_study(
    site: Site,
    scenario: Scenario,
    progress: Progress = lambda *_: None,
    controllers: Mapping[str, type[Controller]] = CONTROLLERS,
) -> Study:
    """In this process."""
    return DaysOutline(site, scenario, controllers).run_here(progress)


@dataclass(frozen=True)
class _Stretch(Span):
    """Of one day or of the curves, under one controller."""

    day: str
    controller: str
    kind: type[Controller]
    first_tick: int
    ticks: int
    ticks_per_sample: int

    def identity(self) -> bytes:
        return repr(self).encode()

    def run(self, site: Site, scenario: Scenario, progress: Progress) -> Run:
        if not scenario.curves:
            scenario = scenario.model_copy(update={"days": [self.day]})
        offset_s, what = self.first_tick * TICK_S, f"{self.day}: {self.controller}"
        field = make_field(site, scenario, offset_s)
        field.local.settle(lambda: field.truth, field.hour)
        field.place({})
        runner = Runner(self.kind(field))
        runner.warm_up(WARM_UP_S, is_first=True)
        runner.run(self.ticks * TICK_S, lambda share: progress(what, share))
        return runner.result().condensed(self.ticks_per_sample)


class DaysOutline(Outline):
    def __init__(
        self,
        site: Site,
        scenario: Scenario,
        controllers: Mapping[str, type[Controller]] = CONTROLLERS,
    ) -> None:
        self.site, self.scenario, self.warnings = in_automatic(site), scenario, list[str]()
        self._days: list[str] = list(dict.fromkeys(scenario.days))
        self._start_s, ticks = 0.0, _DAY_TICKS
        if scenario.curves:
            profile, self.warnings = read_curves(
                Path(scenario.curves), site.setup.network.injectors
            )
            self._days, self._start_s = [profile.name], float(profile.times_s[0])
            ticks = max(round(profile.duration_s / TICK_S), 1)
        length = span_days(ticks / _DAY_TICKS) * _DAY_TICKS
        self._ticks_per_sample = 1 if ticks <= length else gcd(ticks, STEP_S // TICK_S)
        self._spans = [
            _Stretch(day, name, kind, first, min(length, ticks - first), self._ticks_per_sample)
            for name, kind in controllers.items()
            for day in self._days
            for first in range(0, ticks, length)
        ]
        self.weights = [each.ticks * each.kind.effort for each in self._spans]

    def span(self, number: int) -> Span:
        return self._spans[number]

    def joined(self, outcomes: Sequence[Run]) -> Study:
        days, step_s = [], self._ticks_per_sample * TICK_S
        for day in self._days:
            parts = defaultdict(list)
            for span, run in zip(self._spans, outcomes, strict=True):
                if span.day == day:
                    parts[span.controller].append(run)
            runs = {name: Run.joined(own) for name, own in parts.items()}
            count = len(next(iter(runs.values())).loss_kw)
            days.append(Day(day, self._start_s + step_s * np.arange(count), step_s, runs))
        return Study(self.site, self.scenario, days, self.warnings)
