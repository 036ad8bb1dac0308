"""Where the devices would be, had no voltage reduction been asked for."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from vvcd.control.devices.availability import Availability
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.choice import choose
from vvcd.control.planning.margins import margins_pu, tolerating, working_limits
from vvcd.control.planning.operating_constraints import OperatingConstraints
from vvcd.control.planning.ranges import restricted
from vvcd.control.planning.solar_reserve import SolarReserve
from vvcd.control.planning.switching_sequence import SequenceSearch
from vvcd.control.site.setup import ControlSetup
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Problem
from vvcd.powerflow.flow import Flow


@dataclass(frozen=True, eq=False)
class ReferenceWithoutReduction:
    setup: ControlSetup
    model: TopologyModel
    observed: StateEstimate
    unrestricted: Problem
    inhibits: Collection[int]
    constraints: OperatingConstraints  # the others
    solar: SolarReserve

    def plan(self, flow: Flow) -> Flow:
        """From these settings, as a cycle would; but no budget is spent on it."""
        model, observed, policy = self.model, self.observed, self.setup.limits
        voltages_pu = self.unrestricted.limits.voltages_pu(flow)
        limits = working_limits(model, observed, voltages_pu, self.solar.voltages_pu, policy)
        limits = tolerating(limits, voltages_pu, policy.margin_pu / 4)
        # The steps of the reduction have made one way dearer, which must not draw these along.
        prices_kw = np.tile(self.unrestricted.move_cost_kw.max(axis=0), (2, 1))
        problem = replace(
            self.unrestricted, limits=limits, present=flow.settings, move_cost_kw=prices_kw
        )
        index = self.setup.network.device_index
        free = {index[name]: Availability() for name in self.setup.controlled}
        problem = restricted(self.setup, problem, free, self.inhibits, may_discharge=True)
        problem = self.constraints.applied_to(model, problem, flow, [], free, is_in_violation=False)
        found = problem.judge(problem.origin, flow)
        switching = SequenceSearch(
            model.search, problem, found, margins_pu(model, observed, policy)
        )
        choice = choose(model.search, problem, problem, switching, None, policy.margin_pu, False)
        return choice.target.flow
