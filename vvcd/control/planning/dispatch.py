"""From the plan to this cycle's commands, with a reason for each device that waits."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.availability import RESERVED, Inhibit
from vvcd.control.devices.curve_reference import CurveReference
from vvcd.control.devices.kvar_setpoint import KvarRule, KvarSetpoint
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.meter_check import MeterCheck
from vvcd.control.planning.plan import Plan
from vvcd.control.planning.sequencing import Sequencer
from vvcd.control.results.commands import Command
from vvcd.control.results.reasons import Reason
from vvcd.control.state.blocks import OnDelay
from vvcd.control.state.durable import Pending
from vvcd.control.topology import TopologyModel
from vvcd.powerflow.flow import Flow

_MOST_UNJUDGED_STEPS = 2  # of a device whose effect has been right so far
_TRIED_STEPS = 3  # if these show nothing against its sense, more waiting would not either

_SEQUENCED = Inhibit(Reason.SEQUENCED, "its step would cause a violation before others have moved")
_AFTER_THE_STEPS = Inhibit(Reason.SEQUENCED, "it follows the taps and banks")
_AFTER_THE_OTHERS = Inhibit(Reason.SEQUENCED, "other moves will change what its relay senses")
_PROVOKING = Inhibit(Reason.SEQUENCED, "another relay would answer its move with an unsafe step")
_OFF_SETPOINT = Inhibit(Reason.SEQUENCED, "it reads off its setpoint; if wrongly, a move is unsafe")
_SETTLING = Inhibit(Reason.SETTLING, "the readings have yet to show the last moves")
_CONFIRMING = Inhibit(Reason.CONFIRMING, "the saving must show for a minute first")


@dataclass(frozen=True)
class Dispatch:
    commands: tuple[Command, ...]
    waits: dict[int, Inhibit]  # by device
    excursion_pu: float = 0.0  # if the commands are a detour
    setpoints_pu: dict[str, float] = field(default_factory=dict)  # of the relays that are to rest


class Dispatcher:
    def __init__(
        self,
        model: TopologyModel,
        tracker: Tracker,
        plan: Plan,
        observed: StateEstimate,
        meter_check: MeterCheck,
    ) -> None:
        self._meter_check, self._tracker = meter_check, tracker
        self._observed, self._moves = observed, tracker.moves
        self._model, self._plan, self._availabilities = model, plan, plan.availabilities
        self._drivers, self._readbacks = tracker.drivers, tracker.readbacks
        self._present = plan.present.flow.settings
        self._gaps = plan.target.flow.settings - self._present

    def dispatch(self) -> Dispatch:
        ready, waits = self._ready_steps()
        waits |= self._settling_plants()
        rules = {
            k: driver.rule(self._readbacks[k])
            for k, driver in self._drivers.items()
            if isinstance(driver, KvarSetpoint)
            and not (self._availabilities[k].unavailable or self._availabilities[k].waiting)
        }
        if self._is_settling:
            waits |= {
                k: _SETTLING
                for k, rule in rules.items()
                if abs(self._gaps[k]) > 2 * rule.deadband_kvar
            }
            rules = {}
        low, high = self._present.copy(), self._present.copy()
        for k, rule in rules.items():
            allowed = self._drivers[k].allowed
            ramped = (rule.base_kvar - rule.reach_kvar, rule.base_kvar + rule.reach_kvar)
            ends = np.clip([allowed.low, allowed.high], *rule.ends_kvar)
            low[k], high[k] = np.clip(ends, *ramped)
        sequencer = Sequencer(self._model, self._plan)
        groups = self._model.controls.groups
        for variable in self._too_soon(sequencer, ready):
            ready.remove(variable)
            waits |= dict.fromkeys(groups[variable], _SETTLING)
        sequence = sequencer.sequence(ready, self._unconfirmed(), low, high)
        waits |= {k: _SEQUENCED for variable in sequence.unsafe for k in groups[variable]}

        why = Reason.DETOUR if sequence.excursion_pu else self._plan.purpose(self._plan.tuned)
        commands = {
            k: self._command(k, self._present[k], sequence.settings[k], why) for k in sequence.order
        }
        self._note_rises(sequencer, sequence.settings)
        for k, rule in rules.items():
            kvar = float(np.clip(sequence.settings[k], low[k], high[k]))
            if sequence.settings[k] != self._present[k] and self._is_worth_writing(k, rule, kvar):
                if rule.told_kvar is None or sequencer.take_headroom(k, kvar - rule.told_kvar):
                    why = self._plan.purpose(self._plan.present)
                    commands[k] = self._command(k, rule.base_kvar, kvar, why)
                else:
                    waits[k] = _OFF_SETPOINT
            elif (waits or sequence.order) and abs(self._gaps[k]) > 2 * rule.deadband_kvar:
                waits[k] = _AFTER_THE_STEPS
        # A write that fails may take long, so retries go last.
        order = sorted(commands, key=lambda k: self._readbacks[k].known.failures)
        commands = {k: commands[k] for k in order}
        self._heed_the_meters(commands, waits)
        setpoints_pu = self._tend_relays(sequencer, commands, waits) if self._model.relays else {}
        setpoints_pu = self._meter_check.allowed_setpoints(setpoints_pu, commands.values())
        excursion_pu = sequence.excursion_pu if commands else 0.0
        return Dispatch(tuple(commands.values()), waits, excursion_pu, setpoints_pu)

    def _settling_plants(self) -> dict[int, Inhibit]:
        """Those that the plan would move, once their meters can be believed."""
        return {
            k: each.waiting
            for k, each in self._availabilities.items()
            if isinstance(self._drivers[k], KvarSetpoint) and self._gaps[k]
            if each.waiting and each.waiting.reason is Reason.SETTLING
        }

    def _too_soon(self, sequencer: Sequencer, ready: list[int]) -> list[int]:
        """Steps for a saving that would be unsafe if the estimate lacked the last, faint ones."""
        observed, index = self._observed, self._model.circuit.network.device_index
        if self._plan.steps_correct or observed.violations_pu.any() or not observed.faint_steps:
            return []
        changes = np.zeros(len(self._present))
        for move in observed.faint_steps:
            changes[index[move.device]] += move.change
        return [variable for variable in ready if not sequencer.fits_after(changes, variable)]

    def _note_rises(self, sequencer: Sequencer, settings: Floats) -> None:
        """A curve's reference is for the voltage that there will be."""
        curves = [k for k, each in self._drivers.items() if isinstance(each, CurveReference)]
        if curves and (moved := np.flatnonzero(settings != self._present).tolist()):
            after = sequencer.flow_after({k: settings[k] for k in moved})
            rises_pu = after.plant_voltages_pu - self._plan.present.flow.plant_voltages_pu
            for k in curves:
                self._readbacks[k].rise_pu = float(rises_pu[k])

    def _is_worth_writing(self, k: int, rule: KvarRule, kvar: float) -> bool:
        driver, least_kvar = self._drivers[k], max(rule.deadband_kvar * (1 - 1e-9), 1e-6)
        assert isinstance(driver, KvarSetpoint)
        is_enough = abs(kvar - rule.base_kvar) >= least_kvar
        return is_enough and driver.is_worth_writing(self._readbacks[k], rule.base_kvar, kvar)

    def _heed_the_meters(self, commands: dict[int, Command], waits: dict[int, Inhibit]) -> None:
        """The plan rests on the estimate. Where a meter says worse, it waits, with its partners."""
        groups = {k: group for group in self._model.controls.groups for k in group}
        while found := self._meter_check.first_objection(commands):
            for k in commands.keys() & groups[found[0]]:
                del commands[k]
                waits[k] = Inhibit(Reason.SEQUENCED, found[1])

    def _tend_relays(
        self, sequencer: Sequencer, commands: dict[int, Command], waits: dict[int, Inhibit]
    ) -> dict[str, float]:
        """Withdraws the moves that upset a relay or its step. Gives the setpoints for resting."""
        bands, relays = self._plan.bands, self._model.relays

        def flow_after(but: Collection[int] = ()) -> Flow:
            moves = {k: each.to_setting for k, each in commands.items() if k not in but}
            return sequencer.flow_after(moves)

        for k, way in bands.provoked_steps(flow_after()).items():
            if not sequencer.take_headroom(k, way):
                for cause in commands.keys() - set(bands.behind(k)):
                    del commands[cause]
                    waits[cause] = _PROVOKING
        for group in self._model.controls.groups:
            stepping = [k for k in group if k in relays and k in commands]
            if stepping and bands.is_shifted(stepping[0], flow_after(but=group)):
                for k in stepping:
                    del commands[k]
                    waits[k] = _AFTER_THE_OTHERS
        usable = self._tracker.usable(self._availabilities, self._model.controls.groups)
        setpoints_pu = bands.keeping_pu(flow_after(), set(commands))
        return {name: value for name, value in setpoints_pu.items() if name in usable}

    def _unconfirmed(self) -> Floats:
        """By device: how much of its present setting rests on a command that may yet fail."""
        changes, index = np.zeros(len(self._present)), self._model.circuit.network.device_index
        for move in self._moves:
            if move.latest_s is None:
                changes[index[move.device]] += move.change
        for k, asked in self._unshown.items():  # these are not in the present setting yet
            changes[k] -= asked.direction
        return changes

    @cached_property
    def _unshown(self) -> dict[int, Pending]:
        """The pending steps of taps with no position point."""
        inferred = ((k, each) for k, each in enumerate(self._readbacks) if each.status.is_inferred)
        return {k: each.known.pending for k, each in inferred if each.known.pending}

    @cached_property
    def _is_settling(self) -> bool:
        """Only a violation or a request can't wait for readings that have seen the last moves."""
        is_judging = bool(self._unshown) or any(
            each.learnt.unjudged_steps for each in self._readbacks
        )
        is_urgent = self._observed.violations_pu.any() or self._plan.is_hasty
        is_urgent = is_urgent and not self._observed.doubts_a_step
        return bool(self._observed.lagging or is_judging) and not is_urgent

    def _ready_steps(self) -> tuple[list[int], dict[int, Inhibit]]:
        """The stepped variables that may move now, and why the others that should can't."""
        controls = self._model.controls
        ready: list[int] = []
        waits: dict[int, Inhibit] = {}
        for variable in np.flatnonzero(controls.is_stepped):
            group = controls.groups[variable]
            movers = [k for k in group if self._gaps[k] and k not in self._plan.inhibits]
            direction = int(np.sign(self._gaps[movers[0]])) if movers else 0
            lead = self._readbacks[group[0]]
            wanted = lead.learnt.wanted if direction == lead.learnt.wanted_way else OnDelay()
            wanted = wanted.follow(bool(direction), lead.now_s)
            lead.learn(wanted_way=direction, wanted=wanted)
            if not movers:
                continue
            found = (self._inhibit(k, wanted) for k in group)
            if inhibit := next(filter(None, found), None):
                waits |= dict.fromkeys(movers, inhibit)
            else:
                ready.append(int(variable))
        return ready, waits

    def _inhibit(self, k: int, wanted: OnDelay) -> Inhibit | None:
        availability, driver = self._availabilities[k], self._drivers[k]
        assert isinstance(driver, SteppingDriver)
        discharging = availability.discharging if self._gaps[k] > 0 else None
        if inhibit := availability.waiting or discharging:
            return inhibit
        readback = self._readbacks[k]
        if self._is_settling or readback.learnt.unjudged_steps >= self._most_unjudged(readback):
            return _SETTLING
        if self._plan.steps_correct:
            return None
        if not availability.unreserved_left:
            return RESERVED
        is_confirmed = wanted.has_run(self._tracker.station.timers.confirm_s, readback.now_s)
        return None if is_confirmed or not driver.policy.operation_cost_kwh else _CONFIRMING

    def _most_unjudged(self, readback: Readback) -> float:
        known, learnt = readback.known, readback.learnt
        judged = len(known.operations) - learnt.unjudged_steps
        is_tried = judged >= _TRIED_STEPS and not known.contrary_effects
        if self._plan.is_hasty and (learnt.is_proven or is_tried):
            return inf
        return _MOST_UNJUDGED_STEPS if learnt.is_proven else 1

    def _command(self, k: int, start: float, end: float, reason: Reason) -> Command:
        driver, settings = self._drivers[k], (float(start), float(end))
        point, value, note = driver.write_for(self._readbacks[k], *settings)
        return Command(driver.name, self._readbacks[k].now_s, point, value, *settings, reason, note)
