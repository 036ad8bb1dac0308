"""What the operators ask for. An unreadable request keeps its last value for a while."""

from dataclasses import dataclass, field

import numpy as np

from vvcd.control.measurements.screening import Readings
from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.learnt import PointMemory


@dataclass(frozen=True)
class Requests:
    reduction_percent: float = 0.0
    targets_kvar: dict[str, float] = field(default_factory=dict)  # by source, or for the site
    alarms: tuple[Alarm, ...] = ()


def read_requests(
    setup: ControlSetup, point_map: PointMap, readings: Readings, known: PointMemory, now_s: float
) -> Requests:
    alarms = []

    def value_of(k: int) -> float | None:
        if np.isfinite(readings.values[k]):
            return float(readings.values[k])
        point, left_s = setup.points[k], known.read_s[k] + setup.control.request_timeout_s - now_s
        outcome = f"{known.values[k]:g} stands for {left_s:.0f} s more"
        if left_s > 0 or point.quantity is Quantity.REDUCTION:
            message = f"{point.name} is unreadable, so {outcome if left_s > 0 else 'none applies'}"
            alarms.append(Alarm(Reason.REQUEST_UNREADABLE, point.name, message))
        return float(known.values[k]) if left_s > 0 else None

    reductions = [value_of(k) or 0.0 for k in point_map.find(SITE, Quantity.REDUCTION)]
    targets = {element: value_of(k) for element, k in point_map.targets.items()}
    standing = {element: kvar for element, kvar in targets.items() if kvar is not None}
    return Requests(max([0.0, *reductions]), standing, tuple(alarms))
