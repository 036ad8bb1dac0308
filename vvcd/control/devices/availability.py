"""What a device may do in this cycle."""

from dataclasses import dataclass
from math import ceil

from vvcd.control.results.reasons import Reason


@dataclass(frozen=True)
class Inhibit:
    reason: Reason
    message: str


RESERVED = Inhibit(Reason.BUDGET_RESERVED, "its remaining operations are kept for violations")


@dataclass(frozen=True)
class Availability:
    """Without an inhibit, the device may be commanded now."""

    unavailable: Inhibit | None = None  # the plan must do without it
    waiting: Inhibit | None = None  # the plan may count on it, later
    discharging: Inhibit | None = None  # only closing must wait
    operations_left: int | None = None
    unreserved_left: int = 0  # of those, what loss saving may use
    is_paced: bool = False  # a plant's capped writes: no saving may have one yet


def timer(
    reason: Reason, what: str, began_s: float | None, length_s: float, now_s: float
) -> Inhibit | None:
    if began_s is None or now_s - began_s >= length_s:
        return None
    return Inhibit(reason, f"{what} in {ceil(began_s + length_s - now_s)} s")
