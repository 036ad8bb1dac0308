"""Takes single devices from their own controls, and hands them back.

A device is taken by `manual`, by its own heartbeat, or by a setpoint other than the nominal one.
Each such write is in the state before it is made, so the next start knows what to undo.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from vvcd.control.results.commands import Event, Signal
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState, DeviceState, Sent, with_sent

_TAKING = (Quantity.MANUAL, Quantity.HEARTBEAT)
_PATIENCE_PERIODS = 2.5  # a glitch must not pass a device to and fro
_MOST_FAILURES = 2  # in a row
_RETRY_PERIODS = 10  # after those, since a write that gets no answer holds the cycle up


@dataclass(frozen=True)
class Wishes:
    """One cycle's. By default, those of a cycle that could not run."""

    used: Collection[str] = ()  # the devices that vvcd regulates with
    setpoints_pu: Mapping[str, float] = field(default_factory=dict)
    is_lasting: bool = False  # the cause for which the others are not used
    is_last: bool = False  # no further cycle will try again


@dataclass(frozen=True)
class Handover:
    state: ControllerState
    signals: tuple[Signal, ...] = ()
    events: tuple[Event, ...] = ()


def is_resting(sent: Sent | None, now_s: float, period_s: float) -> bool:
    """After failures, between two attempts."""
    has_failed = sent is not None and sent.failures >= _MOST_FAILURES
    return bool(sent and has_failed and now_s - sent.at_s < _RETRY_PERIODS * period_s)


class Custody:
    def __init__(self, setup: ControlSetup, point_map: PointMap) -> None:
        self._setup, self._period_s = setup, setup.control.period_s
        self._points: dict[str, dict[Quantity, int]] = {}
        for quantity in (*_TAKING, Quantity.SETPOINT):
            for name, point in point_map.of_devices(quantity).items():
                self._points.setdefault(name, {})[quantity] = point

    def has_way_back(self, name: str) -> bool:
        """Whether it can go back to its own control while the others stay."""
        return name in self._points

    def holds(self, name: str, known: DeviceState) -> bool:
        """As far as its own points go, its own control is idle."""
        return all(_is(known.sent.get(each), 1) for each in self._taking(name))

    def refuses(self, known: DeviceState, now_s: float) -> bool:
        since_s = known.refused_s
        return since_s is not None and now_s - since_s < _RETRY_PERIODS * self._period_s

    def reviewed(
        self, name: str, known: DeviceState, has_lapsed: bool, now_s: float
    ) -> DeviceState:
        """At the start of a cycle. After a silence, a relay may have gone back by itself."""
        if name not in self._points:
            return known
        sent, beat = dict(known.sent), known.sent.get(Quantity.HEARTBEAT)
        for last in (sent[each] for each in _TAKING if each in sent):
            if last.value and last.failures >= _MOST_FAILURES and last.at_s == known.used_s:
                known = replace(known, refused_s=last.at_s)
        is_silent = beat is not None and not (beat.is_accepted and beat.at_s == known.used_s)
        is_unused = known.used_s is None or now_s - known.used_s > self._patience_s
        if has_lapsed or (beat and (is_silent or is_unused)):
            for quantity in (*self._taken_by(name, known), *([Quantity.HEARTBEAT] if beat else [])):
                sent[quantity.value] = replace(sent[quantity], is_accepted=False)
        return replace(known, sent=sent)

    def taken(self, state: ControllerState) -> list[str]:
        """The devices that may be in manual, or off their nominal setpoints, by vvcd's doing."""
        return [name for name in self._points if self._taken_by(name, state.device(name))]

    def stranded(self, state: ControllerState, now_s: float) -> list[str]:
        """Those that should be back by now. In advisory mode, a reset says that they are."""
        return [name for name in self.taken(state) if self._is_stranded(state.device(name), now_s)]

    def hand_over(self, state: ControllerState, wishes: Wishes, now_s: float) -> Handover:
        if self._setup.control.mode != "automatic" or not self._points:
            return Handover(state)
        devices, signals, events = dict(state.devices), list[Signal](), list[Event]()
        for name, points in self._points.items():
            known, is_used = state.device(name), name in wishes.used
            values = (
                self._to_take(name, known, wishes, now_s)
                if is_used
                else self._to_release(name, known, wishes, now_s)
            )
            for quantity, value in values.items():
                last = known.sent.get(quantity)
                if quantity is not Quantity.HEARTBEAT and (last is None or last.value != value):
                    events.append(_event(name, quantity, value, is_used))
                signals.append(Signal(name, quantity.value, points[quantity], value, not is_used))
                known = replace(known, sent=with_sent(known.sent, quantity, value, now_s))
            devices[name] = replace(known, used_s=now_s) if is_used else known
        return Handover(replace(state, devices=devices), tuple(signals), tuple(events))

    @property
    def _patience_s(self) -> float:
        return _PATIENCE_PERIODS * self._period_s

    def _is_stranded(self, known: DeviceState, now_s: float) -> bool:
        used_s = known.used_s or 0.0
        if self._setup.control.mode != "automatic":
            return known.reset_s is None or known.reset_s < used_s
        has_failed = any(each.failures for each in known.sent.values())
        return now_s - used_s > self._patience_s and (known.is_withheld or has_failed)

    def _taking(self, name: str) -> list[Quantity]:
        return [each for each in _TAKING if each in self._points.get(name, ())]

    def _own_values(self, name: str) -> dict[Quantity, float]:
        """Those with which it is left to its own control."""
        points, values = self._points[name], {Quantity.MANUAL: 0.0}
        if Quantity.SETPOINT in points:
            values[Quantity.SETPOINT] = self._setup.relays[name].setpoint_pu
        return {quantity: value for quantity, value in values.items() if quantity in points}

    def _taken_by(self, name: str, known: DeviceState) -> dict[Quantity, float]:
        return {
            quantity: value
            for quantity, value in self._own_values(name).items()
            if quantity in known.sent and not _is(known.sent[quantity], value)
        }

    def _to_take(
        self, name: str, known: DeviceState, wishes: Wishes, now_s: float
    ) -> dict[Quantity, float]:
        values = {
            each: 1.0
            for each in self._taking(name)
            if each is Quantity.HEARTBEAT or not _is(known.sent.get(each), 1)
        }
        last = known.sent.get(Quantity.SETPOINT)
        if name in wishes.setpoints_pu and not is_resting(last, now_s, self._period_s):
            values[Quantity.SETPOINT] = wishes.setpoints_pu[name]
        return values

    def _to_release(
        self, name: str, known: DeviceState, wishes: Wishes, now_s: float
    ) -> dict[Quantity, float]:
        """One that is tagged, or in local, must not be set moving: that waits until it is free."""
        is_passing = not (wishes.is_lasting or wishes.is_last or known.lockout or known.is_paused)
        is_recent = known.used_s is not None and now_s - known.used_s <= self._patience_s
        if known.is_withheld or (is_passing and is_recent):
            return {}
        return {
            quantity: value
            for quantity, value in self._taken_by(name, known).items()
            if wishes.is_last
            or known.sent[quantity].value != value
            or not is_resting(known.sent[quantity], now_s, self._period_s)
        }


def _is(sent: Sent | None, value: float) -> bool:
    return sent is not None and sent.is_accepted and sent.value == value


def _event(name: str, quantity: Quantity, value: float, is_used: bool) -> Event:
    if quantity is Quantity.MANUAL:
        taken = Event(Reason.TAKEN, name, "switching it to manual")
        return taken if is_used else Event(Reason.HANDED_BACK, name, "switching it to automatic")
    if is_used:
        return Event(Reason.SETPOINT, name, f"setpoint {value:.4f} pu, to keep a safe position")
    return Event(Reason.HANDED_BACK, name, f"nominal setpoint {value:.4f} pu")
