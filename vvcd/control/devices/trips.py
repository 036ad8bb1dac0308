"""A bank that opens with no command was tripped by its own protection. That is no fault."""

from vvcd.control.devices.availability import Inhibit, timer
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Event
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy
from vvcd.control.site.timers import Timers
from vvcd.control.state.blocks import BackOff
from vvcd.control.state.durable import DAY_S

_INHIBIT_DISCHARGES = 6
_MOST_GROWTH = 8  # it doubles with each earlier trip of the day


def note_trip(readback: Readback, start: float, end: float) -> None:
    now_s = readback.now_s
    earlier_s = (each for each in readback.known.trips_s if now_s - each < DAY_S)
    readback.update(trips_s=(*earlier_s, now_s))
    message = f"opened from {start:g} to {end:g} with no command, as its protection would"
    readback.events.append(Event(Reason.TRIPPED, readback.name, message))


def reclose_inhibit(readback: Readback, policy: CapacitorPolicy, timers: Timers) -> Inhibit | None:
    if not (trips_s := readback.known.trips_s):
        return None
    first_s = max(_INHIBIT_DISCHARGES * policy.reclose_s, timers.recent_s)
    wait_s = BackOff(len(trips_s)).wait_s(first_s, _MOST_GROWTH * first_s)
    what = "it tripped by itself, and may close again"
    return timer(Reason.TRIPPED, what, trips_s[-1], wait_s, readback.now_s)
