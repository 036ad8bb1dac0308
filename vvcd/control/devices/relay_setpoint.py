"""A tap whose relay stays in automatic. vvcd moves its band, and the relay makes the steps.

What the relay senses is known only to a few thousandths, so a setpoint may bring no step, or two.
Where the relay comes to rest tells how far off the estimate is.
"""

from math import inf
from typing import ClassVar

from vvcd.control.devices.band import Band
from vvcd.control.devices.driver import Write
from vvcd.control.devices.positions import Change
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.measurements.timing import hidden_delay_s
from vvcd.control.results.commands import Command, Event, Outcome
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import Operation, Pending
from vvcd.network.devices import Device

_MOST_BIAS_PU = 0.015
_LEAST_GAIN, _MOST_SURPRISE_STEPS = 0.15, 2.0


class RelaySetpoint(SteppingDriver):
    written = (Quantity.SETPOINT,)
    read: ClassVar[tuple[Quantity, ...]] = (Quantity.POSITION,)
    repeats_add_up = False
    free_steps = 3

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        super().__init__(device, setup, point_map)
        self._relay, self._lag_s = setup.relays[device.name], hidden_delay_s(setup) + self._period_s

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        assert readback.band
        setpoint_pu = readback.band.stepping_pu(1 if to_setting > from_setting else -1)
        note = f"setpoint {self._scale.text(setpoint_pu, 4)}"
        return Write(self._points[Quantity.SETPOINT], setpoint_pu, note)

    def note_command(self, readback: Readback, command: Command) -> None:
        super().note_command(readback, command)
        readback.update_relay(is_excused=False)

    def follow(self, readback: Readback) -> None:
        relay = readback.learnt.relay
        if 0 < abs(relay.misses) < self.policy.max_attempts and not self._is_recent(
            readback, relay.missed_s
        ):
            readback.update_relay(misses=0)
            readback.update(failures=0, failing_since_s=None)
        super().follow(readback)

    def learn(
        self, readback: Readback, estimated_pu: float, step_pu: float, is_quiet: bool
    ) -> None:
        """From the voltage that the estimate says it senses. `step_pu` is for one position up."""
        known, half_pu = readback.known, self._relay.band_pu / 2
        relay, sent = readback.learnt.relay, known.outputs.get(Quantity.SETPOINT)
        step = relay.unlearnt
        if step:
            readback.update_relay(unlearnt=None, own_step=relay.own_step if is_quiet else None)
        if sent is None or not sent.is_confirmed:
            return
        sensed_pu = estimated_pu + relay.bias_pu
        if known.pending:
            presumed_pu = 0 if readback.status.is_inferred else known.pending.direction * step_pu
            if abs(sensed_pu - presumed_pu - sent.wanted) < half_pu:
                readback.update_relay(is_excused=True)
        elif (
            step
            and is_quiet
            and (sent.sent_s or -inf) < step.at_s
            and self._is_fresh(readback, step, step == relay.own_step)
        ):
            # It stops within a step of the edge by which it came in.
            rise = 1 if step.direction * step_pu > 0 else -1
            surprise_pu = sent.wanted - rise * (half_pu - abs(step_pu) / 2) - sensed_pu
            surprise_pu = _within(surprise_pu, _MOST_SURPRISE_STEPS * abs(step_pu))
            bias_pu = relay.bias_pu + max(1 / (relay.lessons + 2), _LEAST_GAIN) * surprise_pu
            readback.update_relay(
                bias_pu=_within(bias_pu, _MOST_BIAS_PU), lessons=relay.lessons + 1
            )

    def keeping_pu(self, readback: Readback, band: Band) -> float | None:
        """A new setpoint, where no step is wanted and the last one no longer serves."""
        known = readback.known
        sent, relay = known.outputs.get(Quantity.SETPOINT), readback.learnt.relay
        step = relay.own_step
        if known.pending or not readback.is_held:
            return None
        if sent and not sent.is_confirmed:
            return band.keeping_pu if sent.is_due(self._timers, readback.now_s) else None
        if sent is None or band.is_unsafe(sent.wanted):
            return band.keeping_pu
        if relay.strayed.is_running or not band.has_drifted(sent.wanted):
            return None
        # If the estimate is off, following the relay's step would bring about the next.
        is_after_it = step and (band.keeping_pu - sent.wanted) * step.direction * band.step_pu > 0
        return (
            None
            if step and is_after_it and self._is_recent(readback, step.at_s)
            else band.keeping_pu
        )

    @property
    def _response_s(self) -> float:
        return self._relay.delay_s + super()._response_s

    def _judge(self, readback: Readback, change: Change, owed: int) -> None:
        step = Operation(readback.now_s, 1 if change.end > change.start else -1)
        self._note_step(readback, step, change)

    def _note_step(self, readback: Readback, step: Operation, change: Change) -> None:
        asked = readback.known.pending
        is_asked = asked is not None and asked.may_take_effect and asked.direction == step.direction
        readback.update_relay(unlearnt=step)
        if asked:
            readback.verify(asked, Outcome.DONE if is_asked else Outcome.WRONG_RESULT, change.end)
            readback.update(pending=None)
        if asked and is_asked:
            readback.note_followed(asked)
            readback.update_relay(misses=0)
            if not readback.status.is_inferred:
                readback.learn(unjudged_steps=readback.learnt.unjudged_steps + 1)
        else:
            # One that never rests must leave time for the others.
            last_s, cause_s = readback.learnt.relay.surprised_s, step.at_s - self._relay.delay_s
            is_new = last_s is None or cause_s - last_s > 2 * self._lag_s
            surprised_s = cause_s if is_new else last_s
            # After so large a change, the readings' jumps can't tell which steps they have seen.
            if abs(change.end - change.start) >= self.free_steps:
                surprised_s = step.at_s
            readback.update_relay(own_step=step, surprised_s=surprised_s)
            message = f"its relay moved it from {change.start:g} to {change.end:g}"
            readback.events.append(Event(Reason.LOCAL, self.name, message))

    def _fail(self, readback: Readback, asked: Pending, position: float) -> None:
        """The first miss is the estimate's fault, as likely as not."""
        relay = readback.learnt.relay
        misses = max(relay.misses * asked.direction, 0)
        sent = readback.known.outputs.get(Quantity.SETPOINT)
        has_arrived = asked.may_take_effect and not (sent and sent.shown and not sent.is_confirmed)
        if has_arrived and not relay.is_excused:
            readback.update_relay(misses=asked.direction * (misses + 1), missed_s=readback.now_s)
        if has_arrived and (relay.is_excused or not misses):
            readback.verify(asked, Outcome.NO_RESPONSE, position)
            self._give_up(readback, asked)
        else:
            super()._fail(readback, asked, position)

    def _give_up(self, readback: Readback, asked: Pending) -> None:
        """The next setpoint withdraws it, and a step that comes after all is the relay's own."""
        readback.update(pending=None)

    def _check_hunting(self, readback: Readback) -> None:
        """Under clouds a sound relay goes back and forth."""

    def _is_fresh(self, readback: Readback, step: Operation, is_own: bool) -> bool:
        """Later, the load has moved the voltage too. No cycle plans until an own step is read."""
        shown_s = step.at_s + self._lag_s * is_own
        return readback.now_s - shown_s <= max(self._timers.still_s, self._period_s)

    def _is_recent(self, readback: Readback, time_s: float) -> bool:
        return readback.now_s - time_s < self._timers.recent_s + self._response_s


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)
