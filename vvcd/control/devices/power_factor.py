"""A generator that is told a power factor. Its kvar then follow its kW."""

from dataclasses import replace
from math import acos, copysign, hypot, inf, tan
from typing import ClassVar

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.driver import Write
from vvcd.control.devices.kvar_setpoint import KvarRule, KvarSetpoint
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Command, Outcome, Signal
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import Pending
from vvcd.network.devices import Device

_POWER_UNCERTAINTY = 0.08  # of the kvar: two readings of its kW, each with its noise and deadband
_LEAST_KW = 1e-3
_UNITY_SHARE = 0.02  # of its kvar range

_POWER_UNKNOWN = Inhibit(Reason.POSITION_UNKNOWN, "its kW are not measured reliably")


class PowerFactor(KvarSetpoint):
    written: ClassVar[tuple[Quantity, ...]] = (Quantity.POWER_FACTOR_COMMAND,)

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        super().__init__(device, setup, point_map)
        scale = abs(setup.points[self._points[Quantity.POWER_FACTOR_COMMAND]].scale)
        self._resolution = scale if scale < 1 else 0.0  # a scaled tag holds whole numbers

    def availability(self, readback: Readback, is_live: bool) -> Availability:
        found = super().availability(readback, is_live)
        is_unknown = readback.status.active_kw is None and not found.unavailable
        return replace(found, unavailable=_POWER_UNKNOWN) if is_unknown else found

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        factor = _power_factor(_active_kw(readback), to_setting)
        factor = max(factor, self._generator.min_power_factor)
        factor = copysign(factor, to_setting) if factor < 1 else 1.0
        point = self._points[Quantity.POWER_FACTOR_COMMAND]
        return Write(point, factor, f"power factor {factor:+.3f}")

    def note_command(self, readback: Readback, command: Command) -> None:
        super().note_command(readback, command)
        readback.update(commanded_kw=_active_kw(readback))

    def _last_kvar(self, readback: Readback) -> float | None:
        kvar, then_kw = readback.known.setpoint_kvar, readback.known.followed_kw
        return None if kvar is None or not then_kw else kvar * _active_kw(readback) / then_kw

    def _follow(self, readback: Readback, position: float) -> None:
        asked = readback.known.pending
        if asked and readback.status.active_kw is None:
            if self._is_late(readback, asked):
                readback.verify(asked, Outcome.UNVERIFIED, position)
                self._give_up(readback, asked)
            return
        super()._follow(readback, position)
        if asked and readback.known.commanded_s == asked.issued_s:
            readback.update(followed_kw=readback.known.commanded_kw)

    def _outcome(self, readback: Readback, asked: Pending, kvar: float) -> Outcome | None:
        share = _active_kw(readback) / (readback.known.commanded_kw or _active_kw(readback))
        start, end = asked.from_setting * share, asked.to_setting * share
        return super()._outcome(readback, replace(asked, from_setting=start, to_setting=end), kvar)

    def _tolerance_kvar(self, readback: Readback, setpoint_kvar: float) -> float:
        active_kw, size_kvar = _active_kw(readback), abs(setpoint_kvar)
        rounded = max(_power_factor(active_kw, size_kvar) - self._resolution, 0.1)
        rounding_kvar = max(active_kw * tan(acos(rounded)) - size_kvar, 0)
        own_kvar = super()._tolerance_kvar(readback, setpoint_kvar)
        return own_kvar + _POWER_UNCERTAINTY * size_kvar + rounding_kvar


class UnsignedPowerFactor(PowerFactor):
    """SunSpec's, with a flag for the side. The two writes are not one, so it turns at unity."""

    written = (Quantity.POWER_FACTOR_COMMAND, Quantity.EXCITATION)

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        write = super().write_for(readback, from_setting, to_setting)
        return write._replace(value=abs(write.value))

    def rule(self, readback: Readback) -> KvarRule:
        kvar = readback.status.position or 0.0
        if abs(kvar) <= _UNITY_SHARE * self._generator.span:
            return super().rule(readback)
        return replace(super().rule(readback), ends_kvar=(0, inf) if kvar > 0 else (-inf, 0))

    def companions(self, readback: Readback, command: Command) -> list[Signal]:
        absorbs = (command.to_setting or readback.status.position or 0) < 0
        point = self._points[Quantity.EXCITATION]
        return [Signal(self.name, Quantity.EXCITATION, point, float(absorbs), is_precondition=True)]


def _active_kw(readback: Readback) -> float:
    return max(abs(readback.status.active_kw or 0), _LEAST_KW)


def _power_factor(active_kw: float, kvar: float) -> float:
    return active_kw / hypot(active_kw, kvar)
