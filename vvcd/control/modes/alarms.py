"""The alarms that follow from the durable state, and so stand whether or not a cycle can run."""

from collections.abc import Iterator

from vvcd.control.modes.devices import control_outputs, shown_values
from vvcd.control.modes.standby import what_it_cannot_know
from vvcd.control.modes.station import Station
from vvcd.control.modes.tables import OURS
from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import LOCKOUT_CAUSES, Reason
from vvcd.control.results.states import ControlMode
from vvcd.control.site.points import SHOWN_BY, SITE, Quantity
from vvcd.control.state.blocks import has_passed
from vvcd.control.state.durable import ControllerState, DeviceState
from vvcd.wording import VoltageScale


def standing_alarms(
    station: Station, state: ControllerState, unable: str, now_s: float
) -> Iterator[Alarm]:
    """`unable` is why the site has handed back, if it has."""
    if unable:
        message = f"the devices are left to their own controls: {unable}"
        yield Alarm(Reason.HANDED_BACK, SITE, message)
    elif fallback := state.site.fallback:
        message = f"it can't regulate, and has no heartbeat to hand back by: {fallback.message}"
        yield Alarm(Reason.HANDED_BACK, SITE, message)
    if message := what_it_cannot_know(station, state.site.watch, now_s):
        yield Alarm(Reason.TOOK_OVER, SITE, message)
    for name, known in state.devices.items():
        if known.lockout and name in station.setup.controlled:
            yield Alarm(known.lockout, name, f"locked out: {LOCKOUT_CAUSES[known.lockout]}")
        if known.mode is ControlMode.BY_HAND and name in station.with_own_control:
            yield Alarm(
                Reason.CHANGED_BY_HAND, name, left_alone(name, known, station.settings.scale)
            )
        elif known.outputs and (cause := not_handed_back(station, name, known, now_s)):
            yield Alarm(Reason.NOT_HANDED_BACK, name, f"not handed back; {cause}")
    yield from _unconfirmed(station, state, now_s)


def left_alone(name: str, known: DeviceState, scale: VoltageScale) -> str:
    remedy = f"vvcd leaves it alone until that is undone, or `vvcd reset SITE {name}`"
    return f"{shown_values(known, scale)}, which is not vvcd's doing; {remedy}"


def not_handed_back(station: Station, name: str, known: DeviceState, now_s: float) -> str:
    """Why it is neither regulated by vvcd nor back with its own control; or nothing."""
    outputs, by_hand = control_outputs(known), f"do it by hand, then `vvcd reset SITE {name}`"
    was_back = known.mode is ControlMode.AUTOMATIC
    for quantity, output in outputs.items():
        is_off = output.wanted if quantity is Quantity.MANUAL else False
        if quantity not in station.points.get(name, ()) and (is_off or not was_back):
            return f"its {quantity} row is gone: {by_hand}"
    if known.mode is not ControlMode.RETURNING or all(e.is_confirmed for e in outputs.values()):
        return ""
    if not station.is_automatic:
        return f"advisory mode writes nothing: {by_hand}"
    if any(tag.is_set for tag in known.tags.values()):
        return "it is blocked or in local, and will be handed back once it is free"
    is_late = has_passed(station.timers.read_back_s, known.mode_since_s, now_s)
    # An earlier hand-back's write may be overdue already.
    if is_late or any(each.is_overdue(station.timers, now_s) for each in outputs.values()):
        found = shown_values(known, station.settings.scale) or "the write has not been accepted"
        return f"{found}. vvcd keeps trying: check the link, or do it at the panel"
    return ""


def _unconfirmed(station: Station, state: ControllerState, now_s: float) -> Iterator[Alarm]:
    # A curve's reference is confirmed as its command, and a plant may rightly give it up.
    relays = [name for name in station.setup.relays if state.device(name).mode in OURS]
    for name, quantity in (*station.status_outputs, *((n, Quantity.SETPOINT) for n in relays)):
        output = state.record(name).outputs.get(quantity)
        if output and output.is_overdue(station.timers, now_s) and not output.is_refused:
            remedy = "check its tag and the link"
            if quantity in SHOWN_BY:
                remedy += f", or add a {SHOWN_BY[quantity]} row"
            message = f"the field does not show the {quantity} of {output.wanted:.4g}; {remedy}"
            yield Alarm(Reason.NOT_CONFIRMED, name, message)
