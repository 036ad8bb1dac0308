"""One span of a history: what was recorded, and each controller at the same loads."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import chain, groupby, pairwise
from math import ceil

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.config.loader import Site
from vvcd.control.site.exchange import bands_in_force
from vvcd.errors import ConvergenceError
from vvcd.network.devices import SteppedDevice
from vvcsim.plants.plant import Conditions
from vvcsim.profiles import DAY_S, STEP_S
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import Maker
from vvcsim.study.estimates import Estimates, Excerpt
from vvcsim.study.results import RECORDED, Day
from vvcsim.study.runner import TICK_S, WARM_UP_S, Runner, make_field
from vvcsim.study.samples import Run, sample
from vvcsim.study.spans import Progress, Span
from vvcsim.world import World


@dataclass(frozen=True, eq=False)
class _Step:
    """From one sample to the next, or at that sample's loads if a gap follows."""

    time_s: float
    local_s: float
    start: Conditions
    end: Conditions
    recorded: tuple[float, ...]
    gap_s: float  # before it


@dataclass(eq=False)
class Played:
    days: list[Day] = field(default_factory=list)  # the recorded runs have no operations yet
    times_s: list[Floats] = field(default_factory=list)  # by day, on the export's steady clock
    left_out: Counter[str] = field(default_factory=Counter)  # samples, by why
    by_power_alone: int = 0


@dataclass(frozen=True, eq=False)
class Replay(Span):
    """Its excerpt begins earlier, for the screening to learn from, and ends a sample later."""

    excerpt: Excerpt
    own: range  # of the excerpt's samples
    step_s: int
    offset_s: float  # from the start of the study, for the scenario's faults
    controllers: Mapping[str, Maker]

    def identity(self) -> bytes:
        excerpt = self.excerpt
        rest = (excerpt.has_tag, self.own, self.step_s, self.offset_s, self.controllers)
        arrays = (excerpt.times_s, excerpt.local_s, excerpt.values)
        return b"".join([repr(rest).encode(), *(each.tobytes() for each in arrays)])

    def run(self, site: Site, scenario: Scenario, progress: Progress) -> Played:
        played, times_s = Played(), self.excerpt.times_s[self.own]
        players = {
            name: _Player(site, scenario, kind, self.step_s, self.offset_s)
            for name, kind in self.controllers.items()
        }
        all_steps = self._steps(self._solved(site, scenario, played))
        for number, own in groupby(all_steps, lambda each: each.local_s // DAY_S):
            steps, name = list(own), str(date(1970, 1, 1) + timedelta(number))
            for step in steps:
                progress(name, float(np.searchsorted(times_s, step.time_s) / len(times_s)))
                for player in players.values():
                    player.play(step)
            runs = {each: player.result() for each, player in players.items()}
            runs[RECORDED] = Run.of([each.recorded for each in steps], np.zeros(0))
            local_s = np.array([each.local_s for each in steps])
            played.days.append(Day(name, local_s, self.step_s, runs))
            played.times_s.append(np.array([each.time_s for each in steps]))
        return played

    def _solved(self, site: Site, scenario: Scenario, played: Played) -> Iterator[_Step]:
        """The estimates, solved by the same engine as the controllers' runs, to compare."""
        world = World(site, scenario, np.random.default_rng(scenario.seed))
        bands = bands_in_force(site.setup, {})
        for number, each in enumerate(Estimates(site.setup, self.excerpt)):
            if number < self.own.start:
                continue
            if isinstance(found := each.found, str):
                played.left_out[found] += number in self.own
                continue
            played.by_power_alone += each.is_by_power_alone and number in self.own
            try:
                row = sample(world.solve(found), bands)
            except ConvergenceError:
                played.left_out["no_convergence"] += number in self.own
            else:
                yield _Step(each.time_s, each.local_s, found, found, row, 0.0)

    def _steps(self, solved: Iterator[_Step]) -> Iterator[_Step]:
        step_s, last_s, end_s = self.step_s, -np.inf, self.excerpt.times_s[self.own[-1]]
        for now, following in pairwise(chain(solved, [None])):
            if now is None or now.time_s > end_s:
                return
            is_followed = following and following.time_s - now.time_s < 1.5 * step_s
            gap_s = now.time_s - last_s - step_s
            gap_s, last_s = gap_s if gap_s >= step_s / 2 else 0.0, now.time_s
            yield replace(
                now, end=following.start if following and is_followed else now.start, gap_s=gap_s
            )


class _Player:
    """One controller through all steps. After a gap it has time to settle, which isn't counted."""

    def __init__(
        self, site: Site, scenario: Scenario, kind: Maker, step_s: int, offset_s: float
    ) -> None:
        self._field = make_field(site, scenario, offset_s, step_s / ceil(step_s / STEP_S))
        self._kind, self._step_s = kind, step_s
        self._runner: Runner | None = None

    def play(self, step: _Step) -> None:
        warm_up_s = ceil(min(step.gap_s, WARM_UP_S) / self._step_s) * self._step_s
        self._follow(step, warm_up_s)
        self._runner = runner = self._runner or self._start(step)
        runner.warm_up(warm_up_s, is_first=step.gap_s == np.inf)
        runner.run(self._step_s)

    def result(self) -> Run:
        """Since the last one."""
        assert self._runner
        return self._runner.result().condensed(self._step_s // TICK_S)

    def _follow(self, step: _Step, warm_up_s: float) -> None:
        def demand(time_s: float) -> tuple[Complexes, float]:
            share, start, end = (
                np.clip((time_s - step.local_s) / self._step_s, 0, 1),
                step.start,
                step.end,
            )
            return (
                start.drawn_kva + share * (end.drawn_kva - start.drawn_kva),
                float(start.source_scale + share * (end.source_scale - start.source_scale)),
            )

        field = self._field
        field.start_s = step.local_s - warm_up_s - (self._runner.now_s if self._runner else 0)
        field.world.demand.recorded, field.switched = demand, step.start.closed

    def _start(self, step: _Step) -> Runner:
        field = self._field
        devices = zip(field.setup.network.devices, step.start.settings.tolist(), strict=True)
        field.place({each.name: at for each, at in devices if isinstance(each, SteppedDevice)})
        field.advance(0.0)
        return Runner(self._kind(field))
