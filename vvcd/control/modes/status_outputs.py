"""The points for the control room: `state`, `in_control`, `alarm` and `locked_out`."""

from collections.abc import Iterator
from dataclasses import replace

from vvcd.control.measurements.image import ProcessImage
from vvcd.control.modes.station import Station
from vvcd.control.results.commands import Signal
from vvcd.control.results.states import SiteState
from vvcd.control.site.points import Quantity
from vvcd.control.state.blocks import BackOff, has_passed
from vvcd.control.state.durable import ControllerState


def read_back(
    station: Station, image: ProcessImage | None, state: ControllerState, now_s: float
) -> ControllerState:
    for name, quantity in station.status_outputs:
        if known := state.record(name).outputs.get(quantity):
            output, _ = station.read_back(known, image, name, quantity, now_s)
            state = state if output is known else state.with_output(name, quantity, output)
    return state


def signals(
    station: Station, state: ControllerState, has_alarm: bool, now_s: float
) -> Iterator[Signal]:
    site, timers = state.site.state, station.timers
    for name, quantity in station.status_outputs:
        values = {
            Quantity.STATE: site.number,
            Quantity.IN_CONTROL: site.is_in_control,
            Quantity.ALARM: has_alarm,
            Quantity.LOCKED_OUT: state.device(name).lockout is not None,
        }
        value, known = float(values[quantity]), state.record(name).outputs.get(quantity)
        if known and known.wanted == value:
            known = replace(known, attempts=BackOff()) if site is SiteState.STOPPED else known
            # A server that restarts forgets them, and a write-only tag doesn't show that.
            is_old = known.shown is None and has_passed(timers.recent_s, known.sent_s, now_s)
            if not (is_old or known.is_due(timers, now_s)):
                continue
        yield Signal(name, quantity, station.points[name][quantity], value, is_urgent=True)
