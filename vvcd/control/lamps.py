"""The flags for the control room: `in_control`, `alarm` and `locked_out`."""

from collections.abc import Sequence
from dataclasses import replace

from vvcd.control.custody import Handover, is_resting
from vvcd.control.results.commands import Signal
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.priorities import ROUTINE
from vvcd.control.site.points import LAMPS, SITE, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState, Sent, with_sent

_REFRESH_PERIODS = 20  # a server that restarts forgets them


class Lamps:
    """The caller's, since it has alarms that no cycle knows of."""

    def __init__(self, setup: ControlSetup) -> None:
        is_automatic, self._period_s = setup.control.mode == "automatic", setup.control.period_s
        points = enumerate(setup.points)
        self._points = {k: each for k, each in points if each.quantity in LAMPS and is_automatic}

    def after(
        self, decision: Decision, others: Sequence[Alarm], state: ControllerState, now_s: float
    ) -> Handover:
        has_alarm = bool(decision.alarms or others) or decision.reason not in ROUTINE
        values = {Quantity.IN_CONTROL: decision.is_in_control, Quantity.ALARM: has_alarm}
        return self._show(values, state, now_s, is_last=False)

    def at_a_stop(self, has_alarm: bool, state: ControllerState, now_s: float) -> Handover:
        values = {Quantity.IN_CONTROL: False, Quantity.ALARM: has_alarm}
        return self._show(values, state, now_s, is_last=True)

    def _show(
        self, values: dict[Quantity, bool], state: ControllerState, now_s: float, is_last: bool
    ) -> Handover:
        signals = []
        for k, point in self._points.items():
            name, quantity, known = point.element, point.quantity, state.device(point.element)
            sent = state.authority.sent if name == SITE else known.sent
            value, last = float(values.get(quantity, known.lockout is not None)), sent.get(quantity)
            if last and last.value == value and self._may_wait(last, now_s, is_last):
                continue
            signals.append(Signal(name, quantity.value, k, value, is_urgent=True))
            sent = with_sent(sent, quantity, value, now_s)
            if name == SITE:
                state = replace(state, authority=replace(state.authority, sent=sent))
            else:
                state = state.with_device(name, replace(known, sent=sent))
        return Handover(state, tuple(signals))

    def _may_wait(self, last: Sent, now_s: float, is_last: bool) -> bool:
        if last.is_accepted:
            return now_s - last.at_s < _REFRESH_PERIODS * self._period_s
        return not is_last and is_resting(last, now_s, self._period_s)
