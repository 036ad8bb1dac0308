"""From the plan to this cycle's commands, with a reason for each device that waits."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import RESERVED, Availability, Inhibit
from vvcd.control.devices.kvar_setpoint import kvar_tolerance
from vvcd.control.planning.plan import Plan
from vvcd.control.planning.sequencing import Sequencer
from vvcd.control.results.commands import Command
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.site.policy import GeneratorPolicy, SteppingPolicy
from vvcd.control.state import ControllerState
from vvcd.control.topology import TopologyModel
from vvcd.network.devices import Generator

_CONFIRMING_CYCLES = 3
_USUAL_RAMP_PER_S, _USUAL_DEADBAND = 0.05, 0.01  # of the kvar range

_SEQUENCED = Inhibit(Reason.SEQUENCED, "its step would cause a violation before others have moved")
_AFTER_THE_STEPS = Inhibit(Reason.SEQUENCED, "it follows the taps and banks")
_CONFIRMING = Inhibit(Reason.CONFIRMING, "the saving must show for a few cycles first")


@dataclass(frozen=True)
class Moves:
    commands: tuple[Command, ...]
    waits: dict[int, Inhibit]  # by device


@dataclass(frozen=True)
class _KvarRule:
    base: float  # the setpoint that a change counts from
    deadband: float
    reach: float


class Commander:
    def __init__(
        self,
        cache: Cache,
        model: TopologyModel,
        plan: Plan,
        availabilities: dict[int, Availability],
        state: ControllerState,
        now_s: float,
    ) -> None:
        self._setup, self._point_map, self._devices = (
            cache.setup,
            cache.point_map,
            cache.setup.network.devices,
        )
        self._model, self._plan, self._availabilities, self._state, self._now_s = (
            model,
            plan,
            availabilities,
            state,
            now_s,
        )
        self._present = plan.present.flow.settings
        self._gaps = plan.target.flow.settings - self._present

    def moves(self, uncertainty_pu: Floats) -> Moves:
        ready, waits = self._ready_steps()
        rules = self._kvar_rules()
        low, high, under_way = self._present.copy(), self._present.copy(), self._present.copy()
        for k, rule in rules.items():
            allowed = self._setup.controlled[self._devices[k].name]
            ramped = (rule.base - rule.reach, rule.base + rule.reach)
            low[k], high[k] = np.clip([allowed.low, allowed.high], *ramped)
        for k in self._availabilities:
            if pending := self._state.device(self._devices[k].name).pending:
                under_way[k] = pending.to_setting
        sequence = Sequencer(self._model, self._plan, uncertainty_pu).sequence(
            ready, under_way, low, high
        )
        waits |= {
            k: _SEQUENCED
            for variable in sequence.unsafe
            for k in self._model.controls.groups[variable]
        }

        commands = [self._step(k, sequence.settings[k]) for k in sequence.order]
        for k, rule in rules.items():
            kvar = float(np.clip(sequence.settings[k], low[k], high[k]))
            has_moved = sequence.settings[k] != self._present[k]
            if has_moved and abs(kvar - rule.base) >= max(rule.deadband * (1 - 1e-9), 1e-6):
                commands.append(self._setpoint(k, rule.base, kvar))
            elif (waits or sequence.order) and abs(self._gaps[k]) > 2 * rule.deadband:
                waits[k] = _AFTER_THE_STEPS
        # A write that fails ends the cycle's writing, so retries go last.
        commands.sort(key=lambda command: self._state.device(command.device).failures)
        return Moves(tuple(commands), waits)

    def _ready_steps(self) -> tuple[list[int], dict[int, Inhibit]]:
        """The stepped variables that may move now, and why the others that should can't."""
        controls, wanted_cycles = self._model.controls, self._model.wanted_cycles
        ready: list[int] = []
        waits: dict[int, Inhibit] = {}
        for variable in np.flatnonzero(controls.is_stepped):
            movers = [
                k
                for k in controls.groups[variable]
                if self._gaps[k] and k not in self._plan.inhibits
            ]
            direction = int(np.sign(self._gaps[movers[0]])) if movers else 0
            wanted_cycles[variable] = direction * (max(wanted_cycles[variable] * direction, 0) + 1)
            if not movers:
                continue
            found = (
                self._inhibit(k, abs(wanted_cycles[variable])) for k in controls.groups[variable]
            )
            if inhibit := next(filter(None, found), None):
                waits |= dict.fromkeys(movers, inhibit)
            else:
                ready.append(int(variable))
        return ready, waits

    def _inhibit(self, k: int, wanted_cycles: int) -> Inhibit | None:
        availability, policy = (
            self._availabilities[k],
            self._setup.controlled[self._devices[k].name].policy,
        )
        assert isinstance(policy, SteppingPolicy)
        if inhibit := availability.waiting or (
            availability.discharging if self._gaps[k] > 0 else None
        ):
            return inhibit
        if self._plan.steps_correct:
            return None
        if not availability.unreserved_left:
            return RESERVED
        return (
            _CONFIRMING
            if policy.operation_cost_kwh and wanted_cycles < _CONFIRMING_CYCLES
            else None
        )

    def _kvar_rules(self) -> dict[int, _KvarRule]:
        """For the generators that may be commanded now."""
        rules = {}
        for k, availability in self._availabilities.items():
            generator = self._devices[k]
            if (
                isinstance(generator, Generator)
                and not availability.unavailable
                and not availability.waiting
            ):
                rules[k] = self._kvar_rule(generator, float(self._present[k]))
        return rules

    def _kvar_rule(self, generator: Generator, kvar: float) -> _KvarRule:
        known, policy = (
            self._state.device(generator.name),
            self._setup.controlled[generator.name].policy,
        )
        assert isinstance(policy, GeneratorPolicy)
        ramp = policy.ramp_kvar_per_s or _USUAL_RAMP_PER_S * generator.span
        deadband = (
            _USUAL_DEADBAND * generator.span
            if policy.deadband_kvar is None
            else policy.deadband_kvar
        )
        # Its own control may have changed the setpoint, unless it has been ours all along.
        since_s, sent_s = known.ours_since_s, known.commanded_s
        is_ours = since_s is not None and sent_s is not None and since_s <= sent_s
        last = known.setpoint_kvar if is_ours else None
        base = (
            last
            if last is not None and abs(kvar - last) <= kvar_tolerance(generator, last)
            else kvar
        )
        # Where one period's ramp is less than the deadband, it adds up until it is enough.
        elapsed_s = np.inf if known.commanded_s is None else self._now_s - known.commanded_s
        reach = max(ramp * self._setup.control.period_s, min(ramp * elapsed_s, deadband))
        return _KvarRule(base, deadband, reach)

    def _step(self, k: int, position: float) -> Command:
        name, present = self._devices[k].name, float(self._present[k])
        reason = Reason.CORRECTING if self._plan.steps_correct else Reason.SAVING
        if absolute := self._point_map.find(name, Quantity.COMMAND):
            return Command(
                name, self._now_s, absolute[0], float(position), present, float(position), reason
            )
        pulse = self._point_map.find(name, Quantity.RAISE if position > present else Quantity.LOWER)
        return Command(name, self._now_s, pulse[0], 1.0, present, float(position), reason)

    def _setpoint(self, k: int, base: float, kvar: float) -> Command:
        name = self._devices[k].name
        reason = Reason.CORRECTING if self._plan.corrects else Reason.SAVING
        return Command(
            name,
            self._now_s,
            self._point_map.find(name, Quantity.COMMAND)[0],
            kvar,
            base,
            kvar,
            reason,
        )
