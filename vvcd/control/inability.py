"""Whether one cycle shows that vvcd can't regulate. Limits that no setting can meet don't."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.dispatch import Dispatch
from vvcd.control.planning.plan import Plan
from vvcd.control.planning.remedies import Remedies
from vvcd.control.results.reasons import Reason
from vvcd.control.state import HandBack
from vvcd.powerflow.reports import listed

_TAKE_OVER_INSET_PU = 0.002  # a meter's error: noise must not hand the devices to and fro
_LEAST_FAILURES = 2  # one command may be lost by chance


class Cause(StrEnum):
    """Stored in the state: keep the values."""

    HOLDING = "holding"
    NO_DEVICE = "no_device"
    COMMANDS_FAIL = "commands_fail"
    OUT_OF_TIME = "out_of_time"
    DEVICES_LACKING = "devices_lacking"
    NO_HARMLESS_STEP = "no_harmless_step"


@dataclass(frozen=True)
class Inability:
    cause: Cause
    message: str
    settings: dict[str, float] = field(default_factory=dict)  # of the devices that it lacks
    since_s: float | None = None  # if that is earlier than it showed


def find_inability(
    tracker: Tracker,
    observed: StateEstimate,
    plan: Plan,
    dispatch: Dispatch,
    remedies: Remedies,
    hand_back: HandBack | None,
) -> Inability | None:
    """Once handed back, no violation is needed: local control may be what keeps it away."""
    has_violation = bool(observed.violations_pu.any())
    if plan.availabilities.keys() <= plan.inhibits.keys():
        return Inability(Cause.NO_DEVICE, "no device can be moved")
    if found := _failing_commands(tracker, has_violation, hand_back):
        return found
    if not (has_violation or hand_back):
        return None

    is_discrete = plan.problem.is_discrete
    has_no_step = np.array_equal(plan.target.x[is_discrete], plan.tuned.x[is_discrete])
    if plan.is_cut_short and has_no_step and not dispatch.commands:
        return Inability(Cause.OUT_OF_TIME, "the search runs out of time")
    settings = hand_back.settings if hand_back else {}
    if lacking := remedies.lacking(settings, _TAKE_OVER_INSET_PU if settings else 0.0):
        message = f"the limits can't be kept without {listed(list(lacking))}"
        return Inability(Cause.DEVICES_LACKING, message, lacking)
    is_busy = dispatch.commands or any(each.known.pending for each in tracker.readbacks)
    is_waiting = any(wait.reason is not Reason.SEQUENCED for wait in dispatch.waits.values())
    if has_violation and not (is_busy or is_waiting) and remedies.plan_mends(_TAKE_OVER_INSET_PU):
        return Inability(Cause.NO_HARMLESS_STEP, "every step toward the limits would break another")
    return None


def _failing_commands(
    tracker: Tracker, has_violation: bool, hand_back: HandBack | None
) -> Inability | None:
    failing = tracker.failing
    if not (hand_back and hand_back.cause == Cause.COMMANDS_FAIL):
        is_trying = any(each.known.pending or each.verifications for each in failing)
        has_failed = sum(each.known.failures for each in failing) >= _LEAST_FAILURES
        if not (is_trying and has_failed and (has_violation or len(failing) > 1)):
            return None
    if not failing:
        return None
    message = f"commands to {listed([each.name for each in failing])} are not carried out"
    since_s = min(each.known.failing_since_s or 0.0 for each in failing)
    return Inability(Cause.COMMANDS_FAIL, message, since_s=since_s)
