"""A generator that is told its kvar. Only a noisy meter shows whether it follows."""

from dataclasses import dataclass, replace
from math import copysign, inf

from vvcd.control.devices.driver import Driver, Write
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Outcome
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.policy import GeneratorPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import Pending
from vvcd.network.devices import Device, Generator

_REGULATION_SHARE = 0.02  # of the kvar range: how closely a plant holds its setpoint
_METERING_SHARE = 0.04  # of the setpoint: four standard deviations of its meter
_POWER_UNCERTAINTY = 0.04  # of its kW reading, which decides its kvar range
_PROGRESS_SHARE = 0.5  # of the change: a plant that has come this far in time is following


@dataclass(frozen=True)
class KvarRule:
    base_kvar: float  # the setpoint that a change counts from
    deadband_kvar: float
    reach_kvar: float
    told_kvar: float | None  # where it was sent, if its meter says otherwise: either may be right


class KvarSetpoint(Driver):
    written = (Quantity.COMMAND,)

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        super().__init__(device, setup, point_map)
        policy = self.allowed.policy
        assert isinstance(device, Generator) and isinstance(policy, GeneratorPolicy)
        self._generator, self._deadband_kvar = device, policy.deadband_of(device.span)
        self._ramp_kvar_per_s = policy.ramp_of(device.span)

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        return Write(self._points[Quantity.COMMAND], to_setting)

    def rule(self, readback: Readback) -> KvarRule:
        """For the next setpoint."""
        kvar = readback.status.position
        assert kvar is not None
        known, ramp, deadband_kvar = readback.known, self._ramp_kvar_per_s, self._deadband_kvar
        # Its own control may have changed the setpoint, unless it has been ours all along.
        since_s, sent_s = known.ours_since_s, known.commanded_s
        is_ours = since_s is not None and sent_s is not None and since_s <= sent_s
        last = self._last_kvar(readback) if is_ours else None
        base_kvar, told_kvar = kvar, None
        if last is not None and abs(kvar - last) <= self._tolerance_kvar(readback, last):
            base_kvar = last
        elif last is not None:
            told_kvar = self._reachable_kvar(readback, last)
        # Where one period's ramp is less than the deadband, it adds up until it is enough.
        elapsed_s = inf if sent_s is None else readback.now_s - sent_s
        reach_kvar = max(ramp * self._period_s, min(ramp * elapsed_s, deadband_kvar))
        return KvarRule(base_kvar, deadband_kvar, reach_kvar, told_kvar)

    def is_to_blame(self, readback: Readback) -> bool:
        """Not while no meter has changed at all: the gateway may have stopped."""
        since_s = readback.known.failing_since_s
        return since_s is None or readback.status.news_s > since_s

    def _last_kvar(self, readback: Readback) -> float | None:
        """What it should give now, by the last setpoint that it followed."""
        return readback.known.setpoint_kvar

    def _follow(self, readback: Readback, position: float) -> None:
        known, kvar = readback.known, position
        readback.update(position=kvar)
        if (asked := known.pending) is None:
            return
        outcome = self._outcome(readback, asked, kvar)
        if outcome is Outcome.DONE:
            readback.update(
                pending=None, setpoint_kvar=asked.to_setting, commanded_s=asked.issued_s
            )
            readback.verify(asked, outcome, kvar)
            if abs(kvar - asked.from_setting) > self._tolerance_kvar(readback, kvar):
                readback.note_followed(asked)
        elif outcome is Outcome.WRONG_RESULT and known.ours_since_s is not None:
            readback.update(
                pending=None if asked.looked_reversed else replace(asked, looked_reversed=True)
            )
            if asked.looked_reversed:
                readback.verify(asked, outcome, kvar)
                readback.lock_out(Reason.WRONG_DIRECTION)
        elif outcome:
            self._fail(readback, asked, kvar)

    def _outcome(self, readback: Readback, asked: Pending, kvar: float) -> Outcome | None:
        """None while it still has time."""
        is_late, change = self._is_late(readback, asked), asked.to_setting - asked.from_setting
        if not asked.may_take_effect:
            return Outcome.NO_RESPONSE if is_late else None
        reachable = self._reachable_kvar(readback, asked.to_setting)
        tolerance_kvar = self._tolerance_kvar(readback, asked.to_setting)
        least, most = sorted((reachable, asked.to_setting))
        progress_kvar = (kvar - asked.from_setting) * copysign(1, change)
        is_on_its_way = is_late and progress_kvar > _PROGRESS_SHARE * abs(change)
        if least - tolerance_kvar <= kvar <= most + tolerance_kvar or is_on_its_way:
            return Outcome.DONE
        if not is_late:
            return None
        is_off = abs(kvar) <= self._tolerance_kvar(readback, 0)  # it may have tripped
        is_reversed = progress_kvar < -tolerance_kvar and not is_off
        return Outcome.WRONG_RESULT if is_reversed else Outcome.NO_RESPONSE

    def _reachable_kvar(self, readback: Readback, setpoint_kvar: float) -> float:
        """The sun may have taken some of its range."""
        if readback.status.active_kw is None:
            return setpoint_kvar
        low, high = self._generator.range_kvar(readback.status.active_kw * (1 + _POWER_UNCERTAINTY))
        return min(max(setpoint_kvar, low), high)

    def _tolerance_kvar(self, readback: Readback, setpoint_kvar: float) -> float:
        """How far a reading may be from a setpoint that is being followed."""
        metering_kvar = max(_METERING_SHARE * abs(setpoint_kvar), readback.status.deadband)
        return _REGULATION_SHARE * self._generator.span + metering_kvar
