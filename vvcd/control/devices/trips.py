"""A bank that opens with no command was tripped by its own protection. That is no fault."""

from vvcd.control.devices.availability import Inhibit, timer
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Event
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy
from vvcd.control.state import DAY_S

_REST_DISCHARGES, _LEAST_REST_PERIODS = 6, 20
_MOST_DOUBLINGS = 3  # one for each earlier trip of the day


def note_trip(readback: Readback, start: float, end: float) -> None:
    now_s = readback.now_s
    earlier_s = (each for each in readback.known.trips_s if now_s - each < DAY_S)
    readback.update(trips_s=(*earlier_s, now_s))
    message = f"opened from {start:g} to {end:g} with no command, as its protection would"
    readback.events.append(Event(Reason.TRIPPED, readback.name, message))


def rest_after_trip(readback: Readback, policy: CapacitorPolicy, period_s: float) -> Inhibit | None:
    if not (trips_s := readback.known.trips_s):
        return None
    rest_s = max(_REST_DISCHARGES * policy.reclose_s, _LEAST_REST_PERIODS * period_s)
    rest_s *= 2 ** min(len(trips_s) - 1, _MOST_DOUBLINGS)
    what = "it tripped by itself, and may close again"
    return timer(Reason.TRIPPED, what, trips_s[-1], rest_s, readback.now_s)
