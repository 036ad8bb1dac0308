"""What the slow meters add to the estimate."""

from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.cache import Cache
from vvcd.control.measurements.screening import Readings, rejection
from vvcd.control.measurements.timing import hidden_delay_s
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.reasons import Reason
from vvcd.estimation.slow_meters import Corrections, SlowReadings

_IMPLAUSIBLE = "it is too far from the estimate for its time; check its bus, unit and scale"
_OVERDUE = "no new reading has come for several times its interval_s"


class Customers(NamedTuple):
    cache: Cache
    readings: Readings

    def slow_readings(self, now_s: float) -> SlowReadings:
        ages_s = self.readings.source_age_s[self.cache.point_map.slow_points]
        lag_s = max(hidden_delay_s(self.cache.setup), self.cache.setup.control.period_s)
        return SlowReadings(self._values, ages_s, now_s, lag_s)

    def rejected(self, found: Corrections) -> tuple[RejectedPoint, ...]:
        rows, points, values = (
            self.cache.point_map.slow_points,
            self.cache.setup.points,
            self._values,
        )
        causes = (
            (found.is_overdue, Reason.TOO_OLD, _OVERDUE),
            (found.is_implausible & ~found.is_overdue, Reason.INCONSISTENT, _IMPLAUSIBLE),
        )
        return tuple(
            rejection(points, rows[n], values[n], reason, message)
            for is_so, reason, message in causes
            for n in np.flatnonzero(is_so & np.isfinite(values))
        )

    @property
    def _values(self) -> Floats:
        return self.readings.values[self.cache.point_map.slow_points]
