"""One cycle's constraints: the bands at the grid connection, and a voltage reduction."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.availability import Availability
from vvcd.control.planning.choice import NEGLIGIBLE_PU
from vvcd.control.planning.exchange import MeteredBand, prices_of_flipping_kw
from vvcd.control.planning.reduction import Reduction
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Problem
from vvcd.powerflow.flow import Flow


@dataclass(frozen=True, eq=False)
class OperatingConstraints:
    bands: list[MeteredBand]
    reduction: Reduction | None

    def spending(self, availabilities: dict[int, Availability]) -> dict[int, Availability]:
        """A reduction may use the reserve of operations."""
        if not self.reduction:
            return availabilities
        return {
            k: replace(each, unreserved_left=each.operations_left or 0)
            for k, each in availabilities.items()
        }

    def applied_to(
        self,
        model: TopologyModel,
        problem: Problem,
        flow: Flow,
        solar_flows: list[Flow],
        availabilities: dict[int, Availability],
        is_in_violation: bool,
    ) -> Problem:
        left = {k: a.operations_left for k, a in availabilities.items() if a.operations_left}
        flipping_kw: Floats = np.zeros(len(problem.controls))
        if self.bands:
            if problem.judge(problem.origin, flow).violation_pu <= NEGLIGIBLE_PU:
                reserved = [k for k in left if not availabilities[k].unreserved_left]
                groups = problem.controls.groups
                problem = problem.holding(np.array([np.isin(g, reserved).any() for g in groups]))
            constraints = (
                constraint
                for band in self.bands
                for constraint in band.constraints(flow, solar_flows)
            )
            problem = replace(problem, limits=problem.limits.with_constraints(*constraints))
            flipping_kw = prices_of_flipping_kw(model, problem, flow)
        if self.reduction:
            problem = self.reduction.applied_to(problem, left, is_in_violation)
        if flipping_kw.any():
            problem = replace(problem, move_cost_kw=problem.move_cost_kw + flipping_kw)
        return problem
