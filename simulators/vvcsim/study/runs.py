"""Runs each day under each controller."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.config.loader import Site
from vvcd.network.devices import SteppedDevice
from vvcsim.field import Field
from vvcsim.profiles import STEP_S
from vvcsim.record import NoRecord
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import CONTROLLERS, Controller
from vvcsim.study.samples import Run, sample

RECORDED = "recorded"
TICK_S = 10
WARM_UP_S = 3600  # not counted: taking over from local control happens once, not every day

Progress = Callable[[str, float], None]  # what is running, and the share of the study that is done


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

    @property
    def stepped(self) -> list[SteppedDevice]:
        return [each for each in self.site.setup.network.devices if isinstance(each, SteppedDevice)]

    @property
    def periods(self) -> list[Day]:
        """To show one by one: made-up days, or a history as a whole."""
        first, last = self.days[0].name, self.days[-1].name
        name = first if first == last else f"{first} to {last}"
        return [Day.joined(name, self.days)] if self.coverage else self.days


class Runner:
    """Moves a controller and its field through time."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._field, self.now_s = controller, controller.field, 0.0
        self._stepped = [m for m in self._field.machines if isinstance(m.device, SteppedDevice)]
        self._rows: list[tuple[float, ...]] = []
        self._steps: list[Floats] = []

    def warm_up(self, duration_s: float, is_first: bool) -> None:
        controller = self._controller
        reasons, setpoints = controller.reasons.copy(), controller.setpoints
        for _ in range(round(duration_s / TICK_S)):
            self._tick()
        controller.reasons, controller.setpoints = reasons, setpoints
        if is_first:
            controller.begin_day()

    def run(self, duration_s: float, progress: Callable[[float], None] = lambda _: None) -> None:
        ticks, before = max(round(duration_s / TICK_S), 1), self._positions()
        for tick in range(ticks):
            self._tick()
            self._rows.append(sample(self._field.truth, self._field.bands))
            self._steps.append(np.ceil(np.abs((now := self._positions()) - before)))
            before = now
            if tick % (STEP_S // TICK_S) == 0:
                progress(tick / ticks)

    def result(self) -> Run:
        """Since the last one."""
        controller, run = self._controller, Run.of(self._rows, np.array(self._steps))
        run = replace(run, reasons=controller.reasons, setpoints=controller.setpoints)
        self._rows, self._steps, controller.reasons, controller.setpoints = [], [], Counter(), 0
        return run

    def _tick(self) -> None:
        self._field.advance(self.now_s)
        self._controller.act()
        self.now_s += TICK_S

    def _positions(self) -> Floats:
        return np.array([each.position for each in self._stepped], np.float32)


def run_study(
    site: Site,
    scenario: Scenario,
    progress: Progress = lambda *_: None,
    controllers: Mapping[str, type[Controller]] = CONTROLLERS,
) -> Study:
    """`controllers` must have vvcd and local among them."""
    site = in_automatic(site)
    names = scenario.days[:1] if scenario.curves else list(dict.fromkeys(scenario.days))
    study = Study(site, scenario, [], [])
    for number, name in enumerate(names):

        def report(what: str, share: float, done: int = number) -> None:
            progress(what, (done + share) / len(names))

        one_day = scenario.model_copy(update={"days": [name]})
        fields = {each: make_field(site, one_day) for each in controllers}
        study.days.append(_run_day(fields, controllers, report))
        study.warnings[:] = fields["vvcd"].world.demand.warnings
    return study


def in_automatic(site: Site) -> Site:
    control = site.setup.control.model_copy(update={"mode": "automatic"})
    return replace(site, setup=replace(site.setup, control=control))


def make_field(site: Site, scenario: Scenario, update_s: float | None = None) -> Field:
    """Its loads change so often, or else at the step of its curves."""
    faults = [
        each.model_copy(update={"start_s": each.start_s + WARM_UP_S}) for each in scenario.faults
    ]
    field = Field(site, scenario.model_copy(update={"faults": faults}), NoRecord())
    times_s = field.world.demand.profile.times_s
    field.start_s = float(times_s[0]) - WARM_UP_S
    update_s = update_s or float(np.clip(np.median(np.diff(times_s)), TICK_S, STEP_S))
    field.scenario = field.scenario.model_copy(update={"update_s": update_s})
    return field


def _run_day(
    fields: dict[str, Field], controllers: Mapping[str, type[Controller]], progress: Progress
) -> Day:
    local = fields["local"]
    local.local.settle(lambda: local.truth, local.hour)
    settled = {machine.device.name: machine.position for machine in local.machines}
    profile, runs = local.world.demand.profile, {}
    for number, (name, field) in enumerate(fields.items()):

        def report(share: float, name: str = name, done: int = number) -> None:
            progress(f"{profile.name}: {name}", (done + share) / len(fields))

        field.place(settled)
        runner = Runner(controllers[name](field))
        runner.warm_up(WARM_UP_S, is_first=True)
        runner.run(profile.duration_s, report)
        runs[name] = runner.result()
    times_s = (
        local.start_s + WARM_UP_S + TICK_S * np.arange(len(runs["local"].loss_kw), dtype=float)
    )
    return Day(profile.name, times_s, TICK_S, runs)
