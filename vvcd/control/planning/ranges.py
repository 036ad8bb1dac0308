"""How far the plan may move each device."""

from collections.abc import Collection

import numpy as np

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.topology import TopologyModel
from vvcd.optimization.problem import Problem


def inhibits_of(
    model: TopologyModel, availabilities: dict[int, Availability]
) -> dict[int, Inhibit]:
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


def restricted(
    setup: ControlSetup,
    problem: Problem,
    availabilities: dict[int, Availability],
    inhibits: Collection[int],
    may_discharge: bool,
) -> Problem:
    """To the configured ranges and the budgets. A violation can't wait for a bank to discharge."""
    present, devices = problem.present, setup.network.devices
    low, high = present.copy(), present.copy()
    for k, availability in availabilities.items():
        allowed = setup.controlled[devices[k].name]
        low[k], high[k] = allowed.low, allowed.high
        # One found outside its range is not forced back.
        if availability.operations_left is not None:
            steps = availability.unreserved_left or availability.operations_left
            low[k] = max(min(low[k], present[k]), present[k] - steps)
            high[k] = min(max(high[k], present[k]), present[k] + steps)
        if availability.discharging and not may_discharge:
            high[k] = present[k]
    held = np.array([k in inhibits for k in problem.controls.leads.tolist()], bool)
    return problem.within(*problem.controls.ranges(low, high)).holding(held)
