"""A device's control panel: what a written point does, and whether its own control is at work."""

from math import acos, copysign, inf, tan

from vvcd.control.site.points import COMMANDS, PULSE_PAIRS, PULSES, SHOWN_BY, Quantity
from vvcsim.devices import Machine

_UPWARD = [up for up, _ in PULSE_PAIRS]


class Panel:
    def __init__(
        self, machine: Machine, quantities: set[Quantity], nominal_pu: float | None
    ) -> None:
        """`nominal_pu` is the setpoint of a relay that takes one."""
        self._machine, self._nominal_pu, self.setpoint_pu = machine, nominal_pu, nominal_pu
        self._has_manual = Quantity.MANUAL in quantities
        self._has_heartbeat = Quantity.HEARTBEAT in quantities
        self._is_manual, self._silent_from_s, self._quantities = False, -inf, quantities
        self._shown: dict[Quantity, float] = {}
        self._written_s = inf  # when a setpoint last came, until it has reverted

    @property
    def follows_the_site(self) -> bool:
        """Nothing of its own says who has it, so the site's heartbeat does."""
        return not (self._has_manual or self._has_heartbeat or self._nominal_pu)

    @property
    def reference_pu(self) -> float:
        """Of a plant's curve."""
        return 1.0 if self._machine.ignores_writes else self.setpoint_pu or 1.0

    @property
    def shows_manual(self) -> bool:
        return self._is_manual

    def is_automatic(self, now_s: float) -> bool:
        if self._has_manual:
            return not self._is_manual
        return self._nominal_pu is not None or now_s >= self._silent_from_s

    def advance(self, now_s: float) -> None:
        """Only a heartbeat of its own undoes `manual`, or a setpoint; or else a plant's timer."""
        if self._written_s < inf and now_s >= self._written_s + self._machine.reverts_s:
            self._machine.release(now_s, "fault")
            self.setpoint_pu, self._written_s = self._nominal_pu, inf
        if self._has_heartbeat and -inf < self._silent_from_s <= now_s:
            self._is_manual, self.setpoint_pu, self._silent_from_s = False, self._nominal_pu, -inf

    def set_by_hand(self, is_manual: bool | None = None, raised_pu: float = 0.0) -> None:
        self._is_manual = self._is_manual if is_manual is None else is_manual
        self.setpoint_pu = self.setpoint_pu and self.setpoint_pu + raised_pu

    def hear_heartbeat(self, value: float, until_s: float) -> None:
        self._silent_from_s, self._shown[Quantity.HEARTBEAT] = until_s, value

    def carry_out(self, quantity: Quantity, value: float, time_s: float, active_kw: float) -> None:
        machine = self._machine
        machine.advance(time_s)
        if quantity in SHOWN_BY:
            self._shown[quantity] = value
        if quantity in COMMANDS:
            self._written_s = time_s
        if quantity is Quantity.LOCKED_OUT:
            self._shown[quantity] = value
        elif not machine.is_remote or machine.is_blocked:
            return
        elif quantity is Quantity.MANUAL:
            self._is_manual = value > 0.5
        elif quantity is Quantity.SETPOINT:
            self.setpoint_pu = value
        elif self._has_manual and not self._is_manual:
            return
        elif quantity in (Quantity.POWER_FACTOR_COMMAND, Quantity.EXCITATION):
            self._shown[quantity] = value
            self._hold_power_factor(time_s, active_kw)
        elif quantity not in PULSES:
            machine.command(value, time_s)
        elif value > 0.5:
            machine.command(machine.target + (1 if quantity in _UPWARD else -1), time_s)

    def _hold_power_factor(self, time_s: float, active_kw: float) -> None:
        factor, machine = self._shown.get(Quantity.POWER_FACTOR_COMMAND, 1.0), self._machine
        way = -1 if self._shown.get(Quantity.EXCITATION) else factor
        machine.follow_power(active_kw)
        machine.command(copysign(tan(acos(abs(factor))), way) * machine.reference_kw, time_s)

    def accepts(self, quantity: Quantity, value: float) -> bool:
        """As a real controller refuses what is out of its range."""
        if quantity is Quantity.POWER_FACTOR_COMMAND:
            return 0 < (value if Quantity.EXCITATION in self._quantities else abs(value)) <= 1
        if quantity is Quantity.SETPOINT:
            low, high = (0.95, 1.05) if self._machine.device.kind == "generator" else (0.8, 1.2)
            return low - 1e-6 <= value <= high + 1e-6
        return abs(value) < inf

    def shows(self, quantity: Quantity) -> float:
        """Of a written point. A pulse resets itself."""
        own = {
            Quantity.COMMAND: self._machine.target,
            Quantity.MANUAL: self._is_manual,
            Quantity.SETPOINT: self.setpoint_pu or 0.0,
        }
        for written, status in SHOWN_BY.items():
            if status in self._quantities:  # the written tag then only keeps what it was sent
                own[status], own[written] = own[written], self._shown.get(written, own[written])
        unwritten = quantity is Quantity.POWER_FACTOR_COMMAND
        return own.get(quantity, self._shown.get(quantity, unwritten))
