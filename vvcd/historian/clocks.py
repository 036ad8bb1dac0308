"""From a clock that changes for daylight saving time to one that doesn't."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from vvcd.arrays import Bools, Floats

# One for each rule that is common. Only their changes matter.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem"),
)
_DAY_S, _HALF_HOUR_S = 86_400, 1800


@dataclass(frozen=True, eq=False)
class Clock:
    """Its offset from UTC: the first, and one more from each change on."""

    changes_s: Floats  # in UTC
    offsets_s: Floats

    @staticmethod
    def of_zone(zone: ZoneInfo, first_s: float, last_s: float) -> "Clock":
        def offsets_s(times_s: Floats) -> Floats:
            found = (datetime.fromtimestamp(each, zone).utcoffset() for each in times_s)
            return np.array([each.total_seconds() if each else 0.0 for each in found])

        days_s = np.arange(first_s // _DAY_S - 2, last_s // _DAY_S + 3) * _DAY_S
        days_with_a_change_s = days_s[:-1][np.diff(offsets_s(days_s)) != 0]
        times_s = days_with_a_change_s[:, None] + np.arange(0, _DAY_S + 1, _HALF_HOUR_S)
        times_s = np.append(days_s[0], times_s)
        return Clock.as_shown(times_s, offsets_s(times_s))

    @staticmethod
    def as_shown(times_s: Floats, offsets_s: Floats) -> "Clock":
        """By stamps in order."""
        changes = np.flatnonzero(np.diff(offsets_s)) + 1
        return Clock(times_s[changes], offsets_s[np.append(0, changes)].astype(float))

    def local_s(self, utc_s: Floats) -> Floats:
        return utc_s + self.offsets_s[np.searchsorted(self.changes_s, utc_s, "right")]

    def utc_s(self, local_s: Floats) -> Floats:
        """For one tag's times in the order of recording, which tells a repeated hour apart."""
        before_s, after_s = self.offsets_s[:-1], self.offsets_s[1:]
        period = np.searchsorted(self.changes_s + np.maximum(before_s, after_s), local_s, "right")
        for k in np.flatnonzero(after_s < before_s):
            start_s, end_s = self.changes_s[k] + after_s[k], self.changes_s[k] + before_s[k]
            own = np.flatnonzero((start_s <= local_s) & (local_s <= end_s))
            period[own] = k + _is_second_pass(local_s[own], end_s)
        return local_s - self.offsets_s[period]


def evident_zone(times_s: Sequence[Floats]) -> ZoneInfo | None:
    """One whose missing and repeated hours are those of these tags' local times."""
    first_s, last_s = min(each.min() for each in times_s), max(each.max() for each in times_s)
    scores = {
        zone: _evidence(Clock.of_zone(zone, first_s, last_s), times_s)
        for zone in map(ZoneInfo, _USUAL_ZONES)
    }
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0 else None


def _evidence(clock: Clock, times_s: Sequence[Floats]) -> float:
    score = 0.0
    for k, change_s in enumerate(clock.changes_s):
        start_s, end_s = np.sort(change_s + clock.offsets_s[k : k + 2])
        near = [each[np.abs(each - start_s) <= 2 * (end_s - start_s)] for each in times_s]
        hours = (np.concatenate(near) - start_s) / (end_s - start_s)
        # Some historians stamp an interval with its end.
        within = min(((hours >= 0) & (hours < 1)).sum(), ((hours > 0) & (hours <= 1)).sum())
        before, after = ((hours >= -1) & (hours < 0)).sum(), ((hours > 1) & (hours <= 2)).sum()
        if clock.offsets_s[k + 1] > clock.offsets_s[k]:
            score += -np.inf if within else bool(before and after)
            continue
        own = [each[(start_s <= each) & (each <= end_s)] for each in near]
        goes_back = any((np.diff(each) <= 0).any() for each in own)
        score += goes_back and sum(map(len, own)) > 1.4 * max(before, after)
    return score


def _is_second_pass(local_s: Floats, end_s: float) -> Bools:
    steps_s = np.diff(local_s, prepend=-np.inf)
    if (steps_s < 0).any():
        return np.cumsum(steps_s < 0) > 0
    is_last = np.diff(local_s, append=np.inf) > 0  # a sorted export has the two passes in pairs
    return (steps_s == 0) | (is_last & (local_s == end_s))
