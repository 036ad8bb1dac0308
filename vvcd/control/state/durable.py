"""The state that safety rests on: modes, tags, lock-outs, budgets and what was written.

It is stored as JSON: keep the fields' names, and give each new one a default.
Times are seconds on the caller's clock, which must never step.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from vvcd.control.results.commands import Command, Signal, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import ControlMode, SiteState
from vvcd.control.site.points import HEARTBEAT_SPAN, OWN_CONTROL, SITE, Quantity
from vvcd.control.state.blocks import BackOff, OnDelay
from vvcd.control.state.outputs import Heartbeat, Output
from vvcd.control.state.tags import Tag
from vvcd.control.state.watch import Watch

DAY_S = 86_400.0
_UNSEEN_SHARE = 0.2  # of a budget: it is kept for steps that the position may not have shown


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
class Written:
    value: float
    at_s: float


@dataclass(frozen=True)
class WithoutUs:
    """A device in the baseline of the estimated saving, which could not be learnt again."""

    setting: float
    held_pu: float | None = None  # by a tap whose relay's setpoint is not known


@dataclass(frozen=True)
class Pause:
    by: str = "an operator"
    reason: str = ""
    wall_s: float | None = None  # when, to show and never to count from
    is_inherited: bool = False  # from another daemon

    def __str__(self) -> str:
        return f"paused by {self.by}" + f": {self.reason}" * bool(self.reason)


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
    unconfirmed: Unconfirmed | None = None
    is_unseen: bool = False  # its position was not measured in the last cycle
    is_adrift: bool = False  # and since it last was, its own control may have had it
    doubted_s: float | None = None  # when it may last have moved uncounted
    glitch_s: float | None = None  # when a reading was last put down to a glitch
    strayed_s: float | None = None  # when it last moved unasked
    failing_since_s: float | None = None  # when the first of its `failures` was sent
    followed_s: float | None = None  # when the last command was sent that it surely followed
    confirmed_after_s: float = 0  # how long its last step took to show
    is_suspect: bool = False  # its last contrary effect was more than a change of supply or load
    trips_s: tuple[float, ...] = ()  # of a bank, by its protection, in the last 24 hours
    commanded_kw: float | None = None  # a generator's power when it was last sent a power factor
    followed_kw: float | None = None  # and when it was sent `setpoint_kvar`
    unreduced: float | None = None  # where it would be but for a voltage reduction
    is_paused: bool = False  # by an operator
    without_us: WithoutUs | None = None
    mode: ControlMode = ControlMode.AUTOMATIC
    mode_since_s: float = 0.0
    unusable: OnDelay = field(default_factory=OnDelay)  # vvcd has it, and has no use of it
    failed_takes: BackOff = field(default_factory=BackOff)
    tags: dict[str, Tag] = field(default_factory=dict)  # by quantity, such as `blocked`
    outputs: dict[str, Output] = field(default_factory=dict)  # by quantity
    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    written: Written | None = None  # to a generator, last
    writes_s: tuple[float, ...] = ()  # to one whose writes are capped, in the last 24 hours
    pause: Pause = Pause()  # while it `is_paused`
    reset_lows: int = 0  # readings in a row of its `reset` point, until that is enough
    restored_s: float | None = None  # from a backup, which lacks the operations made after it
    adrift_s: float | None = None  # when its own control may last have moved it unseen

    def untaken(self) -> "DeviceState":
        """With no record of what was written, so that who has it is read from the field."""
        known = replace(self, failures=0, failing_since_s=None, ours_since_s=None, written=None)
        if self.mode is ControlMode.BY_HAND:
            return known
        return replace(
            known,
            mode=ControlMode.AUTOMATIC,
            unusable=OnDelay(),
            failed_takes=BackOff(),
            outputs={key: each for key, each in self.outputs.items() if key not in OWN_CONTROL},
            heartbeat=Heartbeat(self.heartbeat.count),
        )

    def operations_left(self, budget: int, now_s: float) -> int:
        """Of the last 24 hours' budget."""
        made = sum(now_s - each.at_s < DAY_S for each in self.operations) + bool(self.pending)
        may_be_more = self.adrift_s is not None and now_s - self.adrift_s < DAY_S
        return max(budget - made - int(_UNSEEN_SHARE * budget) * may_be_more, 0)

    def may_have_reverted(self, horizon_s: float) -> bool:
        """A plant had a setpoint and then its own control, and its reading may be from before."""
        if self.ours_since_s is None or self.commanded_s is None or self.adrift_s is None:
            return False
        return max(self.commanded_s, horizon_s) < self.adrift_s

    @property
    def reference_pu(self) -> float:
        """Of a plant's curve: as the field shows it, or else as it was written."""
        output = self.outputs.get(Quantity.SETPOINT)
        return (output.shown or output.wanted) if output else 1.0

    @property
    def may_be_refreshed(self) -> bool:
        """Its last setpoint stands: vvcd has had it since then, and no command has failed."""
        since_s, written = self.ours_since_s, self.written
        is_ours = written is not None and since_s is not None and since_s <= written.at_s
        return is_ours and not self.failures

    @property
    def is_free(self) -> bool:
        """Of tags, and in remote."""
        return all(each.is_free for each in self.tags.values())

    @property
    def is_remote(self) -> bool:
        return Quantity.REMOTE not in self.tags or self.tags[Quantity.REMOTE].is_free

    @property
    def is_tagged(self) -> bool:
        """Or in local. Then not even a hand-back may set it moving."""
        return any(each.is_set or each.free_s is None for each in self.tags.values())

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
class Fallback:
    """Why vvcd can't regulate."""

    cause: str  # one of `modes.fallback.Cause`
    message: str
    settings: dict[str, float] = field(default_factory=dict)  # then, of the devices it lacked
    since_s: float | None = None  # if it began earlier than it showed


@dataclass(frozen=True)
class Excursion:
    """What detours have added to the violation at one voltage meter."""

    worsened_pu: float
    at_s: float


@dataclass(frozen=True)
class SiteRecord:
    state: SiteState = SiteState.STOPPED
    off_switch: Tag | None = None  # its `blocked` point
    abnormal: Tag | None = None
    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    unable: OnDelay = field(default_factory=OnDelay)
    able: OnDelay = field(default_factory=OnDelay)
    fallback: Fallback | None = None  # once it has lasted
    hand_backs: BackOff = field(default_factory=BackOff)  # in quick succession
    taken_over_s: float | None = None
    probes: BackOff = field(default_factory=BackOff)  # the hand-back counts as the first
    excursions: dict[str, Excursion] = field(default_factory=dict)  # by meter
    outputs: dict[str, Output] = field(default_factory=dict)  # by quantity
    was_refused: bool = False  # the supervisor passed none of the last cycle's commands
    has_host_alarm: bool = False  # the caller has one that no cycle knows of
    pause: Pause = Pause()  # while the site is `paused`
    watch: Watch = field(default_factory=Watch)
    saving_kw: float = 0.0  # as the last cycle estimated it

    @property
    def switches(self) -> dict[str, Tag]:
        """The points by which an operator takes vvcd off the whole site, by quantity."""
        both = {Quantity.BLOCKED.value: self.off_switch, Quantity.ABNORMAL.value: self.abnormal}
        return {quantity: tag for quantity, tag in both.items() if tag}


@dataclass(frozen=True)
class ControllerState:
    paused: bool = False
    site: SiteRecord = SiteRecord()
    devices: dict[str, DeviceState] = field(default_factory=dict)
    switches: dict[str, SwitchState] = field(default_factory=dict)
    moves: tuple[Move, ...] = ()
    frozen: dict[int, float] = field(default_factory=dict)  # by point's key: where it stopped
    in_control_s: float | None = None  # when it last was, for the baseline

    def device(self, name: str) -> DeviceState:
        return self.devices.get(name) or _UNKNOWN_DEVICE

    def record(self, element: str) -> SiteRecord | DeviceState:
        return self.site if element == SITE else self.device(element)

    def with_device(self, name: str, device: DeviceState) -> "ControllerState":
        return replace(self, devices={**self.devices, name: device})

    def updated(self, element: str, **changes: Any) -> "ControllerState":
        """With other fields in the site's record, or in a device's."""
        record = self.record(element)
        if all(getattr(record, key) == value for key, value in changes.items()):
            return self
        if isinstance(record, SiteRecord):
            return replace(self, site=replace(record, **changes))
        return self.with_device(element, replace(record, **changes))

    def with_output(self, element: str, quantity: str, output: Output) -> "ControllerState":
        return self.updated(element, outputs=self.record(element).outputs | {str(quantity): output})

    def at_a_start(self, chance: int) -> "ControllerState":
        """Another daemon may have a copy of this state, so it says nothing of who beats.

        `chance` is a random number.
        """
        heartbeat = replace(self.site.heartbeat, count=chance % HEARTBEAT_SPAN)
        return self.updated(SITE, watch=Watch(), heartbeat=heartbeat)

    def with_pause(
        self, paused: bool, name: str = SITE, pause: Pause | None = None
    ) -> "ControllerState":
        state = self.updated(name, pause=pause or Pause())
        if name == SITE:
            return replace(state, paused=paused)
        return state.with_device(name, replace(state.device(name), is_paused=paused))

    def is_paused(self, name: str) -> bool:
        return self.paused if name == SITE else self.device(name).is_paused

    def with_reset(self, name: str, now_s: float) -> "ControllerState":
        """Clears a lock-out, and lets vvcd have a device again. Budgets and timers stay."""
        heartbeat = replace(self.record(name).heartbeat, echoes=0, unchanged=OnDelay())
        state = self.updated(name, heartbeat=heartbeat)
        if name == SITE:
            return state
        return state.updated(
            name,
            lockout=None,
            failures=0,
            failing_since_s=None,
            contrary_effects=0,
            reset_s=now_s,
            trips_s=(),
            failed_takes=BackOff(),
        )

    def with_result(self, write: Command | Signal, result: WriteResult) -> "ControllerState":
        """The caller tells how each write went. Until then it counts as unanswered."""
        if isinstance(write, Command):
            return self._with_command_result(write, result)
        if write.quantity == Quantity.HEARTBEAT:
            heartbeat = self.record(write.element).heartbeat.answered(result)
            return self.updated(write.element, heartbeat=heartbeat)
        return self._with_output_result(write.element, write.quantity, result)

    def _with_command_result(self, command: Command, result: WriteResult) -> "ControllerState":
        device, state = self.device(command.device), self
        if device.pending is None or device.pending.issued_s != command.issued_s:
            return self
        pending = None if result is WriteResult.NOT_SENT else replace(device.pending, result=result)
        if result in (WriteResult.NOT_SENT, WriteResult.REFUSED):
            moves = (m for m in self.moves if m.device != command.device or m.latest_s is not None)
            state = replace(state, moves=tuple(moves))
            state = state.updated(command.device, written=None)
        state = state.updated(command.device, pending=pending)
        return state._with_output_result(command.device, Quantity.SETPOINT, result)

    def _with_output_result(
        self, element: str, quantity: str, result: WriteResult
    ) -> "ControllerState":
        output = self.record(element).outputs.get(quantity)
        return self.with_output(element, quantity, output.answered(result)) if output else self


_UNKNOWN_DEVICE = DeviceState()
