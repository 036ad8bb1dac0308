"""Taps, banks and generators as machines: they take time, and they can fail."""

from math import inf

import numpy as np

from vvcd.network.devices import Device, DeviceKind, Generator
from vvcsim.faults import Faults
from vvcsim.record import Cause, Operation, Record

_LEAST_KW = 1e-6


class Machine:
    def __init__(
        self, number: int, device: Device, tap_step_s: float, faults: Faults, record: Record
    ) -> None:
        self.number, self.device, self._faults, self._record = number, device, faults, record
        self.position = self.target = float(device.initial)  # as it shows; a generator's setpoint
        self.moved_s = self.lowered_s = -inf
        self._step_s = tap_step_s if device.kind is DeviceKind.TAP else 0.0
        self.due_s = inf
        self._cause: Cause = "command"
        self.mirror = 0.0
        self._hunting_direction = 1
        self.reference_kw = 0.0  # at a fixed power factor: the power at which it gives `position`
        self.is_told = False  # its kvar, so that it has left any curve

    @property
    def is_remote(self) -> bool:
        return not self._has("local", "manual_move")

    @property
    def is_blocked(self) -> bool:
        return self._has("blocked")

    @property
    def is_bypassed(self) -> bool:
        return self._has("bypassed")

    @property
    def is_moving(self) -> bool:
        return self.due_s < inf

    @property
    def is_on_its_curve(self) -> bool:
        has_curve = isinstance(self.device, Generator) and self.device.curve is not None
        return self.ignores_writes or (has_curve and not (self.is_told or self._has("stuck")))

    @property
    def ignores_writes(self) -> bool:
        return self._has("own_curve")

    @property
    def reverts_s(self) -> float:
        fault = self._faults.on(self.number, "reverts")
        return fault.value if fault else inf

    @property
    def setting(self) -> float:
        """What the network feels."""
        if self.is_bypassed and not isinstance(self.device, Generator):
            return self.device.neutral
        return (
            self._within(self.mirror - self.position)
            if self._has("opposite_effect")
            else self.position
        )

    def setting_at(self, active_kw: float) -> float:
        return self.setting * (active_kw / self.reference_kw if self.reference_kw else 1)

    def follow_power(self, active_kw: float) -> None:
        """From now on its kvar come and go with its kW."""
        active_kw = max(active_kw, _LEAST_KW)
        share = active_kw / self.reference_kw if self.reference_kw else 1
        self.position, self.target = self.position * share, self.target * share
        self.reference_kw = active_kw

    def hold_ratio(self, kvar_per_kw: float) -> None:
        """A fixed power factor, as if it had always had it."""
        self.is_told, self.reference_kw = True, _LEAST_KW
        self.position = self.target = kvar_per_kw * _LEAST_KW

    def place(self, position: float) -> None:
        """At once, and without a record."""
        self.position = self.target = self._within(position)
        self.due_s = inf

    def release(self, now_s: float, cause: Cause) -> None:
        """A plant goes back to its own setting, or to its curve."""
        self.is_told, self.reference_kw = False, 0.0
        self.drive(self.device.initial, now_s, cause)

    def command(self, target: float, now_s: float) -> None:
        if self.is_remote and not self.is_blocked:
            self.is_told = True
            is_reversed = self._has("wrong_direction")
            self.drive(2 * self.position - target if is_reversed else target, now_s, "command")

    def drive(self, target: float, now_s: float, cause: Cause) -> None:
        is_stepped = not isinstance(self.device, Generator)
        self.target, self._cause = self._within(round(target) if is_stepped else target), cause
        self.due_s = min(self.due_s, now_s + self._duration_s())
        self.advance(now_s)

    def reverse_wiring(self) -> None:
        """A tap turns the other way from here on; a bank is closed when it shows open."""
        is_tap = self.device.kind is DeviceKind.TAP
        self.mirror = 2 * self.position if is_tap else self.device.low + self.device.high

    def advance(self, now_s: float) -> None:
        while self.due_s <= now_s:
            if self.target != self.position and not self._has("stuck"):
                self._step(self.due_s)
            else:
                self.target = self.position
            self.due_s = inf if self.target == self.position else self.due_s + self._duration_s()
        hunting = self._faults.on(self.number, "hunting")
        if hunting and not self.is_moving and now_s >= self.moved_s + hunting.value:
            self._hunting_direction *= -1
            size = self.device.span / 4 if isinstance(self.device, Generator) else 1
            self.target, self._cause = (
                self._within(self.position + size * self._hunting_direction),
                "fault",
            )
            self.due_s = now_s + self._duration_s()

    def _step(self, time_s: float) -> None:
        change = self.target - self.position
        is_last = isinstance(self.device, Generator) or abs(change) <= 1
        reached = self.target if is_last else float(round(self.position + np.sign(change)))
        self._record.add(Operation(time_s, self.device.name, self.position, reached, self._cause))
        self.position, self.moved_s = reached, time_s
        if change < 0:
            self.lowered_s = time_s

    def _duration_s(self) -> float:
        slow = self._faults.on(self.number, "slow")
        return slow.value if slow else self._step_s

    def _within(self, setting: float) -> float:
        return float(min(max(setting, self.device.low), self.device.high))

    def _has(self, *kinds: str) -> bool:
        return self._faults.on(self.number, *kinds) is not None
