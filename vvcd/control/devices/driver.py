"""What every way of commanding a device provides: availability, command and verification."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.readback import LOCKOUT_CAUSES, Readback
from vvcd.control.results.commands import Command, Outcome, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import DeviceState, Pending
from vvcd.control.telemetry.status import DeviceStatus
from vvcd.control.telemetry.timing import longest_gap_s
from vvcd.network.devices import Device

_UNANSWERED_PATIENCE = 3  # times the response time, since the write may still be on its way

_MOVING = Inhibit(Reason.MOVING, "its last command is not confirmed yet")


class Write(NamedTuple):
    point: int
    value: float
    note: str = ""


class Driver(ABC):
    """Stateless: all that it learns goes into the device's state."""

    written: ClassVar[tuple[Quantity, ...]]  # the points that it needs
    read: ClassVar[tuple[Quantity, ...]] = ()

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        self.name, self.allowed = device.name, setup.controlled[device.name]
        self._period_s = setup.control.period_s
        self._points = {each: point_map.find(device.name, each)[0] for each in self.written}

    def availability(self, readback: Readback, is_live: bool) -> Availability:
        known = readback.known
        return Availability(
            _unavailable(known, readback.status, is_live), _MOVING if known.pending else None
        )

    @abstractmethod
    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write: ...

    def note_command(self, readback: Readback, command: Command) -> None:
        readback.update(pending=Pending(command.issued_s, command.from_setting, command.to_setting))

    def keeps_despite(self, inhibit: Inhibit) -> bool:
        """Whether it stays with vvcd though the plan must do without it."""
        return False

    def follow(self, readback: Readback) -> None:
        """Reads back: what the device did, whoever asked, and whether that was a fault."""
        status, asked = readback.status, readback.known.pending
        if status.is_withheld or readback.known.is_paused or not self._is_watched(readback):
            readback.update(ours_since_s=None)
        if status.measured_position is not None:
            self._follow(readback, status.measured_position)
        elif asked and self._is_late(readback, asked):
            readback.verify(asked, Outcome.UNVERIFIED, None)
            self._give_up(readback, asked)

    def is_to_blame(self, readback: Readback) -> bool:
        """For its failed commands, as far as its own readings tell."""
        return True

    @abstractmethod
    def _follow(self, readback: Readback, position: float) -> None: ...

    def _fail(self, readback: Readback, asked: Pending, position: float) -> None:
        readback.verify(asked, Outcome.NO_RESPONSE, position)
        self._give_up(readback, asked)
        if not readback.status.is_withheld:
            known = readback.known
            since_s = asked.issued_s if known.failing_since_s is None else known.failing_since_s
            readback.update(failures=known.failures + 1, failing_since_s=since_s)

    def _give_up(self, readback: Readback, asked: Pending) -> None:
        readback.update(pending=None)

    def _is_late(self, readback: Readback, asked: Pending) -> bool:
        """By a reading that can have seen it carried out."""
        patience = _UNANSWERED_PATIENCE if asked.result is WriteResult.UNKNOWN else 1
        shown_s = self._horizon_s(readback) if asked.may_take_effect else readback.now_s
        return shown_s - asked.issued_s >= patience * self._response_s

    @property
    def _response_s(self) -> float:
        return self.allowed.policy.response_s

    def _horizon_s(self, readback: Readback) -> float:
        return readback.status.horizon_s

    def _is_watched(self, readback: Readback) -> bool:
        seen_s = readback.known.seen_s
        return seen_s is not None and readback.now_s - seen_s <= longest_gap_s(self._period_s)


def _unavailable(known: DeviceState, status: DeviceStatus, is_live: bool) -> Inhibit | None:
    if known.lockout:
        return Inhibit(known.lockout, f"locked out: {LOCKOUT_CAUSES[known.lockout]}")
    if known.is_paused:
        return Inhibit(Reason.PAUSED, "paused by an operator")
    if not is_live:
        return Inhibit(Reason.DE_ENERGISED, "no source feeds it")
    if status.is_blocked:
        return Inhibit(Reason.BLOCKED, "its blocked point is set, or unreadable")
    if not status.is_remote:
        return Inhibit(Reason.LOCAL, "its remote point is off, or unreadable")
    if status.measured_position is None:
        return Inhibit(Reason.POSITION_UNKNOWN, "its position is not measured reliably")
    return None
