"""Whether one cycle shows that vvcd can't regulate. Limits that no setting can meet don't."""

import numpy as np

from vvcd.control.devices.tracking import Tracker
from vvcd.control.modes.fallback import Cause
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.capability import CorrectiveCapability
from vvcd.control.planning.dispatch import Dispatch
from vvcd.control.planning.plan import Plan
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import Fallback, SiteRecord
from vvcd.powerflow.reports import listed

_TAKE_OVER_INSET_PU = 0.002  # a meter's error: noise must not hand the devices to and fro
_LEAST_FAILURES = 2  # one command may be lost by chance


def find_fallback_condition(
    tracker: Tracker,
    observed: StateEstimate,
    plan: Plan,
    dispatch: Dispatch,
    capability: CorrectiveCapability,
    site: SiteRecord,
) -> Fallback | None:
    """Once handed back, no violation is needed: local control may be what keeps it away."""
    has_violation, hand_back = bool(observed.violations_pu.any()), site.fallback
    if not tracker.usable(plan.availabilities, plan.problem.controls.groups):
        return Fallback(Cause.NO_DEVICE, "no device can be moved")
    if found := _failing_commands(tracker, has_violation, hand_back):
        return found
    if site.was_refused and has_violation:
        return Fallback(Cause.REFUSED, "the supervisor refuses the planner's commands")
    is_busy = dispatch.commands or tracker.has_pending
    if observed.undecided and (hand_back or not is_busy):
        return Fallback(Cause.HOLDING, observed.undecided)
    if not (has_violation or hand_back):
        return None

    is_discrete = plan.problem.is_discrete
    has_no_step = np.array_equal(plan.target.x[is_discrete], plan.tuned.x[is_discrete])
    if plan.is_cut_short and has_no_step and not dispatch.commands:
        return Fallback(Cause.OUT_OF_TIME, "the search runs out of time")
    settings = hand_back.settings if hand_back else {}
    if lacking := capability.lacking(settings, _TAKE_OVER_INSET_PU if settings else 0.0):
        message = f"the limits can't be kept without {listed(list(lacking))}"
        return Fallback(Cause.DEVICES_LACKING, message, lacking)
    is_waiting = any(wait.reason is not Reason.SEQUENCED for wait in dispatch.waits.values())
    if (
        has_violation
        and not (is_busy or is_waiting)
        and capability.plan_corrects(_TAKE_OVER_INSET_PU)
    ):
        return Fallback(Cause.NO_HARMLESS_STEP, "every step toward the limits would break another")
    return None


def _failing_commands(
    tracker: Tracker, has_violation: bool, hand_back: Fallback | None
) -> Fallback | None:
    failing = tracker.unanswered  # a lock-out does not show that the link works
    if not (hand_back and hand_back.cause == Cause.COMMANDS_FAIL):
        failing = tracker.failing
        is_trying = any(each.known.pending or each.verifications for each in failing)
        failures = [each.known.failures for each in failing]  # none, if it may be on a curve
        has_failed = any(failures) and sum(failures) + failures.count(0) >= _LEAST_FAILURES
        if not (is_trying and has_failed and (has_violation or len(failing) > 1)):
            return None
    if not failing:
        return None
    message = f"commands to {listed([each.name for each in failing])} are not carried out"
    since_s = min(each.known.failing_since_s or 0.0 for each in failing)
    return Fallback(Cause.COMMANDS_FAIL, message, since_s=since_s)
