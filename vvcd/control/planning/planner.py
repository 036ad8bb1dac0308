"""Makes the plan: the limits, prices and duties, how far each device may go, and the search."""

from dataclasses import replace

import numpy as np

from vvcd.control.devices.tracking import Tracker
from vvcd.control.measurements.requests import Requests
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning import rests
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import Choice, choose
from vvcd.control.planning.courses import aim_of, follow_course, still_holds
from vvcd.control.planning.duties import Duties
from vvcd.control.planning.exchange import MeteredBand, follow_offers
from vvcd.control.planning.margins import margins_pu, tolerating, working_limits
from vvcd.control.planning.otherwise import Otherwise
from vvcd.control.planning.plan import Plan, is_final
from vvcd.control.planning.prices import Pricing
from vvcd.control.planning.ranges import inhibits_of, restricted, with_lasting_kvar
from vvcd.control.planning.reduction import end_reduction, follow_reduction
from vvcd.control.planning.routes import Router
from vvcd.control.planning.swings import expected_swings
from vvcd.control.results.reasons import Reason
from vvcd.control.site.exchange import bands_in_force
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.learnt import NetworkMemory, Offers, ReductionMemory
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Candidate, Problem


class Planner:
    """One cycle's."""

    def __init__(
        self,
        setup: ControlSetup,
        model: TopologyModel,
        observed: StateEstimate,
        tracker: Tracker,
        memory: NetworkMemory,
        requests: Requests,
    ) -> None:
        self._setup, self._model, self._observed, self._tracker = setup, model, observed, tracker
        self._memory, self._flow, now_s = memory, observed.flow, tracker.now_s
        self._recent_s = now_s - setup.timers.search_s
        self._is_in_violation = bool(observed.violations_pu.any())
        self._availabilities = tracker.availabilities(model.controls.members)
        self._inhibits = inhibits_of(model, self._availabilities)
        self._unharmed_pu, course = follow_course(model, observed, memory.plan.course, now_s)
        known, self._requests = replace(memory.plan, course=course), requests
        if requests.reduction_percent != (known.reduction.percent if known.reduction else 0):
            known = replace(known, requested_s=now_s)
        self._margins_pu = margins_pu(model, observed, setup.limits)
        self._known = rests.roused(known, self._availabilities, self._inhibits)
        self._swings = expected_swings(
            model, self._flow, memory.swings, now_s, setup.control.period_s
        )
        self._unrestricted = self._priced_problem()

    def plan(self) -> tuple[Plan, NetworkMemory]:
        flow, course, duties = self._flow, self._known.course, self._duties(self._requests)
        self._availabilities = duties.spending(self._availabilities)
        problem, bands = self._within_reach()
        offers = self._offers(problem, duties)
        problem = duties.applied_to(
            self._model,
            problem,
            flow,
            self._swings.flows,
            self._availabilities,
            self._is_in_violation,
        )
        problem, aim = aim_of(course, problem, flow, self._setup.limits.max_excursion_pu)
        router = self._router(problem.judge(problem.origin, flow))
        is_new = bool(duties.reduction and duties.reduction.memory.changed_s == self._tracker.now_s)
        choice, is_cut_short = self._choose(problem, router, aim, is_new)
        plan = Plan(
            unrestricted=self._unrestricted,
            problem=choice.problem,
            present=choice.problem.judge(problem.origin, flow),
            tuned=choice.tuned,
            target=choice.target,
            router=router,
            bands=bands,
            is_on_course=course is not None,
            availabilities=self._availabilities,
            inhibits=self._inhibits,
            obstacles=self._known.obstacles,
            is_cut_short=is_cut_short,
            duties=duties,
            offers=offers,
        )
        known = replace(self._known, offers=offers, reduction=self._lasting_reduction(plan))
        return plan, replace(self._memory, swings=self._swings.memory, plan=known)

    def _priced_problem(self) -> Problem:
        """With every device free. It also sets the search up."""
        model, flow, tracker, known = self._model, self._flow, self._tracker, self._known
        control, swings_pu = self._setup.control, self._swings.voltages_pu
        limits = working_limits(
            model, self._observed, self._unharmed_pu, swings_pu, self._setup.limits
        )
        pricing = Pricing(
            flow,
            tracker.now_s,
            control.payback_s,
            known.has_rested,
            model.nominal_loss_kw,
            known.requested_s,
        )
        problem = replace(
            Problem.of(model.controls, limits, flow.loading, flow.settings, control.objective),
            move_cost_kw=pricing.of_variables(model.controls, self._availabilities, tracker),
        )
        model.search.modeller.restore(problem, known.linearised_at)
        model.search.least_gain_share = pricing.of_setpoints(tracker)
        return problem

    def _duties(self, requests: Requests) -> Duties:
        setup, model, observed = self._setup, self._model, self._observed
        bands = bands_in_force(setup, requests.targets_kvar)
        others = Duties([MeteredBand.of(model, observed, band) for band in bands], None)
        otherwise = Otherwise(
            setup, model, observed, self._unrestricted, self._inhibits, others, self._swings
        )
        percent, known = requests.reduction_percent, self._known.reduction
        reduction = follow_reduction(
            model, self._tracker, self._flow, percent, known, otherwise.plan, self._recent_s
        )
        return replace(others, reduction=reduction)

    def _within_reach(self) -> tuple[Problem, Bands]:
        observed, limits = self._observed, self._unrestricted.limits
        margin_pu = self._setup.limits.margin_pu
        problem = self._restricted(self._unrestricted, may_discharge=True)
        caution_pu = np.maximum(margin_pu, self._margins_pu) / 2  # the relay senses for itself
        bands = Bands(self._model, self._tracker, limits, self._flow, caution_pu)
        bands.place(self._swings.voltages_pu)
        problem = bands.within_reach(problem)
        if not self._is_in_violation:
            problem = with_lasting_kvar(problem, self._swings.brightest)
        limits = tolerating(limits, observed.voltages_pu, margin_pu / 4)
        return replace(problem, limits=limits), bands

    def _restricted(self, problem: Problem, may_discharge: bool) -> Problem:
        return restricted(self._setup, problem, self._availabilities, self._inhibits, may_discharge)

    def _offers(self, problem: Problem, duties: Duties) -> Offers | None:
        if not duties.bands:
            return None
        ready, times_s = (
            self._restricted(problem, may_discharge=False),
            (self._tracker.now_s, self._recent_s),
        )
        connection, known = duties.bands[0].connection, self._known.offers
        return follow_offers(self._model, ready, self._flow, connection, known, *times_s)

    def _router(self, found: Candidate) -> Router:
        router = Router(self._model.search, self._unrestricted, found, self._margins_pu)
        if not self._is_in_violation:
            return router
        most_pu = self._setup.limits.max_excursion_pu
        return replace(router, detour_from_pu=self._unharmed_pu, most_pu=most_pu)

    def _choose(
        self, problem: Problem, router: Router, aim: Candidate | None, is_new_request: bool
    ) -> tuple[Choice, bool]:
        """With whether the deadline cut the search short. Most cycles need none."""
        known, found, search = self._known, router.present, self._model.search
        if not is_new_request:
            if known.course and aim and still_holds(known.course, aim, self._recent_s):
                return Choice(problem, found, aim), False
            if rests.still_rests(known.rest, found, self._recent_s):
                return Choice(problem, found, found), False
        at_once, margin_pu = (
            self._restricted(problem, may_discharge=False),
            self._setup.limits.margin_pu,
        )
        is_afresh = is_new_request or rests.is_a_large_change(known, self._flow)
        choice = choose(search, problem, at_once, router, aim, margin_pu, is_afresh)
        is_cut_short = search.should_stop()
        is_last = is_final(is_cut_short, self._availabilities)
        self._known = rests.after_search(known, found, choice, is_last, self._tracker.now_s)
        return choice, is_cut_short

    def _lasting_reduction(self, plan: Plan) -> ReductionMemory | None:
        """The way back ends when the voltage is back. Else the next would start from too low."""
        if (reduction := plan.duties.reduction) is None:
            return None
        is_busy = plan.is_cut_short or self._tracker.has_pending
        is_returning = is_busy or plan.purpose(plan.present) is not Reason.SAVING
        is_returning = is_returning or reduction.is_still_low
        if reduction.percent or (is_returning and self._setup.control.mode == "automatic"):
            return reduction.memory
        end_reduction(self._tracker)
        return None
