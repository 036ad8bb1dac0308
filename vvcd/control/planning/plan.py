"""Where the devices should be, given the estimate and what is available."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from vvcd.arrays import Complexes, Floats, sums_by
from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Course, NetworkMemory, PlanMemory, Rest
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.choice import NEGLIGIBLE_PU, choose, has_same_positions
from vvcd.control.planning.courses import aim_of, follow_course, still_holds
from vvcd.control.planning.margins import DEEPENING_PU, headroom_pu, tolerating, working_limits
from vvcd.control.planning.prices import Pricing
from vvcd.control.planning.routes import Router
from vvcd.control.planning.swings import expected_swings
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.topology import TopologyModel
from vvcd.optimization.controls import device_ranges
from vvcd.optimization.limits import signed
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Loading

_LARGE_CHANGE = 0.15  # of the load, since the last search from scratch
_SEARCH_PERIODS = 6  # between two searches, while little changes
_REST_LOSS_SHARE, _REST_DRIFT = 0.05, 1.1


@dataclass(frozen=True, eq=False)
class Plan:
    unrestricted: Problem  # with every device free
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    router: Router
    is_on_course: bool
    availabilities: dict[int, Availability]  # by controlled device
    inhibits: dict[int, Inhibit]  # by device: why the plan leaves it where it is
    is_cut_short: bool  # by the deadline, so a better target may exist

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for the limits' sake, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - NEGLIGIBLE_PU

    @property
    def corrects(self) -> bool:
        return self.target.violation_pu < self.present.violation_pu - NEGLIGIBLE_PU


def make_plan(
    setup: ControlSetup,
    model: TopologyModel,
    observed: StateEstimate,
    tracker: Tracker,
    memory: NetworkMemory,
) -> tuple[Plan, NetworkMemory]:
    flow, search, objective = observed.estimate.flow, model.search, setup.control.objective
    availabilities = tracker.availabilities(model.controls.members)
    inhibits = _inhibits(model, availabilities)
    known = _with_movable(memory.plan, availabilities, inhibits)
    pricing = Pricing(flow, tracker.now_s, setup.control.payback_s, known.has_rested)
    prices_kw = _prices(model, pricing, availabilities, tracker)
    margin_pu, excursion_pu = setup.limits.margin_pu, setup.limits.max_excursion_pu
    problem = Problem.of(model.controls, model.limits, flow.loading, flow.settings, objective)
    search.modeller.restore(problem, known.linearised_at)
    swings = expected_swings(model, flow, memory.swings, tracker.now_s)
    unharmed_pu, course = follow_course(model, observed, known.course, tracker.now_s)
    limits = working_limits(model, observed, unharmed_pu, swings.voltages_pu, setup.limits)
    unrestricted = replace(problem, limits=limits, move_cost_kw=prices_kw)
    problem = restricted(setup, unrestricted, availabilities, inhibits, may_discharge=True)
    problem = _with_lasting_kvar(
        problem, flow.loading if observed.violations_pu.any() else swings.brightest
    )
    search.least_gain_share = pricing.of_setpoints(_last_setpoint_s(tracker))

    problem = replace(problem, limits=tolerating(limits, observed.voltages_pu, margin_pu / 4))
    problem, aim = aim_of(course, problem, flow, excursion_pu)
    found = tuned = target = problem.judge(problem.origin, flow)
    if observed.violations_pu.any() and excursion_pu > DEEPENING_PU:
        harmless_pu = np.maximum(limits.bounds_pu[:2], signed(unharmed_pu)) + DEEPENING_PU
        router = Router(search, unrestricted, found, harmless_pu, excursion_pu)
    else:
        room_pu = headroom_pu(limits, found.voltages_pu, observed.uncertainty_pu)
        router = Router(search, unrestricted, found, signed(found.voltages_pu) + room_pu, 0)
    known, is_cut_short = replace(known, course=course), False
    recent_s = tracker.now_s - _SEARCH_PERIODS * setup.control.period_s
    if course and aim and still_holds(course, aim, recent_s):
        target = aim
    elif not _still_rests(known.rest, found, recent_s):
        is_afresh = _is_a_large_change(known.searched_afresh_kva, flow.loading.power_kva)
        at_once = restricted(setup, problem, availabilities, inhibits, may_discharge=False)
        problem, tuned, target = choose(search, problem, at_once, router, aim, margin_pu, is_afresh)
        is_cut_short = search.should_stop()
        is_final = not is_cut_short and not any(a.discharging for a in availabilities.values())
        has_rested = is_final and has_same_positions(problem, target, tuned)
        is_resting = is_final and np.array_equal(target.flow.settings, flow.settings)
        known = replace(
            known,
            has_rested=known.has_rested or has_rested,
            searched_afresh_kva=flow.loading.power_kva if is_afresh else known.searched_afresh_kva,
            rest=Rest(tracker.now_s, flow.loss_kw, found.violation_pu) if is_resting else None,
            course=course
            and replace(course, searched_s=tracker.now_s, violation_pu=target.violation_pu),
        )
    plan = Plan(
        unrestricted,
        problem,
        problem.judge(problem.origin, flow),
        tuned,
        target,
        router,
        course is not None,
        availabilities,
        inhibits,
        is_cut_short,
    )
    return plan, replace(memory, swings=swings.memory, plan=known)


def course_after(plan: Plan, course: Course | None, is_detour: bool, now_s: float) -> Course | None:
    """It begins with a detour, or with a target that is still in violation; and it ends there."""
    present, target = plan.present, plan.target
    if has_same_positions(plan.problem, present, target):
        return None
    if course:
        return replace(course, target=target.flow.settings)
    if not (is_detour or plan.unrestricted.limits.total_violation_pu(target.voltages_pu)):
        return None
    return Course(now_s, present.flow.settings, now_s, target.flow.settings, target.violation_pu)


def _with_lasting_kvar(problem: Problem, brightest: Loading) -> Problem:
    """Generators take no kvar that the returning sun would cut."""
    controls, origin = problem.controls, problem.origin
    low, high = controls.ranges(*device_ranges(problem.circuit, brightest))
    return problem.within(np.minimum(low, origin), np.maximum(high, origin))


def _still_rests(rest: Rest | None, found: Candidate, recent_s: float) -> bool:
    """Only a violation that grows can't wait a few cycles for the next search."""
    return (
        rest is not None
        and rest.at_s > recent_s
        and abs(found.flow.loss_kw - rest.loss_kw) <= _REST_LOSS_SHARE * rest.loss_kw
        and found.violation_pu <= _REST_DRIFT * rest.violation_pu + NEGLIGIBLE_PU
    )


def _last_setpoint_s(tracker: Tracker) -> float:
    sent_s = (each.known.commanded_s for each in tracker.readbacks)
    return max((each for each in sent_s if each is not None), default=-inf)


def _with_movable(
    known: PlanMemory, availabilities: dict[int, Availability], inhibits: dict[int, Inhibit]
) -> PlanMemory:
    movable = tuple(
        k for k, each in availabilities.items() if k not in inhibits and each.operations_left
    )
    if movable == known.movable:
        return known
    # A device that has just come back may have far to go.
    has_rested = known.has_rested and set(movable) <= set(known.movable)
    return replace(
        known, movable=movable, has_rested=has_rested, searched_afresh_kva=None, rest=None
    )


def _inhibits(model: TopologyModel, availabilities: dict[int, Availability]) -> dict[int, Inhibit]:
    inhibits = {
        k: availability.unavailable
        for k, availability in availabilities.items()
        if availability.unavailable
    }
    for group in model.controls.groups:
        absent = [k for k in group if k not in availabilities or availabilities[k].unavailable]
        for k in group if absent else ():
            partner = model.circuit.network.devices[absent[0]].name
            message = f"it runs in parallel with {partner}, which can't move"
            inhibits.setdefault(k, Inhibit(Reason.PARTNER_UNAVAILABLE, message))
    return inhibits


def restricted(
    setup: ControlSetup,
    problem: Problem,
    availabilities: dict[int, Availability],
    inhibits: Collection[int],
    may_discharge: bool,
) -> Problem:
    """To the configured ranges and the budgets. A violation can't wait for a bank to discharge."""
    present, devices = problem.present, setup.network.devices
    low, high = present.copy(), present.copy()
    for k, availability in availabilities.items():
        allowed = setup.controlled[devices[k].name]
        low[k], high[k] = allowed.low, allowed.high
        if (
            availability.operations_left is not None
        ):  # one found outside its range is not forced back
            steps = availability.unreserved_left or availability.operations_left
            low[k] = max(min(low[k], present[k]), present[k] - steps)
            high[k] = min(max(high[k], present[k]), present[k] + steps)
        if availability.discharging and not may_discharge:
            high[k] = present[k]
    held = np.isin(problem.controls.leads, list(inhibits))
    return problem.within(*problem.controls.ranges(low, high)).holding(held)


def _prices(
    model: TopologyModel,
    pricing: Pricing,
    availabilities: dict[int, Availability],
    tracker: Tracker,
) -> Floats:
    prices = np.zeros((2, len(tracker.readbacks)))
    generators = int((~model.controls.is_stepped).sum())
    for k, driver in tracker.drivers.items():
        if isinstance(driver, SteppingDriver):
            prices[:, k] = pricing.of_steps(
                driver.policy, tracker.readbacks[k].known, availabilities[k]
            )
        elif k in availabilities:
            prices[:, k] = pricing.of_kvar_steps(generators)
    controls = model.controls
    own = prices[:, controls.members]
    own = np.where(controls.gain > 0, own, own[::-1]) * np.abs(controls.gain)
    return np.array([sums_by(controls.variable, each, len(controls)) for each in own])


def _is_a_large_change(then_kva: Complexes | None, now_kva: Complexes) -> bool:
    if then_kva is None:
        return True
    return bool(np.abs(now_kva - then_kva).sum() > _LARGE_CHANGE * np.abs(then_kva).sum())
