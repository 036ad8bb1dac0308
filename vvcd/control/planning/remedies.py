"""What could end a violation: the devices that are available, or only those that are not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.availability import Availability
from vvcd.control.planning.plan import Plan, restricted
from vvcd.control.site.setup import ControlSetup
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Candidate, Problem

_MENDED_SHARE = 0.5  # of the total violation; less is polishing limits that can't be met


class Remedies:
    def __init__(self, setup: ControlSetup, model: TopologyModel, plan: Plan) -> None:
        self._setup, self._model, self._plan = setup, model, plan

    @property
    def plan_mends(self) -> bool:
        return self._mends(self._plan.present, self._plan.target, 0.0)

    def lacking(self, settings: Mapping[str, float], inset_pu: float) -> dict[str, float]:
        """The unavailable devices that a violation needs, with where they are; or none.

        `settings` puts some of them elsewhere, and `inset_pu` draws the limits in.
        """
        plan, setup, index = self._plan, self._setup, self._setup.network.device_index
        absent = [
            k
            for k in plan.inhibits
            if k in plan.availabilities and k in self._model.controls.members
        ]
        present = plan.unrestricted.present.copy()
        for name, setting in settings.items():
            if index.get(name) in absent:
                present[index[name]] = setting
        is_as_planned = np.array_equal(present, plan.unrestricted.present)
        if not absent or (is_as_planned and not self._violations_pu(plan.target, inset_pu).any()):
            return {}

        problem = replace(plan.unrestricted, present=present)
        ours = self._best(
            restricted(setup, problem, plan.availabilities, plan.inhibits, may_discharge=True)
        )
        if ours is None or not self._violations_pu(ours, inset_pu).any():
            return {}
        freed = plan.availabilities | dict.fromkeys(absent, Availability())
        tied = {
            k
            for group in self._model.controls.groups
            if not freed.keys() >= set(group)
            for k in group
        }
        theirs = self._best(restricted(setup, problem, freed, tied, may_discharge=True))
        if theirs is None or not self._mends(ours, theirs, inset_pu):
            return {}
        moves = np.abs(theirs.flow.settings - present)
        return {setup.network.devices[k].name: float(present[k]) for k in absent if moves[k] > 0.5}

    def _best(self, problem: Problem) -> Candidate | None:
        start = problem.attempt(problem.rounded(self._plan.target.x), self._plan.target.flow)
        return self._model.search.warm(problem, start) if start else None

    def _mends(self, before: Candidate, after: Candidate, inset_pu: float) -> bool:
        was_pu, is_pu = (self._violations_pu(each, inset_pu) for each in (before, after))
        return bool(
            ((was_pu > 0) & (is_pu == 0)).any() and is_pu.sum() < _MENDED_SHARE * was_pu.sum()
        )

    def _violations_pu(self, candidate: Candidate, inset_pu: float) -> Floats:
        excess_pu = self._plan.unrestricted.limits.voltage_excess_pu(candidate.voltages_pu)[:2]
        return np.maximum(excess_pu.max(axis=0) + inset_pu, 0)
