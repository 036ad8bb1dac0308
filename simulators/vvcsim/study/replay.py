"""A study on a historian's export: what was recorded, beside each controller at the same loads."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import chain, groupby, pairwise
from math import ceil

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.config.loader import Site
from vvcd.control.site.exchange import bands_in_force
from vvcd.control.site.point_map import PointMap
from vvcd.errors import ConvergenceError, InputError, Problem
from vvcd.network.devices import SteppedDevice
from vvcsim.historian.estimates import Estimates, Sample
from vvcsim.historian.export import Export
from vvcsim.plants.plant import Conditions
from vvcsim.profiles import DAY_S, STEP_S
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import CONTROLLERS, Controller
from vvcsim.study.runs import (
    RECORDED,
    TICK_S,
    WARM_UP_S,
    Coverage,
    Day,
    Progress,
    Runner,
    Study,
    in_automatic,
    make_field,
)
from vvcsim.study.samples import Run, sample
from vvcsim.world import World

NO_DATA = "no_data"
_MADE_UP = ("days", "curves", "load_factor", "load_error_percent", "source_drift_percent")


@dataclass(frozen=True, eq=False)
class _Step:
    """From one sample to the next, or at that sample's loads if a gap follows."""

    time_s: float
    local_s: float
    start: Conditions
    end: Conditions
    recorded: tuple[float, ...]
    gap_s: float  # before it


def study_history(
    site: Site,
    export: Export,
    scenario: Scenario,
    progress: Progress = lambda *_: None,
    controllers: Mapping[str, type[Controller]] = CONTROLLERS,
) -> Study:
    if keys := scenario.model_fields_set & set(_MADE_UP):
        cause = f"{min(keys)} is set, but the history gives the loads"
        raise InputError(Problem("the scenario", cause, remedy="leave it out"))
    # The loads were fitted to the model's impedances.
    scenario = scenario.model_copy(
        update={"impedance_error_percent": 0, "service_error_percent": None}
    )
    site, estimates = in_automatic(site), Estimates(site.setup, export)
    sampling, recording = estimates.sampling, _Recording(site, scenario, estimates)
    players = {n: _Player(site, scenario, kind, sampling.step_s) for n, kind in controllers.items()}
    days = []
    for number, own in groupby(recording.steps(), lambda each: each.local_s // DAY_S):
        steps, name = list(own), str(date(1970, 1, 1) + timedelta(number))
        progress(
            name, float(np.searchsorted(sampling.times_s, steps[0].time_s) / len(sampling.times_s))
        )
        runs = {each: player.play(steps) for each, player in players.items()}
        times_s = np.array([each.local_s for each in steps])
        days.append(Day(name, times_s, sampling.step_s, runs | {RECORDED: recording.run(steps)}))
    coverage = recording.coverage(export.name)
    if not days:
        cause = f"gives no estimate at any time ({', '.join(coverage.left_out_hours)})"
        remedy = "values must be raw, as on the server; check the point list's units and scales"
        warnings = (Problem("", each) for each in (*export.warnings, *estimates.warnings))
        raise InputError(Problem(export.name, cause, remedy=remedy), *warnings)
    days[-1].runs[RECORDED].steps[-1] += recording.steps_made(np.array([np.inf]))[0]
    return Study(site, scenario, days, [*export.warnings, *estimates.warnings], coverage)


class _Recording:
    """The estimates, solved by the same engine as the controllers' runs, so that they compare."""

    def __init__(self, site: Site, scenario: Scenario, estimates: Estimates) -> None:
        self._estimates, self._sampling = estimates, estimates.sampling
        self._world = World(site, scenario, np.random.default_rng(scenario.seed))
        self._bands, point_map = bands_in_force(site.setup, {}), PointMap(site.setup)
        stepped = (each for each in site.setup.network.devices if isinstance(each, SteppedDevice))
        self._positions = [(each, point_map.position_points(each)) for each in stepped]
        self._counted = np.zeros(len(self._positions))
        self._left_out, self._gaps, self._count = Counter[str](), 0, 0

    def steps(self) -> Iterator[_Step]:
        step_s, last_s = self._sampling.step_s, -np.inf
        for now, following in pairwise(chain(self._solved(self._estimates), [None])):
            assert now is not None
            is_followed = following and following.time_s - now.time_s < 1.5 * step_s
            gap_s = now.time_s - last_s - step_s
            gap_s, last_s = gap_s if gap_s >= step_s / 2 else 0.0, now.time_s
            self._gaps, self._count = self._gaps + (0 < gap_s < np.inf), self._count + 1
            yield replace(
                now, end=following.start if following and is_followed else now.start, gap_s=gap_s
            )

    def run(self, steps: list[_Step]) -> Run:
        ends_s = np.array([each.time_s for each in steps]) + self._sampling.step_s
        return Run.of([each.recorded for each in steps], self.steps_made(ends_s))

    def steps_made(self, times_s: Floats) -> Floats:
        """Until each of these times, since the one before."""
        totals = np.zeros((len(times_s), len(self._positions)))
        for k, (device, points) in enumerate(self._positions):
            for point in points:
                totals[:, k] = self._sampling.steps_until(point, device.low, device.high, times_s)
        made, self._counted = np.diff(totals, axis=0, prepend=[self._counted]), totals[-1]
        return made

    def coverage(self, file: str) -> Coverage:
        times_s, step_h = self._sampling.times_s, self._sampling.step_s / 3600
        missing = np.round(np.diff(times_s) / self._sampling.step_s - 1).clip(min=0).sum()
        left_out = +(self._left_out + Counter({NO_DATA: int(missing)}))
        hours = {why: count * step_h for why, count in left_out.most_common()}
        return Coverage(file, self._count * step_h, hours, int(self._gaps))

    def _solved(self, samples: Iterable[Sample]) -> Iterator[_Step]:
        for each in samples:
            if isinstance(found := each.found, str):
                self._left_out[found] += 1
                continue
            state = (found.drawn_kva, found.source_scale, found.settings, found.closed)
            try:
                row = sample(self._world.solve(self._world.conditions(*state)), self._bands)
            except ConvergenceError:
                self._left_out["no_convergence"] += 1
            else:
                yield _Step(each.time_s, each.local_s, found, found, row, 0.0)


class _Player:
    """One controller through all steps. After a gap it has time to settle, which isn't counted."""

    def __init__(self, site: Site, scenario: Scenario, kind: type[Controller], step_s: int) -> None:
        self._field = make_field(site, scenario, step_s / ceil(step_s / STEP_S))
        self._kind, self._step_s = kind, step_s
        self._runner: Runner | None = None

    def play(self, steps: list[_Step]) -> Run:
        for step in steps:
            warm_up_s = ceil(min(step.gap_s, WARM_UP_S) / self._step_s) * self._step_s
            self._follow(step, warm_up_s)
            self._runner = runner = self._runner or self._start(step)
            runner.warm_up(warm_up_s, is_first=step.gap_s == np.inf)
            runner.run(self._step_s)
        return runner.result().condensed(self._step_s // TICK_S)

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
