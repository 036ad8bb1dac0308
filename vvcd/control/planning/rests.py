"""When the site is at rest, and how much of a search the next cycle then needs."""

from dataclasses import replace

import numpy as np

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.planning.choice import NEGLIGIBLE_PU, Choice, has_same_positions
from vvcd.control.planning.plan import Plan
from vvcd.control.state.learnt import PlanMemory, Rest
from vvcd.optimization.problem import Candidate
from vvcd.powerflow.flow import Flow

_LARGE_CHANGE = 0.15  # of the load, since the last search from scratch
_REST_LOSS_SHARE, _REST_DRIFT = 0.05, 1.1


def roused(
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
    has_rested = known.has_rested and set(movable) <= set(known.movable)
    return replace(
        known, movable=movable, has_rested=has_rested, searched_afresh_kva=None, rest=None
    )


def still_rests(rest: Rest | None, found: Candidate, recent_s: float) -> bool:
    """Only a violation that grows can't wait a few cycles for the next search."""
    return (
        rest is not None
        and rest.at_s > recent_s
        and abs(found.flow.loss_kw - rest.loss_kw) <= _REST_LOSS_SHARE * rest.loss_kw
        and found.violation_pu <= _REST_DRIFT * rest.violation_pu + NEGLIGIBLE_PU
    )


def after_nothing_was_sent(known: PlanMemory, plan: Plan, now_s: float) -> PlanMemory:
    """Kvar too slight to send would be found again in each cycle."""
    present = plan.present
    if known.rest or not (plan.is_final and has_same_positions(plan.problem, plan.target, present)):
        return known
    found = plan.router.present
    return replace(known, rest=Rest(now_s, found.flow.loss_kw, found.violation_pu))


def is_a_large_change(known: PlanMemory, flow: Flow) -> bool:
    then_kva = known.searched_afresh_kva
    if then_kva is None:
        return True
    change_kva = np.abs(flow.loading.power_kva - then_kva).sum()
    return bool(change_kva > _LARGE_CHANGE * np.abs(then_kva).sum())


def after_search(
    known: PlanMemory, found: Candidate, choice: Choice, is_final: bool, now_s: float
) -> PlanMemory:
    flow, (problem, tuned, target, obstacles) = found.flow, choice
    if is_a_large_change(known, flow):
        known = replace(known, searched_afresh_kva=flow.loading.power_kva)
    has_rested = is_final and has_same_positions(problem, target, tuned)
    is_resting = is_final and np.array_equal(target.flow.settings, flow.settings)
    return replace(
        known,
        has_rested=known.has_rested or has_rested,
        obstacles=dict(obstacles),
        rest=Rest(now_s, flow.loss_kw, found.violation_pu) if is_resting else None,
        course=known.course
        and replace(known.course, searched_s=now_s, violation_pu=target.violation_pu),
    )
