"""All that the controller remembers and that can change a decision. It is saved each cycle.

It is stored as JSON: keep the fields' names, and give each new one a default.
Times are seconds on the caller's clock, which must never step.
"""

from dataclasses import dataclass, field, replace

from vvcd.control.late_types import NetworkMemory, PointMemory
from vvcd.control.results.commands import Command, Signal, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE, Quantity

DAY_S = 86_400.0


@dataclass(frozen=True)
class Operation:
    """One step of a tap or bank."""

    at_s: float
    direction: int  # +1 or -1
    is_presumed: bool = False  # commanded, but never seen


@dataclass(frozen=True)
class Pending:
    """A command that has not been seen to end."""

    issued_s: float
    from_setting: float
    to_setting: float
    result: WriteResult = WriteResult.UNKNOWN  # so it stays, if the daemon dies while writing
    looked_reversed: bool = False  # in one reading of a generator

    @property
    def may_take_effect(self) -> bool:
        return self.result is not WriteResult.REFUSED

    @property
    def direction(self) -> int:
        return 1 if self.to_setting > self.from_setting else -1


@dataclass(frozen=True)
class Unconfirmed:
    """A position that no command explains, until the next reading bears it out."""

    position: float
    read_s: float
    earliest_s: float  # at which it may have got there
    is_zero: bool  # on the server


@dataclass(frozen=True)
class Sent:
    """The last write to a point that keeps its value. It is recorded before it is made."""

    value: float
    at_s: float
    is_accepted: bool = False
    failures: int = 0  # in a row

    def ended(self, result: WriteResult) -> "Sent":
        if result is WriteResult.ACCEPTED:
            return replace(self, is_accepted=True, failures=0)
        return replace(self, failures=self.failures + (result is not WriteResult.NOT_SENT))


def with_sent(
    sent: dict[str, Sent], quantity: Quantity, value: float, now_s: float
) -> dict[str, Sent]:
    failures = sent[quantity].failures if quantity in sent else 0
    return sent | {quantity.value: Sent(value, now_s, failures=failures)}


@dataclass(frozen=True)
class RelayState:
    """Of a tap with a setpoint. Directions are those of its position."""

    bias_pu: float = 0.0  # what it senses, over what the estimate says
    lessons: int = 0  # that the bias rests on
    unlearnt: Operation | None = None  # its last step, until the bias has had it
    own_step: Operation | None = None  # the last that nobody asked for
    surprised_s: float | None = None  # when it last began such steps, less its delay
    misses: int = 0  # setpoints in a row that brought no step; negative for down
    missed_s: float = 0.0
    is_excused: bool = False  # the voltage came into the band before the step was due
    counted_at: float | None = None  # with no position point: the estimate that is accounted for
    strayed_s: float | None = None  # since when the estimate has been far from that


@dataclass(frozen=True)
class WithoutUs:
    """A device in the baseline of the estimated saving."""

    setting: float
    held_pu: float | None = None  # by a tap whose relay's setpoint is not known


@dataclass(frozen=True)
class DeviceState:
    position: float | None = None  # as last confirmed
    seen_s: float | None = None  # when it was last measured
    ours_since_s: float | None = None  # since when only this controller should have moved it
    setpoint_kvar: float | None = None  # the last one that a generator followed
    commanded_s: float | None = None  # when that was sent
    operations: tuple[Operation, ...] = ()  # of the last 24 hours
    opened_s: float | None = None  # when a bank may last have opened a step
    pending: Pending | None = None
    overdue: Pending | None = None  # given up on, but it may yet be carried out
    failures: int = 0  # in a row
    contrary_effects: float = 0  # the evidence that its sense is reversed; see `observing.effects`
    lockout: Reason | None = None
    reset_s: float | None = None  # what happened before this no longer counts towards a lock-out
    wanted_cycles: int = 0  # in a row, for which the plan has wanted it to move; negative for down
    unconfirmed: Unconfirmed | None = None
    is_unseen: bool = False  # its position was not measured in the last cycle
    is_adrift: bool = False  # and since it last was, its own control may have had it
    doubted_s: float | None = None  # when it may last have moved uncounted
    glitch_s: float | None = None  # when a reading was last put down to a glitch
    failing_since_s: float | None = None  # when the first of its `failures` was sent
    followed_s: float | None = None  # when the last command was sent that it surely followed
    confirmed_after_s: float = 0  # how long its last step took to show
    unjudged_steps: int = 0  # commanded and made, with their effect still to be judged
    is_suspect: bool = False  # its last contrary effect was more than a change of supply or load
    is_proven: bool = False  # the last effect that the meters could tell was the right one
    sent: dict[str, Sent] = field(default_factory=dict)  # by quantity
    used_s: float | None = None  # when vvcd last regulated with it
    refused_s: float | None = None  # when it last could not be taken
    is_withheld: bool = False  # it was last read as blocked, or in local
    trips_s: tuple[float, ...] = ()  # of a bank, by its protection, in the last 24 hours
    commanded_kw: float | None = None  # a generator's power when it was last sent a power factor
    followed_kw: float | None = None  # and when it was sent `setpoint_kvar`
    relay: RelayState = RelayState()
    unreduced: float | None = None  # where it would be but for a voltage reduction
    is_paused: bool = False  # by an operator
    without_us: WithoutUs | None = None

    @property
    def is_in_doubt(self) -> bool:
        """It reads elsewhere than it was known to be."""
        return self.unconfirmed is not None and self.position is not None


@dataclass(frozen=True)
class SwitchState:
    is_closed: bool
    seen_s: float
    switched_s: float | None = None
    is_in_doubt: bool = False  # one reading says otherwise


@dataclass(frozen=True)
class Move:
    """A change of a setting that some readings may not have seen yet."""

    device: str
    change: float
    noted_s: float  # moves are in the order of this
    earliest_s: float
    latest_s: float | None = None  # None until a command is confirmed


@dataclass(frozen=True)
class HandBack:
    cause: str  # one of `inability.Cause`
    message: str
    since_s: float
    settings: dict[str, float] = field(default_factory=dict)  # then, of the devices it lacked
    probed_s: float | None = None  # when a command last tried whether commands get through


@dataclass(frozen=True)
class AuthorityState:
    heartbeat_s: float | None = None  # when the last one was accepted
    is_beating: bool = False  # that was in the last cycle
    failed_heartbeats: int = 0  # in a row
    unanswered_s: float | None = None  # when the last was sent, if it may have arrived all the same
    trouble_cycles: int = 0  # since it was first unable to regulate
    able_cycles: int = 0  # since it last was
    hand_back: HandBack | None = None
    relapses: int = 0  # hand-backs that came soon after taking over again
    taken_over_s: float | None = None
    sent: dict[str, Sent] = field(default_factory=dict)  # the site's flags


@dataclass(frozen=True)
class ControllerState:
    paused: bool = False
    devices: dict[str, DeviceState] = field(default_factory=dict)
    switches: dict[str, SwitchState] = field(default_factory=dict)
    authority: AuthorityState = AuthorityState()
    moves: tuple[Move, ...] = ()
    points: PointMemory | None = None
    news_gap_s: float | None = None  # the usual time between changes of any analogue reading
    network: NetworkMemory | None = None
    in_control_s: float | None = None  # when it last was, for the baseline

    def device(self, name: str) -> DeviceState:
        return self.devices.get(name) or DeviceState()

    def with_device(self, name: str, device: DeviceState) -> "ControllerState":
        return replace(self, devices={**self.devices, name: device})

    def with_pause(self, paused: bool, name: str = SITE) -> "ControllerState":
        if name == SITE:
            return replace(self, paused=paused)
        return self.with_device(name, replace(self.device(name), is_paused=paused))

    def is_paused(self, name: str) -> bool:
        return self.paused if name == SITE else self.device(name).is_paused

    def with_reset(self, name: str, now_s: float) -> "ControllerState":
        """Clears a lock-out. Budgets and timers stay."""
        cleared = replace(
            self.device(name),
            lockout=None,
            failures=0,
            failing_since_s=None,
            contrary_effects=0,
            is_proven=False,
            reset_s=now_s,
            trips_s=(),
            relay=RelayState(),
        )
        return self.with_device(name, cleared)

    def with_write_result(self, command: Command, result: WriteResult) -> "ControllerState":
        device = self.device(command.device)
        if device.pending is None or device.pending.issued_s != command.issued_s:
            return self
        pending = None if result is WriteResult.NOT_SENT else replace(device.pending, result=result)
        moves = self.moves
        if result in (WriteResult.NOT_SENT, WriteResult.REFUSED):
            moves = tuple(m for m in moves if m.device != command.device or m.latest_s is not None)
        device = replace(device, pending=pending)
        setpoint = device.sent.get(Quantity.SETPOINT)
        if setpoint and setpoint.at_s == command.issued_s:
            device = replace(device, sent=_ended(device.sent, Quantity.SETPOINT.value, result))
        return replace(self.with_device(command.device, device), moves=moves)

    def with_signal_result(self, signal: Signal, result: WriteResult) -> "ControllerState":
        if signal.element == SITE:
            sent = _ended(self.authority.sent, signal.quantity, result)
            return replace(self, authority=replace(self.authority, sent=sent))
        device = self.device(signal.element)
        sent = _ended(device.sent, signal.quantity, result)
        return self.with_device(signal.element, replace(device, sent=sent))

    def with_heartbeat(self, result: WriteResult, now_s: float) -> "ControllerState":
        """After a decision that asks for one. Without a heartbeat point, it counts as accepted."""
        known = replace(
            self.authority,
            is_beating=False,
            unanswered_s=now_s if result is WriteResult.UNKNOWN else None,
        )
        if result is WriteResult.ACCEPTED:
            known = replace(known, heartbeat_s=now_s, is_beating=True, failed_heartbeats=0)
        elif result is not WriteResult.NOT_SENT:
            known = replace(known, failed_heartbeats=known.failed_heartbeats + 1)
        return replace(self, authority=known)

    def without_heartbeat(self) -> "ControllerState":
        return replace(self, authority=replace(self.authority, is_beating=False))


def _ended(sent: dict[str, Sent], quantity: str, result: WriteResult) -> dict[str, Sent]:
    return sent | {quantity: sent[quantity].ended(result)}
