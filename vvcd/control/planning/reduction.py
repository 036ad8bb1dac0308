"""Voltage reduction on request, and the way back from it.

Each zone's mean voltage is held below what it would otherwise be. That is found by going on
planning as usual, for settings that the devices only remember.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vvcd.control.devices.tracking import Tracker
from vvcd.control.planning.prices import HUNTING_PRICE_KW
from vvcd.control.state.learnt import ReductionMemory
from vvcd.control.topology import TopologyModel
from vvcd.network.devices import DeviceKind
from vvcd.optimization.controls import device_ranges
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, MARGIN_WEIGHT, WORSENING_WEIGHT, signed
from vvcd.optimization.operating_constraints import OperatingConstraint, between
from vvcd.optimization.problem import Problem
from vvcd.powerflow.flow import Flow

_PRICE_KW_PER_PU = 2e4  # above any loss, and below the margin
_LEAST_SHARE = 0.2  # of that, so that a small zone is worth its regulator's step
_MOST_WEAR_KW = 2.0
_BANK_KW = 30.0  # it switches to make room for a tap's step, but not to trim
_TOLERANCE_STEPS, _LEAST_TOLERANCE_PU = 0.2, 0.001
_NOISE_SHARE = 0.2  # both levels come from one estimate, so its errors cancel
_LONGEST_RETURN_S = 1800.0


@dataclass(frozen=True, eq=False)
class Reduction:
    model: TopologyModel
    present: Flow
    unreduced: Flow
    memory: ReductionMemory

    @property
    def percent(self) -> float:
        """0 on the way back."""
        return self.memory.percent

    def delivered_percent(self, flow: Flow) -> float:
        now_pu, reference_pu = (
            sum(level.load_share * level.gauge.read(each) for level in self.model.levels)
            for each in (flow, self.unreduced)
        )
        return 100 * (1 - now_pu / reference_pu) if reference_pu else 0.0

    @property
    def is_still_low(self) -> bool:
        step_pu = max((level.step_pu for level in self.model.levels), default=0)
        return self.delivered_percent(self.present) > 100 * max(step_pu / 2, _LEAST_TOLERANCE_PU)

    @property
    def delivered_kw(self) -> float:
        return self.unreduced.drawn_kw - self.present.drawn_kw

    @property
    def constraints(self) -> list[OperatingConstraint]:
        constraints: list[OperatingConstraint] = []
        for gauge, load_share, step_pu in self.model.levels:
            goal_pu = gauge.read(self.unreduced) * (1 - self.percent / 100)
            slack_pu = max(_TOLERANCE_STEPS * step_pu, _LEAST_TOLERANCE_PU)
            price_kw = _PRICE_KW_PER_PU * max(load_share, _LEAST_SHARE)
            constraints += between(
                gauge, goal_pu - slack_pu, goal_pu + slack_pu, price_kw, _NOISE_SHARE
            )
        return constraints

    def applied_to(
        self, problem: Problem, operations_left: dict[int, int], is_in_violation: bool
    ) -> Problem:
        """A tap's wear hardly counts, but hunting does. A violation comes first."""
        limits, prices_kw, controls = problem.limits, problem.move_cost_kw, problem.controls
        kinds = np.array([problem.circuit.network.devices[k].kind for k in controls.leads])
        wear_kw = np.minimum(prices_kw, _MOST_WEAR_KW)
        if self.percent:
            wear_kw[:, kinds == DeviceKind.CAPACITOR] = _BANK_KW
        problem = replace(
            problem,
            limits=limits.with_constraints(*limits.constraints, *self.constraints),
            move_cost_kw=np.where(prices_kw < HUNTING_PRICE_KW, wear_kw, prices_kw),
        )
        if is_in_violation:
            return problem
        return self._with_a_floor(self._with_a_way_back(problem, operations_left))

    def _with_a_way_back(self, problem: Problem, operations_left: dict[int, int]) -> Problem:
        """No step is taken that the budget can't undo."""
        now, home = self.present.settings, self.unreduced.settings
        low, high = np.full((2, len(now)), [[-np.inf], [np.inf]])
        for k, left in operations_left.items():
            spare = max(left - abs(home[k] - now[k]), 0) // 2
            low[k], high[k] = min(now[k], home[k]) - spare, max(now[k], home[k]) + spare
        return problem.within(*problem.controls.ranges(low, high))

    def _with_a_floor(self, problem: Problem) -> Problem:
        """A step down must keep the whole margin; or half of it, while a voltage is too high."""
        limits = problem.limits
        signed_pu = signed(limits.voltages_pu(self.present))
        halfway_pu, aim_pu = (
            limits.bounds_pu[limits.weights == each][:2]
            for each in (HALF_MARGIN_WEIGHT, MARGIN_WEIGHT)
        )
        is_high = (signed_pu[0] > halfway_pu[0]).any()
        floor_pu = np.maximum(halfway_pu if is_high else aim_pu, signed_pu)
        floor_pu[0] = np.inf
        return replace(problem, limits=limits.with_tier(WORSENING_WEIGHT, floor_pu))


def follow_reduction(
    model: TopologyModel,
    tracker: Tracker,
    flow: Flow,
    percent: float,
    known: ReductionMemory | None,
    replanned: Callable[[Flow], Flow],
    recent_s: float,
) -> Reduction | None:
    """`replanned` gives where the usual plan leads from a state."""
    states, now_s = {k: tracker.readbacks[k].known for k in tracker.drivers}, tracker.now_s
    remembered = {k: each.unreduced for k, each in states.items() if each.unreduced is not None}
    if not (percent or remembered):
        return None
    if known is None or known.percent != percent:
        known = ReductionMemory(percent, now_s, known.searched_s if known else -np.inf)
    if not percent and now_s - known.changed_s > _LONGEST_RETURN_S:
        end_reduction(tracker)
        return None

    settings = flow.settings.copy()
    settings[list(remembered)] = list(remembered.values())
    settings = np.clip(settings, *device_ranges(model.circuit, flow.loading))
    unreduced = model.circuit.solve(settings, flow.loading, flow)
    if known.searched_s <= recent_s:
        unreduced, known = replanned(unreduced), replace(known, searched_s=now_s)
    for k in states:
        tracker.readbacks[k].update(unreduced=float(unreduced.settings[k]))
    return Reduction(model, flow, unreduced, known)


def end_reduction(tracker: Tracker) -> None:
    for readback in tracker.readbacks:
        readback.update(unreduced=None)
