"""The limits that the daemon works to: how far inside the true ones it stays, and why."""

from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.topology import TopologyModel
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, HARM_WEIGHT, MARGIN_WEIGHT, Limits, signed

DEEPENING_PU = 5e-4  # a violation may grow by this, a quarter of a meter's error
SAFE_DEVIATIONS = 2.0
_MOST_CAUTION_PU = 0.01
_SWING_INTO_MARGIN = 0.4  # the share of the margin that a cloud's edge may use
_UNBALANCE_AIM = 0.9  # of its limit, once that is broken


def working_limits(
    model: TopologyModel,
    observed: StateEstimate,
    unharmed_pu: Floats,
    swings_pu: Floats,
    margin_pu: float,
) -> Limits:
    """The true limits, a bar on doing harm, half the margin, and last the whole margin.

    Harm counts from `unharmed_pu`: the present voltages, or those that a detour set out from.
    """
    bounds_pu = np.where(model.is_controllable, model.limits.bounds_pu, np.inf)
    most, unbalance = model.limits.unbalance_bounds, model.limits.unbalance(observed.estimate.flow)
    aimed = _UNBALANCE_AIM * most
    limits = replace(
        model.limits,
        bounds_pu=bounds_pu,
        offsets_pu=observed.offsets_pu,
        unbalance_bounds=aimed if (unbalance > most).any() else np.maximum(aimed, unbalance),
    )
    unsure_pu = np.minimum(SAFE_DEVIATIONS * observed.uncertainty_pu, _MOST_CAUTION_PU)
    caution_pu = np.maximum(margin_pu / 2, unsure_pu)
    swings_pu = swings_pu - _SWING_INTO_MARGIN * margin_pu

    halfway_pu = limits.inset(caution_pu)
    no_worse_pu = signed(unharmed_pu) + DEEPENING_PU / 2
    aim_pu = limits.inset(caution_pu + margin_pu / 2) - np.maximum(observed.doubts_pu, swings_pu)
    return (
        limits.with_tier(HARM_WEIGHT, np.maximum(limits.inset(caution_pu / 2), no_worse_pu))
        .with_tier(HALF_MARGIN_WEIGHT, halfway_pu)
        .with_tier(MARGIN_WEIGHT, aim_pu)
        .without(observed.is_hopeless, observed.voltages_pu)
    )


def tolerating(limits: Limits, voltages_pu: Floats, depth_pu: float) -> Limits:
    """A voltage that is no deeper in the margin than this may stay where it is."""
    excess_pu = limits.voltage_excess_pu(voltages_pu)
    is_tolerated = (excess_pu > 0) & (excess_pu <= depth_pu)
    is_tolerated[limits.weights > MARGIN_WEIGHT] = False
    where_they_are_pu = np.outer(limits.signs, voltages_pu)
    return replace(limits, bounds_pu=np.where(is_tolerated, where_they_are_pu, limits.bounds_pu))
