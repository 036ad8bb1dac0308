"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Course, NetworkMemory
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning import rests
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import NEGLIGIBLE_PU, Choice, choose, has_same_positions
from vvcd.control.planning.courses import aim_of, follow_course, still_holds
from vvcd.control.planning.margins import tolerating, working_limits
from vvcd.control.planning.obstacles import short_of
from vvcd.control.planning.prices import Pricing
from vvcd.control.planning.ranges import inhibits_of, restricted, with_lasting_kvar
from vvcd.control.planning.routes import Router
from vvcd.control.planning.swings import expected_swings
from vvcd.control.site.setup import ControlSetup
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Candidate, Problem


@dataclass(frozen=True, eq=False)
class Plan:
    unrestricted: Problem  # with every device free
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    router: Router
    bands: Bands
    is_on_course: bool
    availabilities: dict[int, Availability]  # by controlled device
    inhibits: dict[int, Inhibit]  # by device: why the plan leaves it where it is
    obstacles: dict[int, int]  # by device: the way of a large step that is not safe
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
    flow, search, now_s, policy = observed.estimate.flow, model.search, tracker.now_s, setup.limits
    availabilities = tracker.availabilities(model.controls.members)
    inhibits = inhibits_of(model, availabilities)
    unharmed_pu, course = follow_course(model, observed, memory.plan.course, now_s)
    known = rests.roused(replace(memory.plan, course=course), availabilities, inhibits)
    known = rests.with_lasting_obstacles(known, bool(observed.violations_pu.any()), now_s)

    swings = expected_swings(model, flow, memory.swings, now_s)
    limits = working_limits(model, observed, unharmed_pu, swings.voltages_pu, policy)
    pricing = Pricing(flow, now_s, setup.control.payback_s, known.has_rested, model.nominal_loss_kw)
    unrestricted = replace(
        Problem.of(model.controls, limits, flow.loading, flow.settings, setup.control.objective),
        move_cost_kw=pricing.of_variables(model.controls, availabilities, tracker),
    )
    search.modeller.restore(unrestricted, known.linearised_at)
    search.least_gain_share = pricing.of_setpoints(tracker)

    problem = restricted(setup, unrestricted, availabilities, inhibits, may_discharge=True)
    caution_pu = np.maximum(policy.margin_pu / 2, observed.uncertainty_pu)
    bands = Bands(model, tracker, limits, flow, caution_pu)
    bands.place(swings.voltages_pu)
    problem = short_of(bands.within_reach(problem), known.obstacles)
    if not observed.violations_pu.any():
        problem = with_lasting_kvar(problem, swings.brightest)
    problem = replace(
        problem, limits=tolerating(limits, observed.voltages_pu, policy.margin_pu / 4)
    )
    problem, aim = aim_of(course, problem, flow, policy.max_excursion_pu)
    found = problem.judge(problem.origin, flow)
    router = Router(search, unrestricted, found, observed.uncertainty_pu)
    if observed.violations_pu.any():
        router = replace(router, detour_from_pu=unharmed_pu, most_pu=policy.max_excursion_pu)

    choice, is_cut_short = Choice(problem, found, found), False
    recent_s = now_s - rests.SEARCH_PERIODS * setup.control.period_s
    if course and aim and still_holds(course, aim, recent_s):
        choice = Choice(problem, found, aim)
    elif not rests.still_rests(known.rest, found, recent_s):
        at_once = restricted(setup, problem, availabilities, inhibits, may_discharge=False)
        is_afresh = rests.is_a_large_change(known, flow)
        choice = choose(search, problem, at_once, router, aim, policy.margin_pu, is_afresh)
        is_cut_short = search.should_stop()
        is_final = not is_cut_short and not any(a.discharging for a in availabilities.values())
        known = rests.after_search(known, found, choice, is_final, now_s)
    plan = Plan(
        unrestricted=unrestricted,
        problem=choice.problem,
        present=choice.problem.judge(problem.origin, flow),
        tuned=choice.tuned,
        target=choice.target,
        router=router,
        bands=bands,
        is_on_course=course is not None,
        availabilities=availabilities,
        inhibits=inhibits,
        obstacles=known.obstacles,
        is_cut_short=is_cut_short,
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
