"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats, sums_by
from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.margins import tolerating, working_limits
from vvcd.control.planning.prices import Pricing
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Flow

_LARGE_CHANGE = 0.15  # of the load, since the last search from scratch
_NEGLIGIBLE_PU = 1e-7  # weighted


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    inhibits: dict[int, Inhibit]  # by device: why the plan leaves it where it is
    is_cut_short: bool  # by the deadline, so a better target may exist

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for the limits' sake, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - _NEGLIGIBLE_PU

    @property
    def corrects(self) -> bool:
        return self.target.violation_pu < self.present.violation_pu - _NEGLIGIBLE_PU


def make_plan(
    setup: ControlSetup,
    model: TopologyModel,
    observed: StateEstimate,
    availabilities: dict[int, Availability],
    state: ControllerState,
    now_s: float,
) -> Plan:
    flow, search, objective = observed.estimate.flow, model.search, setup.control.objective
    inhibits = _inhibits(model, availabilities)
    _note_movable(model, availabilities, inhibits)
    pricing = Pricing(flow, now_s, setup.control.payback_s, model.has_rested)
    prices_kw, margin_pu = (
        _prices(setup, model, pricing, availabilities, state),
        setup.limits.margin_pu,
    )
    problem = Problem.of(model.controls, model.limits, flow.loading, flow.settings, objective)
    limits = working_limits(model, observed, problem, margin_pu, now_s)
    problem = replace(problem, limits=limits, move_cost_kw=prices_kw)
    problem = _restricted(setup, problem, availabilities, inhibits, may_discharge=True)

    # Generators come first, since they don't wear: they act a quarter of the way into the margin,
    # and taps and banks halfway. Whichever acts then aims for the whole margin.
    present = problem.judge(problem.origin, flow)
    problem = replace(problem, limits=tolerating(limits, present.voltages_pu, margin_pu / 4))
    tuned = search.refine(problem, problem.nearest_allowed(present))
    problem = replace(problem, limits=tolerating(limits, tuned.voltages_pu, margin_pu / 2))
    tuned = problem.judge(tuned.x, tuned.flow)
    if tuned.violation_pu > _NEGLIGIBLE_PU:
        problem = _restricted(setup, problem, availabilities, inhibits, may_discharge=False)

    if _is_a_large_change(model.searched_afresh, flow):
        model.searched_afresh, target = flow, search.cold(problem, tuned)
    else:
        target = search.warm(problem, tuned, is_refined=True)
    is_resting = np.array_equal(target.x[problem.is_discrete], tuned.x[problem.is_discrete])
    is_cut_short = search.should_stop()
    is_final = not is_cut_short and not any(each.discharging for each in availabilities.values())
    model.has_rested |= is_resting and is_final
    return Plan(problem, problem.judge(problem.origin, flow), tuned, target, inhibits, is_cut_short)


def _note_movable(
    model: TopologyModel, availabilities: dict[int, Availability], inhibits: dict[int, Inhibit]
) -> None:
    movable = frozenset(
        k for k in availabilities if k not in inhibits and availabilities[k].operations_left
    )
    if not movable <= model.movable:  # a device that has just come back may have far to go
        model.has_rested = False
    if movable != model.movable:
        model.movable, model.searched_afresh = movable, None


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


def _restricted(
    setup: ControlSetup,
    problem: Problem,
    availabilities: dict[int, Availability],
    inhibits: dict[int, Inhibit],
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
    setup: ControlSetup,
    model: TopologyModel,
    pricing: Pricing,
    availabilities: dict[int, Availability],
    state: ControllerState,
) -> Floats:
    prices = np.zeros((2, len(setup.network.devices)))
    for k, availability in availabilities.items():
        name = setup.network.devices[k].name
        policy = setup.controlled[name].policy
        if isinstance(policy, SteppingPolicy):
            prices[:, k] = pricing.of_steps(policy, state.device(name), availability)
    controls = model.controls
    own = prices[:, controls.members]
    own = np.where(controls.gain > 0, own, own[::-1]) * np.abs(controls.gain)
    return np.array([sums_by(controls.variable, each, len(controls)) for each in own])


def _is_a_large_change(then: Flow | None, now: Flow) -> bool:
    if then is None:
        return True
    change_kva = np.abs(now.loading.power_kva - then.loading.power_kva).sum()
    return bool(change_kva > _LARGE_CHANGE * np.abs(then.loading.power_kva).sum())
