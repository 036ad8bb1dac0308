"""The way out of a violation when no single step is harmless, as with regulators in series.

A detour makes some voltage worse for a few steps, by at most `limits.max_excursion_pu`. That counts
from the limit, or from where the voltage would be had the detour not begun, so it never adds up.
"""

from contextlib import suppress

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.memory import Detour
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.margins import DEEPENING_PU
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.limits import signed

_LONGEST_S = 3600.0  # after this the network has moved on, and the old settings tell nothing


def follow_detour(
    model: TopologyModel, observed: StateEstimate, detour: Detour | None, now_s: float
) -> tuple[Floats, Detour | None]:
    """The voltages that harm counts from; and the detour, for as long as it does any."""
    flow, monitored = observed.estimate.flow, model.limits.monitored
    if detour and now_s - detour.began_s < _LONGEST_S:
        with suppress(ConvergenceError):
            unharmed = model.circuit.solve(detour.settings, flow.loading, flow, 1e-6)
            unharmed_pu = monitored.magnitudes_pu(unharmed) + observed.offsets_pu
            harmless_pu = harmless_bounds_pu(model.limits.bounds_pu, unharmed_pu)
            if (signed(observed.voltages_pu) > harmless_pu)[:, ~observed.is_hopeless].any():
                return unharmed_pu, detour
    return observed.voltages_pu, None


def harmless_bounds_pu(limits_pu: Floats, unharmed_pu: Floats) -> Floats:
    return np.maximum(limits_pu[:2], signed(unharmed_pu) + DEEPENING_PU)


def first_leg(
    gaps: Floats, sensitivities: Floats, voltages_pu: Floats, harmless_pu: Floats, most_pu: float
) -> list[int]:
    """The variables to step, in order, until no harm is left; none if the excursion is too large.

    `gaps` are the steps to the target. Each next step is the one with the least excursion.
    """
    gaps, leg = np.round(gaps), list[int]()
    while gaps.any():
        movers = np.flatnonzero(gaps)
        after_pu = voltages_pu + np.sign(gaps[movers])[:, None] * sensitivities[movers]
        harm_pu = np.maximum(after_pu - harmless_pu[0], -after_pu - harmless_pu[1]).clip(min=0)
        worst_pu = harm_pu.max(axis=1)
        best = int(np.argmin(np.where(worst_pu <= most_pu, harm_pu.sum(axis=1), np.inf)))
        if worst_pu[best] > most_pu:
            return []
        leg.append(int(movers[best]))
        if not worst_pu[best]:
            break
        gaps[movers[best]] -= np.sign(gaps[movers[best]])
        voltages_pu = after_pu[best]
    return leg
