"""A generator that is told its kvar. Only a noisy meter shows whether it follows."""

from dataclasses import dataclass, replace
from math import copysign, inf
from typing import ClassVar

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.driver import Driver, Write
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Command, Outcome, Signal, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.policy import GeneratorPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.blocks import BackOff, has_passed
from vvcd.control.state.durable import DAY_S, Pending
from vvcd.network.devices import Device, Generator
from vvcd.network.volt_var import STANDARD_CURVES, VoltVar

_REGULATION_SHARE = 0.02  # of the kvar range: how closely a plant holds its setpoint
_METERING_SHARE = 0.04  # of the setpoint: four standard deviations of its meter
_POWER_UNCERTAINTY = 0.04  # of its kW reading, which decides its kvar range
_PROGRESS_SHARE = 0.5  # of the change: a plant that has come this far in time is following
_CURVE_SLACK_PU = 0.015  # the estimate's error, late readings, and a curve's own settings
_SAVING_SHARE = 0.7  # of capped writes; the others are kept for limits, and against curtailment

_SET_ASIDE = Inhibit(Reason.OWN_CURVE, "it ignored a setpoint, and may follow its own curve")
_METER_IS_LATE = Inhibit(Reason.SETTLING, "its meter may not show its present kvar yet")


@dataclass(frozen=True)
class KvarRule:
    base_kvar: float  # the setpoint that a change counts from
    deadband_kvar: float
    reach_kvar: float
    told_kvar: float | None  # where it was sent, if its meter says otherwise: either may be right
    ends_kvar: tuple[float, float] = (-inf, inf)  # that this one write can't go beyond


class KvarSetpoint(Driver):
    written: ClassVar[tuple[Quantity, ...]] = (Quantity.COMMAND,)

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        super().__init__(device, setup, point_map)
        policy = self.allowed.policy
        assert isinstance(device, Generator) and isinstance(policy, GeneratorPolicy)
        self._generator, self._deadband_kvar = device, policy.deadband_of(device.span)
        self._ramp_kvar_per_s, self._policy = policy.ramp_of(device.span), policy
        size_kva = setup.network.rating_kva(device)
        self._curves = [VoltVar.of(points, size_kva) for points in STANDARD_CURVES.values()]
        self._curves += [device.curve] if device.curve else []

    def availability(self, readback: Readback, is_live: bool) -> Availability:
        found, most = super().availability(readback, is_live), self._policy.max_writes_per_day
        if readback.is_set_aside(self._timers):
            found = replace(found, unavailable=found.unavailable or _SET_ASIDE)
        if not (found.unavailable or found.waiting) and self._meter_may_be_late(readback):
            found = replace(found, waiting=_METER_IS_LATE)
        if most is None:
            return found
        writes_s, known = readback.known.writes_s, readback.known
        if len(writes_s) >= most and not known.pending:
            spent = Inhibit(Reason.BUDGET_SPENT, f"its {most} writes of the last 24 hours are used")
            return replace(found, unavailable=found.unavailable or spent)
        spare = _SAVING_SHARE * (most - DAY_S / (self._policy.refresh_s or inf))
        is_due = known.commanded_s is None or (readback.now_s - known.commanded_s) * spare >= DAY_S
        return replace(
            found, is_paced=not is_due or most - len(writes_s) <= (1 - _SAVING_SHARE) * spare
        )

    def keeps_despite(self, inhibit: Inhibit) -> bool:
        """Passing it to and fro would only cost more writes."""
        return inhibit.reason in (Reason.OWN_CURVE, Reason.BUDGET_SPENT)

    def follow(self, readback: Readback) -> None:
        if (writes_s := readback.known.writes_s) and readback.now_s - writes_s[0] >= DAY_S:
            readback.update(writes_s=tuple(t for t in writes_s if readback.now_s - t < DAY_S))
        missed_s = None if readback.known.failures else readback.known.failing_since_s
        if has_passed(self._timers.away_s, missed_s, readback.now_s):
            readback.update(failing_since_s=None)
        super().follow(readback)

    def reach_kvar(self, readback: Readback) -> tuple[float, float]:
        """That any write could bring about, as things are."""
        return -inf, inf

    def is_worth_writing(self, readback: Readback, from_setting: float, to_setting: float) -> bool:
        return True

    def companions(self, readback: Readback, command: Command) -> list[Signal]:
        """The writes that must go just before it."""
        return []

    def refresh(self, readback: Readback) -> Signal | None:
        """The last setpoint again, before the plant gives it up. Afterwards, that is a move."""
        known, most = readback.known, self._policy.max_writes_per_day
        every_s = self._policy.refresh_s or readback.learnt.plant.refresh_s
        if not (every_s and known.written and known.may_be_refreshed and readback.is_held):
            return None
        # The next cycle would be too late.
        is_due = readback.now_s + 0.99 * self._period_s - known.written.at_s > every_s
        is_spent = most is not None and len(known.writes_s) >= most
        if not is_due or is_spent or not (known.pending or self._still_follows(readback)):
            return None
        quantity = self.written[0]
        return Signal(self.name, quantity, self._points[quantity], known.written.value)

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

    def _meter_may_be_late(self, readback: Readback) -> bool:
        """A change that counts from it might then go the wrong way, or break the ramp."""
        known, horizon_s = readback.known, readback.status.horizon_s
        if known.may_have_reverted(horizon_s):
            return True
        if (
            known.commanded_s is None
            or horizon_s >= known.commanded_s + self.allowed.policy.response_s
        ):
            return False
        rule = self.rule(readback)
        return rule.told_kvar is not None and rule.reach_kvar < self._generator.span

    def _still_follows(self, readback: Readback) -> bool:
        kvar, last = readback.status.measured_position, self._last_kvar(readback)
        if kvar is None or last is None or readback.learnt.plant.misses.attempts:
            return False
        least, most = sorted((self._reachable_kvar(readback, last), last))
        tolerance_kvar = self._tolerance_kvar(readback, last)
        return least - tolerance_kvar <= kvar <= most + tolerance_kvar

    def _may_be_on_a_curve(self, readback: Readback, kvar: float) -> bool:
        """Its kvar lie among those of the usual curves. In a deadband, so do a stuck one's."""
        known, tolerance_kvar = readback.learnt.plant, self._tolerance_kvar(readback, kvar)
        if known.voltage_pu is None or known.steady_pu is None:
            return False
        curves = [*self._curves, *filter(None, [known.curve])]
        slack_pu = _CURVE_SLACK_PU if abs(kvar) > tolerance_kvar else 0
        low_pu, high_pu = sorted((known.voltage_pu, known.steady_pu))
        voltages_pu = (low_pu - slack_pu, high_pu + slack_pu)
        usual = [each.at(voltage_pu) for each in curves for voltage_pu in voltages_pu]
        return min(usual) - tolerance_kvar <= kvar <= max(usual) + tolerance_kvar

    def _fail(self, readback: Readback, asked: Pending, position: float) -> None:
        """A plant on its own curve is sound. It tells of the link only if others fail with it."""
        if asked.result is WriteResult.ACCEPTED and self._may_be_on_a_curve(readback, position):
            readback.verify(asked, Outcome.NO_RESPONSE, position)
            readback.update(pending=None, setpoint_kvar=None, failing_since_s=asked.issued_s)
            readback.update_plant(misses=readback.learnt.plant.misses.attempted(readback.now_s))
        else:
            super()._fail(readback, asked, position)

    def _has_reverted(self, readback: Readback, kvar: float) -> bool:
        is_at_rest = abs(kvar) <= self._tolerance_kvar(readback, 0)
        is_its_own = is_at_rest or self._may_be_on_a_curve(readback, kvar)
        has_followed = readback.known.setpoint_kvar is not None
        return has_followed and is_its_own and not self._still_follows(readback)

    def _note_reversion(self, readback: Readback, kvar: float) -> None:
        """Once may be a restart. The readings are late, so the timer is shorter than it seems."""
        known, plant = readback.known, readback.learnt.plant
        if not (known.written and known.may_be_refreshed) or plant.misses.attempts:
            return
        sent_s = known.written.at_s
        if sent_s == plant.reverted_s or not self._has_reverted(readback, kvar):
            return
        lasted_s = readback.now_s - sent_s
        is_again = plant.reverted_s is not None and sent_s - plant.reverted_s < DAY_S / 4
        refresh_s = max(min(lasted_s / 3, (plant.refresh_s or inf) / 2), self._period_s)
        readback.update_plant(
            reverted_s=sent_s, refresh_s=refresh_s if is_again else plant.refresh_s
        )

    def _last_kvar(self, readback: Readback) -> float | None:
        """What it should give now, by the last setpoint that it followed."""
        return readback.known.setpoint_kvar

    def _follow(self, readback: Readback, position: float) -> None:
        known, kvar = readback.known, position
        readback.update(position=kvar)
        if (asked := known.pending) is None:
            self._note_reversion(readback, kvar)
            return
        outcome = self._outcome(readback, asked, kvar)
        if outcome is Outcome.DONE:
            readback.update(
                pending=None, setpoint_kvar=asked.to_setting, commanded_s=asked.issued_s
            )
            readback.verify(asked, outcome, kvar)
            if abs(kvar - asked.from_setting) > self._tolerance_kvar(readback, kvar):
                readback.note_followed(asked)
                readback.update_plant(misses=BackOff())
                if not self._may_be_on_a_curve(readback, kvar):
                    readback.update_plant(moments=None, curve=None)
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
        is_its_own = is_off or self._may_be_on_a_curve(readback, kvar)
        is_reversed = progress_kvar < -tolerance_kvar and not is_its_own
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
