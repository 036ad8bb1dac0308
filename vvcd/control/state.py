"""All that the controller remembers and that can change a decision. It is saved each cycle.

It is stored as JSON: keep the fields' names, and give each new one a default.
Times are seconds on the caller's clock, which must never step.
"""

from dataclasses import dataclass, field, replace

from vvcd.control.memory import NetworkMemory, PointMemory, SwitchState
from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.reasons import Reason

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


@dataclass(frozen=True)
class DeviceState:
    position: float | None = None  # as last read
    seen_s: float | None = None  # when that was
    ours_since_s: float | None = None  # since when only this controller should have moved it
    setpoint_kvar: float | None = None  # the last one that a generator followed
    commanded_s: float | None = None  # when that was sent
    operations: tuple[Operation, ...] = ()  # of the last 24 hours
    opened_s: float | None = None  # when a bank may last have opened a step
    pending: Pending | None = None
    overdue: Pending | None = None  # given up on, but it may yet be carried out
    failures: int = 0  # in a row
    contrary_effects: int = 0  # in a row
    lockout: Reason | None = None
    reset_s: float | None = None  # what happened before this no longer counts towards a lock-out
    wanted_cycles: int = 0  # in a row, for which the plan has wanted it to move; negative for down


@dataclass(frozen=True)
class ControllerState:
    paused: bool = False
    devices: dict[str, DeviceState] = field(default_factory=dict)
    switches: dict[str, SwitchState] = field(default_factory=dict)
    points: PointMemory | None = None
    network: NetworkMemory | None = None

    def device(self, name: str) -> DeviceState:
        return self.devices.get(name, DeviceState())

    def with_device(self, name: str, device: DeviceState) -> "ControllerState":
        return replace(self, devices={**self.devices, name: device})

    def with_pause(self, paused: bool) -> "ControllerState":
        return replace(self, paused=paused)

    def with_reset(self, name: str, now_s: float) -> "ControllerState":
        """Clears a lock-out. Budgets and timers stay."""
        cleared = replace(
            self.device(name), lockout=None, failures=0, contrary_effects=0, reset_s=now_s
        )
        return self.with_device(name, cleared)

    def with_write_result(self, command: Command, result: WriteResult) -> "ControllerState":
        device = self.device(command.device)
        if device.pending is None or device.pending.issued_s != command.issued_s:
            return self
        pending = None if result is WriteResult.NOT_SENT else replace(device.pending, result=result)
        return self.with_device(command.device, replace(device, pending=pending))
