"""Reads back: what each device did, whoever asked, and whether to lock it out."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf

from vvcd.control.devices.kvar_setpoint import kvar_tolerance, setpoint_outcome
from vvcd.control.results.commands import Event, Outcome, Verification, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy, GeneratorPolicy, SteppingPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import DAY_S, ControllerState, DeviceState, Operation, Pending
from vvcd.control.telemetry.status import DeviceStatus
from vvcd.network.devices import Device, DeviceKind, Generator

_UNANSWERED_PATIENCE = 3  # times the response time, since the write may still be on its way
_OVERDUE_S = 900.0  # after this, a move is no longer put down to an old command
_GAP_PERIODS = 3  # a longer gap between two readings may hide a move
_HUNTING_REVERSALS = 6
_HUNTING_STEPS = 10  # within the time that this many steps take at full speed

LOCKOUT_CAUSES = {
    Reason.STUCK: "it did not follow its commands",
    Reason.WRONG_DIRECTION: "it moved the other way than commanded",
    Reason.OPPOSITE_EFFECT: "the meters show the opposite of what its move should do",
    Reason.HUNTING: "it keeps moving back and forth",
    Reason.UNCOMMANDED_MOVE: "it moved without a command",
}


@dataclass
class Tracker:
    """Carries the controller's state through one cycle's readings."""

    setup: ControlSetup
    state: ControllerState
    now_s: float
    verifications: list[Verification] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    _withheld: set[str] = field(default_factory=set)  # in local, or blocked: free not to follow

    def follow(self, device: Device, seen: DeviceStatus) -> None:
        name, known = device.name, self.state.device(device.name)
        recent = tuple(op for op in known.operations if self.now_s - op.at_s < DAY_S)
        if known.overdue and self.now_s - known.overdue.issued_s > _OVERDUE_S:
            known = replace(known, overdue=None)
        self._update(name, overdue=known.overdue, operations=recent)
        if not seen.is_remote or seen.is_blocked:
            self._withheld.add(name)
        if name in self._withheld or not self._is_watched(known):
            self._update(name, ours_since_s=None)
        if name in self.setup.controlled:
            if seen.position is None or seen.is_by_hand:
                self._lose_sight(name)
            elif isinstance(device, Generator):
                self._follow_generator(device, seen, seen.position)
            else:
                self._follow_steps(device, seen.position)
        if seen.position is not None:
            self._update(name, position=seen.position, seen_s=self.now_s)

    def lock_out(self, name: str, reason: Reason) -> None:
        if self.state.device(name).lockout is None:
            self._update(name, lockout=reason)
            self.events.append(Event(reason, name, f"locked out: {LOCKOUT_CAUSES[reason]}"))

    def note_effect(self, name: str, evidence: int) -> None:
        """0 for the expected effect, 1 for a likely opposite one, and 2 for a certain one."""
        count = self.state.device(name).contrary_effects + evidence if evidence else 0
        self._update(name, contrary_effects=count)
        if count >= 2:
            self.lock_out(name, Reason.OPPOSITE_EFFECT)

    def _follow_steps(self, device: Device, position: float) -> None:
        name, known = device.name, self.state.device(device.name)
        steps = 0 if known.position is None else round(position - known.position)
        # Whoever opened it, and whatever happened unseen, a bank gets its time to discharge.
        if device.kind is DeviceKind.CAPACITOR and (steps < 0 or not self._is_watched(known)):
            self._update(name, opened_s=self.now_s)
        asked = known.pending or known.overdue
        if steps:
            operations = known.operations
            if known.overdue and operations and operations[-1].is_presumed:
                operations = operations[:-1]
            operation = Operation(self.now_s, 1 if steps > 0 else -1)
            self._update(name, operations=operations + (operation,) * abs(steps))
            self._judge_move(name, asked, position, steps)
            self._check_hunting(name)
        elif known.pending and self._is_late(name, known.pending):
            self._fail(name, known.pending, position)

    def _judge_move(self, name: str, asked: Pending | None, position: float, steps: int) -> None:
        known = self.state.device(name)
        self._update(name, pending=None, overdue=None)
        if asked:
            outcome = Outcome.DONE if position == asked.to_setting else Outcome.WRONG_RESULT
            self.verifications.append(Verification(name, asked.issued_s, outcome, position))
            if outcome is Outcome.DONE:
                # An earlier write that got no answer may be carried out as well.
                self._update(name, failures=0, overdue=known.overdue if known.pending else None)
                return
        was_commanded = known.pending is not None and known.ours_since_s is not None
        if not (was_commanded or self._is_ours(name, known)):
            message = f"moved from {known.position:g} to {position:g}, by local or manual control"
            self.events.append(Event(Reason.LOCAL, name, message))
        elif asked and steps * (asked.to_setting - asked.from_setting) < 0:
            self.lock_out(name, Reason.WRONG_DIRECTION)
        else:
            self.lock_out(name, Reason.UNCOMMANDED_MOVE)

    def _check_hunting(self, name: str) -> None:
        known, policy = self.state.device(name), self.setup.controlled[name].policy
        assert isinstance(policy, SteppingPolicy)
        step_s = policy.dwell_s + self.setup.control.period_s
        step_s += policy.reclose_s / 2 if isinstance(policy, CapacitorPolicy) else 0
        since_s = max(self.now_s - _HUNTING_STEPS * step_s, known.reset_s or -inf)
        directions = [op.direction for op in known.operations if op.at_s > since_s]
        if sum(a != b for a, b in pairwise(directions)) >= _HUNTING_REVERSALS:
            self.lock_out(name, Reason.HUNTING)

    def _follow_generator(self, generator: Generator, seen: DeviceStatus, kvar: float) -> None:
        name, known = generator.name, self.state.device(generator.name)
        if (asked := known.pending) is None:
            return
        outcome = setpoint_outcome(
            generator, asked, kvar, seen.active_kw, self._is_late(name, asked)
        )
        if outcome is Outcome.DONE:
            self._update(name, setpoint_kvar=asked.to_setting, commanded_s=asked.issued_s)
            is_proof = abs(asked.to_setting - asked.from_setting) > kvar_tolerance(generator, kvar)
            self._update(name, pending=None, failures=0 if is_proof else known.failures)
            self.verifications.append(Verification(name, asked.issued_s, outcome, kvar))
        elif outcome is Outcome.WRONG_RESULT and known.ours_since_s is not None:
            self._update(name, pending=None)
            self.verifications.append(Verification(name, asked.issued_s, outcome, kvar))
            self.lock_out(name, Reason.WRONG_DIRECTION)
        elif outcome:
            self._fail(name, asked, kvar)

    def _fail(self, name: str, asked: Pending, position: float) -> None:
        self.verifications.append(Verification(name, asked.issued_s, Outcome.NO_RESPONSE, position))
        self._give_up(name, asked)
        failures = self.state.device(name).failures + (name not in self._withheld)
        self._update(name, failures=failures)
        if failures >= self.setup.controlled[name].policy.max_attempts:
            self.lock_out(name, Reason.STUCK)

    def _lose_sight(self, name: str) -> None:
        asked = self.state.device(name).pending
        if asked and self._is_late(name, asked):
            self.verifications.append(Verification(name, asked.issued_s, Outcome.UNVERIFIED, None))
            self._give_up(name, asked)

    def _give_up(self, name: str, asked: Pending) -> None:
        """The step may have been made unseen, or may yet be: budget and timers assume so."""
        self._update(name, pending=None)
        policy, known = self.setup.controlled[name].policy, self.state.device(name)
        if asked.result is WriteResult.REFUSED or isinstance(policy, GeneratorPolicy):
            return
        direction = 1 if asked.to_setting > asked.from_setting else -1
        presumed = Operation(self.now_s, direction, is_presumed=True)
        self._update(name, overdue=asked, operations=(*known.operations, presumed))
        if isinstance(policy, CapacitorPolicy) and direction < 0:
            self._update(name, opened_s=self.now_s)

    def _is_late(self, name: str, asked: Pending) -> bool:
        patience = _UNANSWERED_PATIENCE if asked.result is WriteResult.UNKNOWN else 1
        return (
            self.now_s - asked.issued_s >= patience * self.setup.controlled[name].policy.response_s
        )

    def _is_watched(self, known: DeviceState) -> bool:
        gap_s = max(_GAP_PERIODS * self.setup.control.period_s, 5.0)
        return known.seen_s is not None and self.now_s - known.seen_s <= gap_s

    def _is_ours(self, name: str, known: DeviceState) -> bool:
        """For long enough that a move which its local control began has ended."""
        settling_s = self.setup.controlled[name].policy.response_s + self.setup.control.period_s
        return known.ours_since_s is not None and self.now_s - known.ours_since_s > settling_s

    def _update(self, name: str, **changes: object) -> None:
        changed = replace(self.state.device(name), **changes)  # type: ignore[arg-type]
        self.state = self.state.with_device(name, changed)
