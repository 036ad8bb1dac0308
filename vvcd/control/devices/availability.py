"""What each device may do in this cycle, and what a step of it costs."""

from dataclasses import dataclass
from math import ceil

from vvcd.control.devices.tracking import LOCKOUT_CAUSES
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy, SteppingPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import DeviceState
from vvcd.control.telemetry.status import DeviceStatus

_JITTER_SHARE = 0.01  # of the period: a dwell of one period must not take two


@dataclass(frozen=True)
class Inhibit:
    reason: Reason
    message: str


RESERVED = Inhibit(Reason.BUDGET_RESERVED, "its remaining operations are kept for violations")


@dataclass(frozen=True)
class Availability:
    """Without an obstacle, the device may take one step now."""

    unavailable: Inhibit | None = None  # the plan must do without it
    waiting: Inhibit | None = None  # the plan may count on it, later
    discharging: Inhibit | None = None  # only closing must wait
    operations_left: int | None = None
    unreserved_left: int = 0  # of those, what loss saving may use


def availability(
    setup: ControlSetup,
    name: str,
    known: DeviceState,
    seen: DeviceStatus,
    is_live: bool,
    now_s: float,
) -> Availability:
    policy = setup.controlled[name].policy
    unavailable = _unavailable(known, seen, is_live)
    moving = (
        Inhibit(Reason.MOVING, "its last command is not confirmed yet") if known.pending else None
    )
    if not isinstance(policy, SteppingPolicy):
        return Availability(unavailable, moving)

    left = max(policy.max_operations_per_day - len(known.operations) - bool(known.pending), 0)
    if left == 0 and not known.pending:
        spent = f"its {policy.max_operations_per_day} operations of the last 24 hours are used"
        unavailable = unavailable or Inhibit(Reason.BUDGET_SPENT, spent)
    last_s = known.operations[-1].at_s if known.operations else None
    dwell_s = policy.dwell_s - _JITTER_SHARE * min(setup.control.period_s, policy.dwell_s)
    discharging = None
    if isinstance(policy, CapacitorPolicy):
        discharging = _timer(
            Reason.DISCHARGING, "may close", known.opened_s, policy.reclose_s, now_s
        )
    return Availability(
        unavailable=unavailable,
        waiting=moving or _timer(Reason.DWELL, "may step again", last_s, dwell_s, now_s),
        discharging=discharging,
        operations_left=left,
        unreserved_left=max(
            left - round(policy.reserve_fraction * policy.max_operations_per_day), 0
        ),
    )


def _unavailable(known: DeviceState, seen: DeviceStatus, is_live: bool) -> Inhibit | None:
    if known.lockout:
        return Inhibit(known.lockout, f"locked out: {LOCKOUT_CAUSES[known.lockout]}")
    if not is_live:
        return Inhibit(Reason.DE_ENERGISED, "no source feeds it")
    if seen.is_blocked:
        return Inhibit(Reason.BLOCKED, "its blocked point is set, or unreadable")
    if not seen.is_remote:
        return Inhibit(Reason.LOCAL, "its remote point is off, or unreadable")
    if seen.position is None or seen.is_by_hand:
        return Inhibit(Reason.POSITION_UNKNOWN, "its position is not measured reliably")
    return None


def _timer(
    reason: Reason, what: str, began_s: float | None, length_s: float, now_s: float
) -> Inhibit | None:
    if began_s is None or now_s - began_s >= length_s:
        return None
    return Inhibit(reason, f"{what} in {ceil(began_s + length_s - now_s)} s")
