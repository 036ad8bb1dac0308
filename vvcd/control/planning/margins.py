"""The limits that the daemon works to: how far inside the true ones it stays, and why."""

from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.topology import TopologyModel
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, MARGIN_WEIGHT, Limits

DEEPENING_PU = 5e-4  # a violation may grow by this, a quarter of a meter's error
SAFE_DEVIATIONS = 2.0
_MOST_CAUTION_PU = 0.01
_HARM_WEIGHT = 100.0
_SWING_INTO_MARGIN = 0.4  # the share of the margin that a cloud's edge may use


def working_limits(
    model: TopologyModel, observed: StateEstimate, swings_pu: Floats, margin_pu: float
) -> Limits:
    """The true limits, a bar on doing harm, half the margin, and last the whole margin."""
    bounds_pu = np.where(model.is_controllable, model.limits.bounds_pu, np.inf)
    limits = replace(model.limits, bounds_pu=bounds_pu, offsets_pu=observed.offsets_pu)
    unsure_pu = np.minimum(SAFE_DEVIATIONS * observed.uncertainty_pu, _MOST_CAUTION_PU)
    caution_pu = np.maximum(margin_pu / 2, unsure_pu)
    swings_pu = swings_pu - _SWING_INTO_MARGIN * margin_pu

    halfway_pu = limits.inset(caution_pu)
    no_worse_pu = np.outer([1, -1], observed.voltages_pu) + DEEPENING_PU / 2
    aim_pu = limits.inset(caution_pu + margin_pu / 2) - np.maximum(observed.doubts_pu, swings_pu)
    return (
        limits.with_tier(_HARM_WEIGHT, np.maximum(limits.inset(caution_pu / 2), no_worse_pu))
        .with_tier(HALF_MARGIN_WEIGHT, halfway_pu)
        .with_tier(MARGIN_WEIGHT, aim_pu)
    )


def tolerating(limits: Limits, voltages_pu: Floats, depth_pu: float) -> Limits:
    """A voltage that is no deeper in the margin than this may stay where it is."""
    bounds, signed = limits.bounds_pu.copy(), np.outer([1, -1], voltages_pu)
    is_tolerated = (signed > bounds[-2:]) & (signed <= bounds[-2:] + depth_pu)
    bounds[-2:] = np.where(is_tolerated, signed, bounds[-2:])
    return replace(limits, bounds_pu=bounds)
