"""Readings that the others contradict. At first, such a one may only be earlier with the news."""

import numpy as np

from vvcd.arrays import Bools
from vvcd.control.memory import DisputeMemory
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Point
from vvcd.control.telemetry.screening import rejection
from vvcd.wording import decimal

_UNIT_RATIOS = (300, 3000)  # kW for MW, or V for kV, with a rough estimate to compare
_REMEMBERED_DELAYS = 5  # a meter that flickers in and out of dispute is not waited for each time


def follow_disputes(
    is_disputed: Bools, memory: DisputeMemory | None, now_s: float, delay_s: float
) -> tuple[Bools, DisputeMemory]:
    """With those that are so new that the other meters may not have caught up."""
    memory = memory or DisputeMemory(*np.full((2, len(is_disputed)), np.nan))
    is_known = now_s - memory.last_s <= _REMEMBERED_DELAYS * delay_s
    first_s = np.where(is_known, memory.first_s, np.where(is_disputed, now_s, np.nan))
    after = DisputeMemory(first_s, np.where(is_disputed, now_s, memory.last_s))
    return is_disputed & (now_s - first_s < delay_s), after


def disputed_point(points: tuple[Point, ...], k: int, value: float, fitted: float) -> RejectedPoint:
    (low, high), (small, large) = _UNIT_RATIOS, sorted((abs(value), abs(fitted)))
    if low * small < large < high * small:
        message = (
            f"the other meters say {decimal(fitted)}, a factor of about 1000 away; check its unit"
        )
        return rejection(points, k, value, Reason.WRONG_UNIT, message)
    return rejection(
        points, k, value, Reason.INCONSISTENT, f"the other meters say {decimal(fitted)}"
    )
