"""Where the switches are."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.results.commands import Event
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import SwitchState


def follow_switches(
    points: Mapping[str, int],
    values: Floats,
    known: Mapping[str, SwitchState],
    now_s: float,
    max_age_s: float,
) -> tuple[dict[str, SwitchState], list[Event]]:
    """With what has changed. A change counts from its second reading."""
    switches, events = {}, []
    for name, point in points.items():
        last, is_closed = known.get(name), bool(values[point])
        if not np.isfinite(values[point]):
            if last is None or now_s - last.seen_s > max_age_s:
                raise Hold(Reason.TOPOLOGY_UNKNOWN, f"the position of {name} can't be read")
            switches[name] = last
        elif last is None:
            switches[name] = SwitchState(is_closed, now_s)
        elif last.is_in_doubt and is_closed != last.is_closed:
            switches[name] = SwitchState(is_closed, now_s, switched_s=last.seen_s)
            events.append(Event(Reason.TOPOLOGY_CHANGED, name, "closed" if is_closed else "opened"))
        else:
            switches[name] = replace(last, seen_s=now_s, is_in_doubt=is_closed != last.is_closed)
    return switches, events
