"""Who has each device, by what the field shows and not only by what vvcd remembers.

A device is taken by `manual`, by its own heartbeat, or by a setpoint other than the nominal one.
Each such write is in the state before it is made, so the next start knows what to undo.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import inf

from vvcd.control.measurements.image import ProcessImage
from vvcd.control.modes.station import TAGS, Station
from vvcd.control.modes.tables import DEVICE_TABLE, OURS, When, transition
from vvcd.control.results.commands import Event, Signal, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import ControlMode
from vvcd.control.site.points import HEARTBEAT_SPAN, SITE, Quantity
from vvcd.control.site.timers import heartbeat_lapse_s, longest_gap_s
from vvcd.control.state.blocks import BackOff, OnDelay
from vvcd.control.state.durable import ControllerState, DeviceState
from vvcd.control.state.outputs import Output, agree
from vvcd.control.state.tags import Tag
from vvcd.wording import VoltageScale

_REASONS = {
    ControlMode.TAKING: Reason.TAKEN,
    ControlMode.TAKEN: Reason.TAKEN,
    ControlMode.RETURNING: Reason.HANDED_BACK,
    ControlMode.AUTOMATIC: Reason.HANDED_BACK,
    ControlMode.BY_HAND: Reason.CHANGED_BY_HAND,
}


def is_held(station: Station, name: str, known: DeviceState) -> bool:
    """As far as its own points go, vvcd has it."""
    if name not in station.with_own_control:
        return True
    is_doubted = any(each.is_contradicted for each in control_outputs(known).values())
    return known.mode is ControlMode.TAKEN and not is_doubted


def next_beat(station: Station, state: ControllerState, name: str) -> Signal:
    count = (state.record(name).heartbeat.count + 1) % HEARTBEAT_SPAN
    return Signal(name, Quantity.HEARTBEAT, station.points[name][Quantity.HEARTBEAT], count)


def awaits_retry(station: Station, known: DeviceState, now_s: float) -> bool:
    """After it could not be taken."""
    return not known.failed_takes.is_due(station.timers.probe_s, station.timers.probe_s, now_s)


def retuned_beyond_limits(station: Station, state: ControllerState) -> list[str]:
    """Moving any other device would be a fight with such a relay."""
    return [
        name
        for name, (_, low_pu, high_pu) in station.settings.relays.items()
        if name in station.setup.relays
        if (known := state.device(name)).mode is ControlMode.BY_HAND
        if (output := known.outputs.get(Quantity.SETPOINT)) and output.shown is not None
        if min(output.shown - low_pu, high_pu - output.shown)
        < station.setup.relays[name].band_pu / 2
    ]


def shown_values(known: DeviceState, scale: VoltageScale) -> str:
    """In words."""
    words = {
        Quantity.MANUAL: lambda value: "it is in manual" if value else "it is in automatic",
        Quantity.SETPOINT: lambda value: f"its setpoint is {scale.text(value, 4)}",
    }
    found = control_outputs(known).items()
    return " and ".join(words[key](each.shown) for key, each in found if each.shown is not None)


class DeviceModes:
    """One cycle's. Each method takes the state, and gives the next."""

    def __init__(self, station: Station, now_s: float, stands_by: bool) -> None:
        self._stands_by = stands_by
        self._station, self._timers, self._now_s = station, station.timers, now_s
        self._period_s = station.setup.control.period_s
        self.events: list[Event] = []

    def read_back(
        self, image: ProcessImage | None, state: ControllerState, has_lapsed: bool
    ) -> ControllerState:
        """At the start of a cycle. `has_lapsed` is of the site's heartbeat."""
        devices = dict(state.devices)
        for name in (self._station.points.keys() | devices.keys()) - {SITE}:
            known = state.device(name)
            tags, outputs = self._tags(image, name, known), self._not_reset(name, known)
            if tags != known.tags or len(outputs) < len(known.outputs):
                devices[name] = replace(known, tags=tags, outputs=outputs)
        for name in self._station.with_own_control:
            devices[name] = self._read_back(
                image, name, devices.get(name, DeviceState()), has_lapsed
            )
        return replace(state, devices=devices)

    def decide(
        self, state: ControllerState, used: Collection[str], lasting_cause: str
    ) -> ControllerState:
        """`used` are those that vvcd regulates with. A passing cause releases the others later."""
        for name in self._station.with_own_control:
            known, causes = state.device(name), dict[When, str]()
            unusable = known.unusable.follow(known.mode in OURS and name not in used, self._now_s)
            # A glitch must not pass a device to and fro.
            is_coming_back = any(t.clear.is_running and not t.is_free for t in known.tags.values())
            if name in used:
                causes[When.WANTED] = "vvcd regulates with it"
            elif lasting_cause or known.lockout or known.is_paused:
                causes[When.RELEASED] = lasting_cause or "it is locked out or paused"
            elif unusable.has_run(self._timers.release_s, self._now_s) and not is_coming_back:
                causes[When.RELEASED] = "vvcd can't regulate with it"
            known = self._moved(name, replace(known, unusable=unusable), causes)
            state = state.with_device(name, known)
        return state

    def signals(
        self, state: ControllerState, used: Collection[str], is_stopping: bool
    ) -> Iterator[Signal]:
        """The writes that take the devices, keep them, and hand them back."""
        for name in self._station.with_own_control if self._station.is_automatic else ():
            known, points = state.device(name), self._station.points[name]
            if known.mode is ControlMode.RETURNING and not known.is_tagged:
                for quantity, output in self._outputs(name, known).items():
                    output = replace(output, attempts=BackOff()) if is_stopping else output
                    if output.is_due(self._timers, self._now_s):
                        yield Signal(name, quantity, points[quantity], output.wanted, True)
            elif known.mode in OURS and name in used:
                manual = self._outputs(name, known).get(Quantity.MANUAL)
                if manual and manual.is_due(self._timers, self._now_s):
                    yield Signal(name, Quantity.MANUAL, points[Quantity.MANUAL], 1.0)
                if Quantity.HEARTBEAT in points:
                    yield next_beat(self._station, state, name)

    def _tags(self, image: ProcessImage | None, name: str, known: DeviceState) -> dict[str, Tag]:
        tags, gap_s = {}, longest_gap_s(self._period_s)
        delays_s = self._timers.lift_tag_s, max(self._timers.unread_tag_s, gap_s)
        for quantity in TAGS.keys() & self._station.points.get(name, {}).keys():
            reading = self._station.read(image, name, quantity)
            reads_set = None if reading is None else reading == TAGS[quantity]
            tag = known.tags.get(quantity) or Tag()
            tags[quantity.value] = tag.follow(reads_set, self._now_s, gap_s, *delays_s)
        return tags

    def _not_reset(self, name: str, known: DeviceState) -> dict[str, Output]:
        """Where vvcd can't write, a reset says that a person has handed the device back."""
        points = self._station.points.get(name, {}) if self._station.is_automatic else {}
        reset_s = -inf if known.reset_s is None else known.reset_s
        return {
            quantity: each
            for quantity, each in known.outputs.items()
            if quantity in points or each.sent_s is None or each.sent_s > reset_s
        }

    def _read_back(
        self, image: ProcessImage | None, name: str, known: DeviceState, has_lapsed: bool
    ) -> DeviceState:
        station, timers, now_s = self._station, self._timers, self._now_s
        is_heard, has_failed, heartbeat = True, False, known.heartbeat
        if _has_heartbeat(station, name):
            has_lapsed |= heartbeat.has_lapsed(heartbeat_lapse_s(station.setup.control), now_s)
            heartbeat = heartbeat.follow(station.read(image, name, Quantity.HEARTBEAT), now_s)
            has_failed = heartbeat.has_failed(timers, now_s)
            is_heard = known.heartbeat.is_beating and not (has_lapsed or has_failed)
        outputs, is_changed = dict(known.outputs), False
        for quantity, own in station.own_values(name).items():
            reading, output = station.read(image, name, quantity), outputs.get(quantity)
            may_revert = known.written and agree(reading, own)  # a plant's timer is no person
            if output and known.mode in OURS and (has_lapsed or has_failed or may_revert):
                output = self._after_a_silence(output, own, known.mode)
            # With no record of its own, vvcd takes what it finds for the work of an earlier run.
            if output is None and reading is not None and self._adopts(name, quantity):
                output = Output(own, is_confirmed=True, result=WriteResult.ACCEPTED)
            if output:
                output, is_foreign = station.read_back(output, image, name, quantity, now_s)
                outputs[quantity.value] = output
                is_changed |= is_foreign and station.is_automatic
        known = replace(known, outputs=outputs, heartbeat=heartbeat)
        causes = self._causes(name, known, is_heard, has_failed)
        if known.reset_s is not None and known.reset_s >= known.mode_since_s:
            causes[When.RESET] = "an operator has reset it"
        if is_changed:
            causes[When.CHANGED] = (
                f"{shown_values(known, self._station.settings.scale)}, which is not vvcd's doing"
            )
        return self._moved(name, known, causes)

    def _adopts(self, name: str, quantity: Quantity) -> bool:
        """A setpoint is only vvcd's business where it may command the relay."""
        is_ours = self._station.is_automatic and name in self._station.setup.controlled
        return is_ours or quantity is Quantity.MANUAL

    def _after_a_silence(self, output: Output, own: float, mode: ControlMode) -> Output:
        """The relay may have gone back by itself, and that is no person's doing."""
        if output.wanted == own or agree(output.shown, own):
            return output
        if output.shown is None:
            return output.afresh() if mode is ControlMode.TAKEN else output
        others = tuple(each for each in output.expected if each[0] != own)
        return replace(output, expected=others).expecting(own, self._timers, self._now_s)

    def _causes(
        self, name: str, known: DeviceState, is_heard: bool, has_failed: bool
    ) -> dict[When, str]:
        outputs, shown = (
            self._outputs(name, known),
            shown_values(known, self._station.settings.scale),
        )
        if known.mode in OURS:  # its setpoint comes and goes with the plan
            outputs.pop(Quantity.SETPOINT, None)
        is_as_wanted = all(each.is_confirmed for each in outputs.values())
        if is_as_wanted and (is_heard or known.mode not in OURS):
            return {When.AS_WANTED: shown or "the server accepted the writes"}
        causes = {When.NOT_AS_WANTED: shown if not is_as_wanted else "its heartbeat has stopped"}
        has_tried = (
            known.heartbeat.sent_s is not None and known.heartbeat.sent_s > known.mode_since_s
        )
        is_overdue = any(each.is_overdue(self._timers, self._now_s) for each in outputs.values())
        if is_overdue or (has_failed and has_tried):
            causes[When.OVERDUE] = "the field does not show that it was taken"
        return causes

    def _moved(self, name: str, known: DeviceState, causes: dict[When, str]) -> DeviceState:
        """Through the table, with the wanted values of the new mode."""
        mode, cause = transition(DEVICE_TABLE, known.mode, causes)
        if mode is known.mode or (
            self._stands_by and ControlMode.BY_HAND not in (mode, known.mode)
        ):
            return known
        message = f"from {known.mode} to {mode}: {cause}"
        if mode is ControlMode.RETURNING and Quantity.SETPOINT in known.outputs:
            message += "; it gets its nominal setpoint"
        self.events.append(Event(_REASONS[mode], name, message))
        outputs, failed_takes = dict(known.outputs), known.failed_takes
        if mode is ControlMode.RETURNING:
            for quantity, own in self._station.own_values(name).items():
                if output := outputs.get(quantity):
                    outputs[quantity.value] = output.wanting(own)
        elif mode is ControlMode.TAKING and Quantity.MANUAL in self._station.points[name]:
            manual = (outputs.get(Quantity.MANUAL) or Output(0)).wanting(1)
            if known.mode not in OURS and manual.shown:  # it may be about to return by itself
                manual = manual.expecting(0, self._timers, self._now_s)
            outputs[Quantity.MANUAL.value] = manual
        if cause == causes.get(When.OVERDUE):
            failed_takes = failed_takes.attempted(self._now_s)
        # What a person has left is overdue at once: a reset alone must not end the alarm.
        since_s = known.mode_since_s if known.mode is ControlMode.BY_HAND else self._now_s
        return replace(
            known,
            mode=mode,
            mode_since_s=since_s,
            unusable=known.unusable if mode in OURS else OnDelay(),
            outputs=outputs,
            failed_takes=failed_takes,
        )

    def _outputs(self, name: str, known: DeviceState) -> dict[Quantity, Output]:
        """Those that have a point."""
        points = self._station.points[name]
        return {key: each for key, each in control_outputs(known).items() if key in points}


def control_outputs(known: DeviceState) -> dict[Quantity, Output]:
    both = (Quantity.MANUAL, Quantity.SETPOINT)
    return {each: known.outputs[each] for each in both if each in known.outputs}


def _has_heartbeat(station: Station, name: str) -> bool:
    return Quantity.HEARTBEAT in station.points[name]
