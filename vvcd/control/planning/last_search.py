"""When the site is at rest, and how much of a search the next cycle then needs."""

from dataclasses import replace

import numpy as np

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.planning.choice import NEGLIGIBLE_PU, Choice, has_same_positions
from vvcd.control.planning.plan import Plan
from vvcd.control.state.durable import DAY_S
from vvcd.control.state.learnt import LastSearch, PlanMemory
from vvcd.optimization.problem import Candidate
from vvcd.powerflow.flow import Flow

_LARGE_CHANGE = 0.15  # of the load, since the last search from scratch
_LOSS_SHARE, _DRIFT = 0.05, 1.1


def after_availability_changed(
    known: PlanMemory,
    availabilities: dict[int, Availability],
    inhibits: dict[int, Inhibit],
) -> PlanMemory:
    """A device that has just come back may have far to go."""
    movable = tuple(
        k for k, each in availabilities.items() if k not in inhibits and each.operations_left
    )
    if movable == known.movable:
        return known
    if not set(movable) <= set(known.movable):
        ongoing = known.ongoing and replace(known.ongoing, searched_s=-DAY_S)
        known = replace(known, has_settled=False, ongoing=ongoing)
    return replace(known, movable=movable, searched_afresh_kva=None, last=None)


def still_stands(last: LastSearch | None, found: Candidate, recent_s: float) -> bool:
    """Only a violation that grows can't wait a few cycles for the next search."""
    return (
        last is not None
        and last.at_s > recent_s
        and abs(found.flow.loss_kw - last.loss_kw) <= _LOSS_SHARE * last.loss_kw
        and found.violation_pu <= _DRIFT * last.violation_pu + NEGLIGIBLE_PU
    )


def after_nothing_was_sent(known: PlanMemory, plan: Plan, now_s: float) -> PlanMemory:
    """Kvar too slight to send would be found again in each cycle."""
    present = plan.present
    if known.last or not (plan.is_final and has_same_positions(plan.problem, plan.target, present)):
        return known
    found = plan.switching.present
    return replace(known, last=LastSearch(now_s, found.flow.loss_kw, found.violation_pu))


def is_a_large_change(known: PlanMemory, flow: Flow) -> bool:
    then_kva = known.searched_afresh_kva
    if then_kva is None:
        return True
    change_kva = np.abs(flow.loading.power_kva - then_kva).sum()
    return bool(change_kva > _LARGE_CHANGE * np.abs(then_kva).sum())


def after_search(
    known: PlanMemory, found: Candidate, choice: Choice, is_final: bool, now_s: float
) -> PlanMemory:
    flow, (problem, tuned, target, infeasible_steps) = found.flow, choice
    if is_a_large_change(known, flow):
        known = replace(known, searched_afresh_kva=flow.loading.power_kva)
    has_settled = is_final and has_same_positions(problem, target, tuned)
    is_resting = is_final and np.array_equal(target.flow.settings, flow.settings)
    return replace(
        known,
        has_settled=known.has_settled or has_settled,
        infeasible_steps=dict(infeasible_steps),
        last=LastSearch(now_s, flow.loss_kw, found.violation_pu) if is_resting else None,
        ongoing=known.ongoing
        and replace(known.ongoing, searched_s=now_s, violation_pu=target.violation_pu),
    )
