"""Runs each day under each controller, and samples the field's truth alike for all."""

from collections import Counter
from collections.abc import Callable, Mapping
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

TICK_S = 10
WARM_UP_S = 3600  # not counted: taking over from local control happens once, not every day

Progress = Callable[[str, float], None]  # what is running, and the share of the study that is done


@dataclass(frozen=True, eq=False)
class Run:
    """The truth at every tick."""

    loss_kw: Floats
    drawn_kw: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    violation_pu: Floats  # at the worst node
    unbalance_percent: Floats  # at the worst bus
    outside_band_kvar: Floats
    steps: Floats  # made so far: tick, tap or bank
    reasons: Counter[str]
    setpoints: int


@dataclass(frozen=True, eq=False)
class Day:
    name: str
    start_s: float  # from midnight
    runs: dict[str, Run]


@dataclass(frozen=True, eq=False)
class Study:
    site: Site
    scenario: Scenario
    days: list[Day]
    warnings: list[str]

    @property
    def stepped(self) -> list[SteppedDevice]:
        return [each for each in self.site.setup.network.devices if isinstance(each, SteppedDevice)]


def run_study(
    site: Site,
    scenario: Scenario,
    progress: Progress = lambda *_: None,
    controllers: Mapping[str, type[Controller]] = CONTROLLERS,
) -> Study:
    """`controllers` must have vvcd and local among them."""
    control = site.setup.control.model_copy(update={"mode": "automatic"})
    site = replace(site, setup=replace(site.setup, control=control))
    names = scenario.days[:1] if scenario.curves else list(dict.fromkeys(scenario.days))
    study = Study(site, scenario, [], [])
    for number, name in enumerate(names):

        def report(what: str, share: float, done: int = number) -> None:
            progress(what, (done + share) / len(names))

        one_day = scenario.model_copy(update={"days": [name]})
        fields = {each: _field(site, one_day) for each in controllers}
        study.days.append(_run_day(fields, controllers, report))
        study.warnings[:] = fields["vvcd"].world.demand.warnings
    return study


def _field(site: Site, scenario: Scenario) -> Field:
    faults = [
        each.model_copy(update={"start_s": each.start_s + WARM_UP_S}) for each in scenario.faults
    ]
    field = Field(site, scenario.model_copy(update={"faults": faults}), NoRecord())
    times_s = field.world.demand.profile.times_s
    field.start_s = float(times_s[0]) - WARM_UP_S
    update_s = float(np.clip(np.median(np.diff(times_s)), TICK_S, STEP_S))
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
        runs[name] = _run(controllers[name](field), profile.duration_s, report)
    return Day(profile.name, local.start_s + WARM_UP_S, runs)


def _run(controller: Controller, duration_s: float, progress: Callable[[float], None]) -> Run:
    field, ticks = controller.field, max(round(duration_s / TICK_S), 1)
    stepped = [each for each in field.machines if isinstance(each.device, SteppedDevice)]
    samples, positions = np.empty((ticks, 7)), np.empty((ticks + 1, len(stepped)), np.float32)
    for time_s in range(0, WARM_UP_S, TICK_S):
        field.advance(float(time_s))
        controller.act()
    controller.begin_day()
    positions[0] = [each.position for each in stepped]
    for tick in range(ticks):
        field.advance(float(WARM_UP_S + tick * TICK_S))
        controller.act()
        truth = field.truth
        voltages = truth.min_voltage_pu, truth.max_voltage_pu, truth.worst_violation_pu
        outside_kvar = sum(abs(b.excess_kvar(truth.drawn_kva(b.source))) for b in field.bands)
        others = truth.max_unbalance_percent, outside_kvar
        samples[tick] = truth.loss_kw, truth.drawn_kw, *voltages, *others
        positions[tick + 1] = [each.position for each in stepped]
        if tick % (STEP_S // TICK_S) == 0:
            progress(tick / ticks)
    steps = np.ceil(np.abs(np.diff(positions, axis=0))).cumsum(axis=0)
    loss_kw, drawn_kw, lowest_pu, highest_pu, worst_pu, unbalance, outside = samples.T
    series = loss_kw, drawn_kw, lowest_pu, highest_pu, worst_pu, unbalance, outside, steps
    return Run(*series, controller.reasons, controller.setpoints)
