"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.guards import Obstacle, Permit
from vvcd.control.observing import Belief
from vvcd.control.policy import SteppingPolicy
from vvcd.control.pricing import step_prices_kw
from vvcd.control.reasons import Reason
from vvcd.control.scene import Scene
from vvcd.control.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, MARGIN_WEIGHT, Limits
from vvcd.optimization.problem import Candidate, Problem

DEEPENING_PU = 2e-4  # a violation may grow by this, a tenth of what a meter resolves
_HARM_WEIGHT = 100.0
_SAFE_DEVIATIONS = 2.0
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
    flow, search = belief.estimate.flow, scene.search
    free = Problem.of(
        scene.controls, scene.limits, flow.loading, flow.settings, setup.control.objective
    )
    limits = _working_limits(setup, scene, belief, free, now_s)
    obstacles = _obstacles(scene, permits)
    problem = replace(
        free, limits=limits, move_cost_kw=_prices(setup, scene, belief, permits, state, now_s)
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

    is_fresh = _needs_fresh_search(scene, problem, tuned)
    target = (
        search.cold(problem, tuned) if is_fresh else search.warm(problem, tuned, is_refined=True)
    )
    return Plan(problem, problem.judge(problem.origin, flow), tuned, target, obstacles)


def _working_limits(
    setup: ControlSetup, scene: Scene, belief: Belief, problem: Problem, now_s: float
) -> Limits:
    """The true limits, a bar on doing harm, half the margin, and last the whole margin."""
    estimate, margin_pu = belief.estimate, setup.limits.margin_pu
    bounds_pu = np.where(_controllable(scene, problem, belief), scene.limits.bounds_pu, np.inf)
    limits = replace(scene.limits, bounds_pu=bounds_pu, offsets_pu=belief.offsets_pu)
    caution_pu = np.maximum(margin_pu / 2, _SAFE_DEVIATIONS * estimate.uncertainty_pu)
    swings_pu = scene.swings.update(estimate.flow, now_s) - margin_pu / 4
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
    belief: Belief,
    permits: dict[int, Permit],
    state: ControllerState,
    now_s: float,
) -> Floats:
    prices = np.zeros((2, len(setup.network.devices)))
    for k, permit in permits.items():
        name = setup.network.devices[k].name
        policy = setup.controlled[name].policy
        if isinstance(policy, SteppingPolicy):
            known, flow = state.device(name), belief.estimate.flow
            prices[:, k] = step_prices_kw(
                policy, setup.control.payback_s, known, permit, flow, now_s
            )
    mapping = scene.controls.mapping
    return (mapping.maximum(0) @ prices.T - mapping.minimum(0) @ prices[::-1].T).T


def _needs_fresh_search(scene: Scene, problem: Problem, start: Candidate) -> bool:
    movable = (problem.high > problem.low)[problem.is_discrete].tobytes()
    if scene.searched_afresh and scene.searched_afresh[1] == movable:
        then, now = scene.searched_afresh[0].loading.power_kva, problem.loading.power_kva
        if np.abs(now - then).sum() < _LARGE_CHANGE * np.abs(then).sum():
            return False
    scene.searched_afresh = (start.flow, movable)
    return True
