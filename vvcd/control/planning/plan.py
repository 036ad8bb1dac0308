"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Course, NetworkMemory, Offers, ReductionMemory
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning import rests
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import NEGLIGIBLE_PU, Choice, choose, has_same_positions
from vvcd.control.planning.courses import aim_of, follow_course, still_holds
from vvcd.control.planning.duties import Duties
from vvcd.control.planning.exchange import MeteredBand, follow_offers
from vvcd.control.planning.margins import tolerating, working_limits
from vvcd.control.planning.obstacles import short_of
from vvcd.control.planning.otherwise import Otherwise
from vvcd.control.planning.prices import Pricing
from vvcd.control.planning.ranges import inhibits_of, restricted, with_lasting_kvar
from vvcd.control.planning.reduction import end_reduction, follow_reduction
from vvcd.control.planning.routes import Router
from vvcd.control.planning.swings import expected_swings
from vvcd.control.results.reasons import Reason
from vvcd.control.site.exchange import bands_in_force
from vvcd.control.site.setup import ControlSetup
from vvcd.control.telemetry.requests import Requests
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
    duties: Duties
    offers: Offers | None

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for the limits' sake or a duty's, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - NEGLIGIBLE_PU

    @property
    def is_hasty(self) -> bool:
        return self.duties.reduction is not None and self.steps_correct

    def purpose(self, start: Candidate) -> Reason:
        """Of the moves from there to the target."""
        limits, gain_pu = self.problem.limits, start.violation_pu - self.target.violation_pu
        if gain_pu <= NEGLIGIBLE_PU:
            return Reason.SAVING
        of_duties_pu = limits.shortfall_pu(start.flow) - limits.shortfall_pu(self.target.flow)
        if gain_pu - of_duties_pu > max(of_duties_pu, 0):
            return Reason.CORRECTING
        if reduction := self.duties.reduction:
            return Reason.REDUCING if reduction.percent else Reason.RESTORING
        return Reason.KEEPING_BAND


def make_plan(
    setup: ControlSetup,
    model: TopologyModel,
    observed: StateEstimate,
    tracker: Tracker,
    requests: Requests,
    memory: NetworkMemory,
) -> tuple[Plan, NetworkMemory]:
    flow, search, now_s, policy = observed.estimate.flow, model.search, tracker.now_s, setup.limits
    availabilities = tracker.availabilities(model.controls.members)
    inhibits, is_in_violation = (
        inhibits_of(model, availabilities),
        bool(observed.violations_pu.any()),
    )
    unharmed_pu, course = follow_course(model, observed, memory.plan.course, now_s)
    known = rests.roused(replace(memory.plan, course=course), availabilities, inhibits)
    known = rests.with_lasting_obstacles(known, is_in_violation or bool(known.reduction), now_s)
    recent_s = now_s - rests.SEARCH_PERIODS * setup.control.period_s

    swings = expected_swings(model, flow, memory.swings, now_s)
    limits = working_limits(model, observed, unharmed_pu, swings.voltages_pu, policy)
    pricing = Pricing(flow, now_s, setup.control.payback_s, known.has_rested, model.nominal_loss_kw)
    unrestricted = replace(
        Problem.of(model.controls, limits, flow.loading, flow.settings, setup.control.objective),
        move_cost_kw=pricing.of_variables(model.controls, availabilities, tracker),
    )
    search.modeller.restore(unrestricted, known.linearised_at)
    search.least_gain_share = pricing.of_setpoints(tracker)

    bands_in = [
        MeteredBand.of(model, observed, band)
        for band in bands_in_force(setup, requests.targets_kvar)
    ]
    otherwise = Otherwise(
        setup, model, observed, unrestricted, inhibits, Duties(bands_in, None), swings
    )
    percent = requests.reduction_percent
    duties = Duties(
        bands_in,
        follow_reduction(model, tracker, flow, percent, known.reduction, otherwise.plan, recent_s),
    )
    availabilities = duties.spending(availabilities)

    problem = restricted(setup, unrestricted, availabilities, inhibits, may_discharge=True)
    caution_pu = np.maximum(policy.margin_pu / 2, observed.uncertainty_pu)
    bands = Bands(model, tracker, limits, flow, caution_pu)
    bands.place(swings.voltages_pu)
    problem = short_of(bands.within_reach(problem), known.obstacles)
    if not is_in_violation:
        problem = with_lasting_kvar(problem, swings.brightest)
    problem = replace(
        problem, limits=tolerating(limits, observed.voltages_pu, policy.margin_pu / 4)
    )
    offers = None
    if bands_in:
        ready = restricted(setup, problem, availabilities, inhibits, may_discharge=False)
        connection = bands_in[0].connection
        offers = follow_offers(model, ready, flow, connection, known.offers, now_s, recent_s)
    problem = duties.applied_to(model, problem, flow, swings.flows, availabilities, is_in_violation)
    problem, aim = aim_of(course, problem, flow, policy.max_excursion_pu)
    found = problem.judge(problem.origin, flow)
    router = Router(search, unrestricted, found, observed.uncertainty_pu)
    if is_in_violation:
        router = replace(router, detour_from_pu=unharmed_pu, most_pu=policy.max_excursion_pu)

    choice, is_cut_short = Choice(problem, found, found), False
    is_new_request = duties.reduction and duties.reduction.memory.changed_s == now_s
    if course and aim and still_holds(course, aim, recent_s) and not is_new_request:
        choice = Choice(problem, found, aim)
    elif is_new_request or not rests.still_rests(known.rest, found, recent_s):
        at_once = restricted(setup, problem, availabilities, inhibits, may_discharge=False)
        is_afresh = rests.is_a_large_change(known, flow) or bool(is_new_request)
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
        duties=duties,
        offers=offers,
    )
    known = replace(known, offers=offers, reduction=_lasting(plan, tracker, setup))
    return plan, replace(memory, swings=swings.memory, plan=known)


def _lasting(plan: Plan, tracker: Tracker, setup: ControlSetup) -> ReductionMemory | None:
    """The way back from a reduction ends when no step is left to make."""
    if (reduction := plan.duties.reduction) is None:
        return None
    is_busy = plan.is_cut_short or any(each.known.pending for each in tracker.readbacks)
    is_returning = is_busy or plan.purpose(plan.present) is not Reason.SAVING
    if reduction.percent or (is_returning and setup.control.mode == "automatic"):
        return reduction.memory
    end_reduction(tracker)
    return None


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
