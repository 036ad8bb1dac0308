"""What could end a violation: the devices that are available, or only those that are not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.planning.plan import Plan
from vvcd.control.planning.prices import HUNTING_PRICE_KW
from vvcd.control.planning.ranges import restricted
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.learnt import NoCapability
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Candidate, Problem

_CORRECTED_SHARE = 0.5  # of the total violation; less is polishing limits that can't be met
_LEAST_MOVE = 0.5  # steps or kvar: less is the rounding of an estimated position
_RECHECK_SHARE = 0.25  # of the violation, by which it may change without a new search


class CorrectiveCapability:
    def __init__(
        self,
        setup: ControlSetup,
        model: TopologyModel,
        plan: Plan,
        tracker: Tracker,
        none_found: NoCapability | None,
    ) -> None:
        self._setup, self._model, self._plan = setup, model, plan
        self._now_s, self.none_found = tracker.now_s, none_found
        # The plan still counts on a device whose last command failed, but a violation can't.
        states = {k: tracker.readbacks[k].known for k in tracker.drivers}
        self._failing = {
            k: known.position
            for k, known in states.items()
            if known.failures and known.position is not None
        }
        # Handing the whole site back would free none of these.
        kept = tracker.usable(plan.availabilities, model.controls.groups)
        self._on_their_own = set(model.relays) | {
            k
            for k, inhibit in plan.inhibits.items()
            if (name := tracker.readbacks[k].name) in tracker.station.with_own_control
            if name not in kept or inhibit.reason is Reason.TRIPPED
        }
        self._on_their_own |= {
            k for k, each in plan.inhibits.items() if each.reason is Reason.OWN_CURVE
        }

    def plan_corrects(self, inset_pu: float) -> bool:
        return self._corrects(self._plan.present, self._plan.target, inset_pu)

    def lacking(self, settings: Mapping[str, float], inset_pu: float) -> dict[str, float]:
        """The devices out of reach that a violation needs, with where they are; or none.

        `settings` puts some of them elsewhere, and `inset_pu` draws the limits in.
        """
        plan, network, groups = self._plan, self._setup.network, self._model.controls.groups
        fixed = {
            k for group in groups if not plan.availabilities.keys() >= set(group) for k in group
        }
        prices_kw = plan.unrestricted.move_cost_kw
        dithering = self._model.controls.leads[(prices_kw >= HUNTING_PRICE_KW).any(axis=0)]
        out_of_reach = {*plan.inhibits, *self._failing, *dithering.tolist()}
        absent = {k for group in groups if not out_of_reach.isdisjoint(group) for k in group}
        fixed |= absent & self._on_their_own
        absent -= fixed
        present = plan.unrestricted.present.copy()
        for k in absent:
            present[k] = settings.get(network.devices[k].name, self._failing.get(k, present[k]))
        is_as_planned = not self._failing and np.array_equal(present, plan.unrestricted.present)
        if not absent or (is_as_planned and not self._violations_pu(plan.target, inset_pu).any()):
            return {}

        violation_pu = float(self._violations_pu(plan.present, inset_pu).sum())
        asked = NoCapability(self._now_s, tuple(sorted(absent)), violation_pu)
        if is_as_planned and not settings and self._is_answered(asked):
            return {}
        # What keeps vvcd from reversing a device again would not keep its own control from it.
        prices_kw = np.minimum(prices_kw, plan.present.flow.loss_kw)
        problem = replace(plan.unrestricted, present=present, move_cost_kw=prices_kw)
        ours, self.none_found = self._best(problem, plan.availabilities, fixed | absent), None
        if ours is None or not self._violations_pu(ours, inset_pu).any():
            return {}
        theirs = self._best(
            problem, plan.availabilities | dict.fromkeys(absent, Availability()), fixed
        )
        if theirs is None or not self._corrects(ours, theirs, inset_pu):
            self.none_found = asked
            return {}
        is_needed = np.abs(theirs.flow.settings - present) > _LEAST_MOVE
        return {network.devices[k].name: float(present[k]) for k in sorted(absent) if is_needed[k]}

    def _is_answered(self, asked: NoCapability) -> bool:
        """Where limits can't be met, the two searches would be most of each cycle's time."""
        known = self.none_found
        return (
            known is not None
            and set(asked.absent) <= set(known.absent)
            and asked.at_s - known.at_s < self._setup.timers.recent_s
            and abs(asked.violation_pu - known.violation_pu) <= _RECHECK_SHARE * known.violation_pu
        )

    def _best(
        self, problem: Problem, availabilities: dict[int, Availability], held: set[int]
    ) -> Candidate | None:
        problem = restricted(self._setup, problem, availabilities, held, may_discharge=True)
        start = problem.attempt(problem.rounded(self._plan.target.x), self._plan.target.flow)
        return self._model.search.warm(problem, start) if start else None

    def _corrects(self, before: Candidate, after: Candidate, inset_pu: float) -> bool:
        was_pu, is_pu = (self._violations_pu(each, inset_pu) for each in (before, after))
        return bool(
            ((was_pu > 0) & (is_pu == 0)).any() and is_pu.sum() < _CORRECTED_SHARE * was_pu.sum()
        )

    def _violations_pu(self, candidate: Candidate, inset_pu: float) -> Floats:
        excess_pu = self._plan.unrestricted.limits.voltage_excess_pu(candidate.voltages_pu)[:2]
        return np.maximum(excess_pu.max(axis=0) + inset_pu, 0)
