"""Where the switches are."""

from collections.abc import Mapping

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.memory import SwitchState
from vvcd.control.results.commands import Event
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason


def follow_switches(
    points: Mapping[str, int],
    values: Floats,
    known: Mapping[str, SwitchState],
    now_s: float,
    max_age_s: float,
) -> tuple[dict[str, SwitchState], list[Event]]:
    """With what has changed."""
    switches, events = {}, []
    for name, point in points.items():
        last = known.get(name)
        if np.isfinite(values[point]):
            switches[name] = SwitchState(bool(values[point]), now_s)
        elif last and now_s - last.seen_s <= max_age_s:
            switches[name] = last
        else:
            raise Hold(Reason.TOPOLOGY_UNKNOWN, f"the position of {name} can't be read")
        if last and last.is_closed != switches[name].is_closed:
            events.append(
                Event(Reason.TOPOLOGY_CHANGED, name, "opened" if last.is_closed else "closed")
            )
    return switches, events
