"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats, sums_by
from vvcd.control.devices.availability import Obstacle, Permit
from vvcd.control.observing.state_estimate import Belief
from vvcd.control.planning.margins import tolerating, working_limits
from vvcd.control.planning.prices import Pricing
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.control.topology import Scene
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
    obstacles: dict[int, Obstacle]  # by device: why the plan leaves it where it is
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
    scene: Scene,
    belief: Belief,
    permits: dict[int, Permit],
    state: ControllerState,
    now_s: float,
) -> Plan:
    flow, search, objective = belief.estimate.flow, scene.search, setup.control.objective
    obstacles = _obstacles(scene, permits)
    _note_movable(scene, permits, obstacles)
    pricing = Pricing(flow, now_s, setup.control.payback_s, scene.has_rested)
    prices_kw, margin_pu = _prices(setup, scene, pricing, permits, state), setup.limits.margin_pu
    problem = Problem.of(scene.controls, scene.limits, flow.loading, flow.settings, objective)
    limits = working_limits(scene, belief, problem, margin_pu, now_s)
    problem = replace(problem, limits=limits, move_cost_kw=prices_kw)
    problem = _restricted(setup, problem, permits, obstacles, may_discharge=True)

    # Generators come first, since they don't wear: they act a quarter of the way into the margin,
    # and taps and banks halfway. Whichever acts then aims for the whole margin.
    present = problem.judge(problem.origin, flow)
    problem = replace(problem, limits=tolerating(limits, present.voltages_pu, margin_pu / 4))
    tuned = search.refine(problem, problem.nearest_allowed(present))
    problem = replace(problem, limits=tolerating(limits, tuned.voltages_pu, margin_pu / 2))
    tuned = problem.judge(tuned.x, tuned.flow)
    if tuned.violation_pu > _NEGLIGIBLE_PU:
        problem = _restricted(setup, problem, permits, obstacles, may_discharge=False)

    if _is_a_large_change(scene.searched_afresh, flow):
        scene.searched_afresh, target = flow, search.cold(problem, tuned)
    else:
        target = search.warm(problem, tuned, is_refined=True)
    is_resting = np.array_equal(target.x[problem.is_discrete], tuned.x[problem.is_discrete])
    is_cut_short = search.should_stop()
    is_final = not is_cut_short and not any(each.discharging for each in permits.values())
    scene.has_rested |= is_resting and is_final
    return Plan(
        problem, problem.judge(problem.origin, flow), tuned, target, obstacles, is_cut_short
    )


def _note_movable(scene: Scene, permits: dict[int, Permit], obstacles: dict[int, Obstacle]) -> None:
    movable = frozenset(k for k in permits if k not in obstacles and permits[k].operations_left)
    if not movable <= scene.movable:  # a device that has just come back may have far to go
        scene.has_rested = False
    if movable != scene.movable:
        scene.movable, scene.searched_afresh = movable, None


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
        low[k], high[k] = allowed.low, allowed.high
        if permit.operations_left is not None:  # one found outside its range is not forced back
            steps = permit.unreserved_left or permit.operations_left
            low[k] = max(min(low[k], present[k]), present[k] - steps)
            high[k] = min(max(high[k], present[k]), present[k] + steps)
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
