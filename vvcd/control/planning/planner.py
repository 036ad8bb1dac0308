"""Makes the plan: the limits, prices and constraints, each device's range, and the search."""

from dataclasses import replace

import numpy as np

from vvcd.control.devices.tracking import Tracker
from vvcd.control.measurements.requests import Requests
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning import last_search
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import Choice, choose
from vvcd.control.planning.exchange import MeteredBand, follow_offers
from vvcd.control.planning.kvar_room import KvarRoom
from vvcd.control.planning.margins import margins_pu, tolerating, working_limits
from vvcd.control.planning.ongoing_sequence import aim_of, follow_ongoing, still_holds
from vvcd.control.planning.operating_constraints import OperatingConstraints
from vvcd.control.planning.own_controls import leaving_own_controls_at_rest
from vvcd.control.planning.plan import Plan, is_final
from vvcd.control.planning.prices import Pricing, least_steps
from vvcd.control.planning.ranges import inhibits_of, restricted
from vvcd.control.planning.reduction import end_reduction, follow_reduction
from vvcd.control.planning.reference import ReferenceWithoutReduction
from vvcd.control.planning.solar_reserve import expected_solar_reserve
from vvcd.control.planning.switching_sequence import SequenceSearch
from vvcd.control.results.reasons import Reason
from vvcd.control.site.exchange import bands_in_force
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.learnt import NetworkMemory, Offers, ReductionMemory
from vvcd.control.topology import TopologyModel
from vvcd.optimization.curtailment import for_the_limits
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
        self._baseline_pu, ongoing = follow_ongoing(model, observed, memory.plan.ongoing, now_s)
        known, self._requests = replace(memory.plan, ongoing=ongoing), requests
        if requests.reduction_percent != (known.reduction.percent if known.reduction else 0):
            known = replace(known, requested_s=now_s)
        self._margins_pu = margins_pu(model, observed, setup.limits)
        self._known = last_search.after_availability_changed(
            known, self._availabilities, self._inhibits
        )
        self._solar = expected_solar_reserve(
            model, self._flow, memory.solar, now_s, setup.control.period_s
        )
        self._unrestricted = self._priced_problem()

    def plan(self) -> tuple[Plan, NetworkMemory]:
        flow, ongoing, constraints = (
            self._flow,
            self._known.ongoing,
            self._constraints(self._requests),
        )
        self._availabilities = constraints.spending(self._availabilities)
        room = KvarRoom(self._unrestricted, flow, self._tracker, self._inhibits)
        problem, bands = self._within_reach(room)
        offers = self._offers(problem, constraints)
        problem = constraints.applied_to(
            self._model,
            problem,
            flow,
            self._solar.flows,
            self._availabilities,
            self._is_in_violation,
        )
        problem, aim = aim_of(ongoing, problem, flow, self._setup.limits.max_excursion_pu)
        switching = self._switching(problem.judge(problem.origin, flow))
        is_new = bool(
            constraints.reduction and constraints.reduction.memory.changed_s == self._tracker.now_s
        )
        choice, is_cut_short = self._choose(problem, switching, aim, is_new)
        free, choice = choice, self._with_curtailment(choice, room)
        plan = Plan(
            unrestricted=self._unrestricted,
            problem=choice.problem,
            present=choice.problem.judge(problem.origin, flow),
            tuned=choice.tuned,
            target=choice.target,
            switching=switching,
            bands=bands,
            is_in_sequence=ongoing is not None,
            availabilities=self._availabilities,
            inhibits=self._inhibits,
            infeasible_steps=self._known.infeasible_steps,
            is_cut_short=is_cut_short,
            constraints=constraints,
            offers=offers,
            curtailed_kw=room.curtailed_kw,
            needs_curtailment=choice is not free,
        )
        known = replace(self._known, offers=offers, reduction=self._lasting_reduction(plan))
        return plan, replace(self._memory, solar=self._solar.memory, plan=known)

    def _priced_problem(self) -> Problem:
        """With every device free. It also sets the search up."""
        model, flow, tracker, known = self._model, self._flow, self._tracker, self._known
        control, solar_pu = self._setup.control, self._solar.voltages_pu
        limits = working_limits(
            model, self._observed, self._baseline_pu, solar_pu, self._setup.limits
        )
        pricing = Pricing(
            flow,
            tracker.now_s,
            control.payback_s,
            known.has_settled,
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

    def _constraints(self, requests: Requests) -> OperatingConstraints:
        setup, model, observed = self._setup, self._model, self._observed
        bands = bands_in_force(setup, requests.targets_kvar)
        others = OperatingConstraints(
            [MeteredBand.of(model, observed, band) for band in bands], None
        )
        reference = ReferenceWithoutReduction(
            setup, model, observed, self._unrestricted, self._inhibits, others, self._solar
        )
        percent, known = requests.reduction_percent, self._known.reduction
        reduction = follow_reduction(
            model, self._tracker, self._flow, percent, known, reference.plan, self._recent_s
        )
        return replace(others, reduction=reduction)

    def _within_reach(self, room: KvarRoom) -> tuple[Problem, Bands]:
        observed, limits = self._observed, self._unrestricted.limits
        margin_pu = self._setup.limits.margin_pu
        caution_pu = np.maximum(margin_pu, self._margins_pu) / 2  # the relay senses for itself
        bands = Bands(self._model, self._tracker, limits, self._flow, caution_pu)
        bands.place(self._solar.voltages_pu)
        self._inhibits = bands.in_reverse_flow() | self._inhibits
        problem = bands.within_reach(self._restricted(self._unrestricted, may_discharge=True))
        problem = room.applied_to(
            problem, self._solar.brightest, self._availabilities, self._is_in_violation
        )
        limits = tolerating(limits, observed.voltages_pu, margin_pu / 4)
        limits = leaving_own_controls_at_rest(
            self._model, self._tracker, limits, self._flow, self._margins_pu
        )
        return replace(problem, limits=limits), bands

    def _with_curtailment(self, choice: Choice, room: KvarRoom) -> Choice:
        """Where a voltage would else end nearer to its limit than half its margin."""
        limits, search, problem = self._unrestricted.limits, self._model.search, choice.problem
        limits = replace(
            self._model.limits,
            bounds_pu=limits.inset(self._margins_pu / 2),
            offsets_pu=limits.offsets_pu,
        )
        if problem.controls.is_stepped.all():
            return choice
        ranges = room.for_a_limit(problem)
        tuned = target = for_the_limits(search, problem, choice.tuned, limits, ranges)
        if not np.array_equal(choice.target.x, choice.tuned.x):
            target = for_the_limits(search, problem, choice.target, limits, ranges)
        if not (tuned or target):
            return choice
        found = (tuned or choice.tuned, target or choice.target)
        tuned, target = (problem.judge(each.x, each.flow) for each in found)
        return choice._replace(tuned=tuned, target=target)

    def _restricted(self, problem: Problem, may_discharge: bool) -> Problem:
        return restricted(self._setup, problem, self._availabilities, self._inhibits, may_discharge)

    def _offers(self, problem: Problem, constraints: OperatingConstraints) -> Offers | None:
        if not constraints.bands:
            return None
        ready, times_s = (
            self._restricted(problem, may_discharge=False),
            (self._tracker.now_s, self._recent_s),
        )
        connection, known = constraints.bands[0].connection, self._known.offers
        return follow_offers(self._model, ready, self._flow, connection, known, *times_s)

    def _switching(self, found: Candidate) -> SequenceSearch:
        switching = SequenceSearch(self._model.search, self._unrestricted, found, self._margins_pu)
        if not self._is_in_violation:
            return switching
        most_pu = self._setup.limits.max_excursion_pu
        return replace(switching, detour_from_pu=self._baseline_pu, most_pu=most_pu)

    def _choose(
        self,
        problem: Problem,
        switching: SequenceSearch,
        aim: Candidate | None,
        is_new_request: bool,
    ) -> tuple[Choice, bool]:
        """With whether the deadline cut the search short. Most cycles need none."""
        known, found, search = self._known, switching.present, self._model.search
        is_in_range = np.array_equal(problem.rounded(problem.origin), problem.origin)
        if not is_new_request and (is_in_range or problem.controls.is_stepped.all()):
            if known.ongoing and aim and still_holds(known.ongoing, aim, self._recent_s):
                return Choice(problem, found, aim), False
            if last_search.still_stands(known.last, found, self._recent_s):
                return Choice(problem, found, found), False
        at_once, margin_pu = (
            self._restricted(problem, may_discharge=False),
            self._setup.limits.margin_pu,
        )
        is_afresh = is_new_request or last_search.is_a_large_change(known, self._flow)
        least = least_steps(self._model.controls, self._availabilities, self._tracker)
        choice = choose(search, problem, at_once, switching, aim, margin_pu, is_afresh, least)
        is_cut_short = search.should_stop()
        is_last = is_final(is_cut_short, self._availabilities)
        self._known = last_search.after_search(known, found, choice, is_last, self._tracker.now_s)
        return choice, is_cut_short

    def _lasting_reduction(self, plan: Plan) -> ReductionMemory | None:
        """The way back ends when the voltage is back. Else the next would start from too low."""
        if (reduction := plan.constraints.reduction) is None:
            return None
        is_busy = plan.is_cut_short or self._tracker.has_pending
        is_returning = is_busy or plan.purpose(plan.present) is not Reason.SAVING
        is_returning = is_returning or reduction.is_still_low
        if reduction.percent or (is_returning and self._setup.control.mode == "automatic"):
            return reduction.memory
        end_reduction(self._tracker)
        return None
