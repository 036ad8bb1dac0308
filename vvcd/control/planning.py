"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Bools, Floats, sums_by
from vvcd.control.guards import Obstacle, Permit
from vvcd.control.observing import Belief
from vvcd.control.policy import SteppingPolicy
from vvcd.control.pricing import Pricing
from vvcd.control.reasons import Reason
from vvcd.control.scene import Scene
from vvcd.control.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, MARGIN_WEIGHT, Limits
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Flow

DEEPENING_PU = 5e-4  # a violation may grow by this, a quarter of a meter's error
_HARM_WEIGHT = 100.0
_SAFE_DEVIATIONS, _MOST_CAUTION_PU = 2.0, 0.01
_SWING_INTO_MARGIN = 0.4  # the share of the margin that a cloud's edge may use
_LEAST_AUTHORITY_PU = 0.002
_LARGE_CHANGE = 0.15  # of the load, since the last search from scratch
_NEGLIGIBLE_PU = 1e-7  # weighted


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    obstacles: dict[int, Obstacle]  # by device: why the plan leaves it where it is

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for the limits' sake, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - _NEGLIGIBLE_PU

    @property
    def corrects(self) -> bool:
        return self.target.violation_pu < self.present.violation_pu - _NEGLIGIBLE_PU


def make_plan(
    setup: ControlSetup,
    scene: Scene,
    belief: Belief,
    permits: dict[int, Permit],
    state: ControllerState,
    now_s: float,
) -> Plan:
    flow, search, objective = belief.estimate.flow, scene.search, setup.control.objective
    obstacles = _obstacles(scene, permits)
    movable = frozenset(k for k in permits if k not in obstacles and permits[k].operations_left)
    if not movable <= scene.movable:  # a device that has just come back may have far to go
        scene.has_rested = False
    if movable != scene.movable:
        scene.movable, scene.searched_afresh = movable, None

    pricing = Pricing(flow, now_s, setup.control.payback_s, scene.has_rested)
    problem = Problem.of(scene.controls, scene.limits, flow.loading, flow.settings, objective)
    limits = _working_limits(setup, scene, belief, problem, now_s)
    problem = replace(
        problem, limits=limits, move_cost_kw=_prices(setup, scene, pricing, permits, state)
    )
    problem = _restricted(setup, problem, permits, obstacles, may_discharge=True)

    # Generators come first, since they don't wear: they act a quarter of the way into the margin,
    # and taps and banks halfway. Whichever acts then aims for the whole margin.
    present, margin_pu = problem.judge(problem.origin, flow), setup.limits.margin_pu
    problem = replace(problem, limits=_tolerating(limits, present.voltages_pu, margin_pu / 4))
    tuned = search.refine(problem, problem.nearest_allowed(present))
    problem = replace(problem, limits=_tolerating(limits, tuned.voltages_pu, margin_pu / 2))
    tuned = problem.judge(tuned.x, tuned.flow)
    if tuned.violation_pu > _NEGLIGIBLE_PU:
        problem = _restricted(setup, problem, permits, obstacles, may_discharge=False)

    if _is_a_large_change(scene.searched_afresh, flow):
        scene.searched_afresh, target = flow, search.cold(problem, tuned)
    else:
        target = search.warm(problem, tuned, is_refined=True)
    is_resting = np.array_equal(target.x[problem.is_discrete], tuned.x[problem.is_discrete])
    is_final = not search.should_stop() and not any(each.discharging for each in permits.values())
    scene.has_rested |= is_resting and is_final
    return Plan(problem, problem.judge(problem.origin, flow), tuned, target, obstacles)


def _working_limits(
    setup: ControlSetup, scene: Scene, belief: Belief, problem: Problem, now_s: float
) -> Limits:
    """The true limits, a bar on doing harm, half the margin, and last the whole margin."""
    estimate, margin_pu = belief.estimate, setup.limits.margin_pu
    bounds_pu = np.where(_controllable(scene, problem, belief), scene.limits.bounds_pu, np.inf)
    limits = replace(scene.limits, bounds_pu=bounds_pu, offsets_pu=belief.offsets_pu)
    unsure_pu = np.minimum(_SAFE_DEVIATIONS * estimate.uncertainty_pu, _MOST_CAUTION_PU)
    caution_pu = np.maximum(margin_pu / 2, unsure_pu)
    swings_pu = scene.swings.update(estimate.flow, now_s) - _SWING_INTO_MARGIN * margin_pu
    room_pu = np.maximum(belief.doubts_pu, swings_pu)
    now_pu = np.outer([1, -1], limits.voltages_pu(estimate.flow))
    return (
        limits.with_tier(
            _HARM_WEIGHT, np.maximum(limits.inset(caution_pu), now_pu + DEEPENING_PU / 2)
        )
        .with_tier(HALF_MARGIN_WEIGHT, limits.inset(caution_pu))
        .with_tier(MARGIN_WEIGHT, limits.inset(caution_pu + margin_pu / 2) - room_pu)
    )


def _tolerating(limits: Limits, voltages_pu: Floats, depth_pu: float) -> Limits:
    """A voltage that is no deeper in the margin than this may stay where it is."""
    bounds, signed = limits.bounds_pu.copy(), np.outer([1, -1], voltages_pu)
    is_tolerated = (signed > bounds[-2:]) & (signed <= bounds[-2:] + depth_pu)
    bounds[-2:] = np.where(is_tolerated, signed, bounds[-2:])
    return replace(limits, bounds_pu=bounds)


def _controllable(scene: Scene, problem: Problem, belief: Belief) -> Bools:
    """A voltage that all devices together can hardly move is no reason to move any."""
    if scene.is_controllable is None:
        slopes = scene.search.modeller.near(problem, belief.estimate.flow).voltage_slopes
        scene.is_controllable = scene.controls.spans @ np.abs(slopes) > _LEAST_AUTHORITY_PU
    return scene.is_controllable


def _obstacles(scene: Scene, permits: dict[int, Permit]) -> dict[int, Obstacle]:
    obstacles = {k: permit.unavailable for k, permit in permits.items() if permit.unavailable}
    for group in scene.controls.groups:
        absent = [k for k in group if k not in permits or permits[k].unavailable]
        for k in group if absent else ():
            partner = scene.circuit.network.devices[absent[0]].name
            message = f"it runs in parallel with {partner}, which can't move"
            obstacles.setdefault(k, Obstacle(Reason.PARTNER_UNAVAILABLE, message))
    return obstacles


def _restricted(
    setup: ControlSetup,
    problem: Problem,
    permits: dict[int, Permit],
    obstacles: dict[int, Obstacle],
    may_discharge: bool,
) -> Problem:
    """To the configured ranges and the budgets. A violation can't wait for a bank to discharge."""
    present, devices = problem.present, setup.network.devices
    low, high = present.copy(), present.copy()
    for k, permit in permits.items():
        allowed = setup.controlled[devices[k].name]
        steps = (
            np.inf
            if permit.operations_left is None
            else permit.unreserved_left or permit.operations_left
        )
        low[k] = max(min(allowed.low, present[k]), present[k] - steps)
        high[k] = min(max(allowed.high, present[k]), present[k] + steps)
        if permit.discharging and not may_discharge:
            high[k] = present[k]
    held = np.isin(problem.controls.leads, list(obstacles))
    return problem.within(*problem.controls.ranges(low, high)).holding(held)


def _prices(
    setup: ControlSetup,
    scene: Scene,
    pricing: Pricing,
    permits: dict[int, Permit],
    state: ControllerState,
) -> Floats:
    prices = np.zeros((2, len(setup.network.devices)))
    for k, permit in permits.items():
        name = setup.network.devices[k].name
        policy = setup.controlled[name].policy
        if isinstance(policy, SteppingPolicy):
            prices[:, k] = pricing.of_steps(policy, state.device(name), permit)
    controls = scene.controls
    own = prices[:, controls.members]
    own = np.where(controls.gain > 0, own, own[::-1]) * np.abs(controls.gain)
    return np.array([sums_by(controls.variable, each, len(controls)) for each in own])


def _is_a_large_change(then: Flow | None, now: Flow) -> bool:
    if then is None:
        return True
    change_kva = np.abs(now.loading.power_kva - then.loading.power_kva).sum()
    return bool(change_kva > _LARGE_CHANGE * np.abs(then.loading.power_kva).sum())
