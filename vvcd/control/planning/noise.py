"""What is too small to act on. Where limits or margins can't be met, some move always looks a
little better, and the penalty makes even that outweigh any wear. So at each voltage that falls
short, only the part of a move's effect counts which is larger than the estimate's noise."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.optimization.limits import PENALTY_KW_PER_PU, Limits
from vvcd.optimization.model import Linearisation
from vvcd.optimization.problem import Candidate, Problem

NOISE_PU = 0.001  # half of a meter's error
_MOST_SHARE = 0.5  # of a shortfall, so that ending a slight one is still worth a step
# Regulators in series cancel at most of the voltages that each moves, so not all of those count.
_MOST_VOLTAGES = 24


def prices_of_noise_kw(model: Linearisation, problem: Problem, start: Candidate) -> Floats:
    """By variable: what a step of a tap or bank must gain, on top of its cost."""
    prices_kw, is_stepped = np.zeros(len(problem.controls)), problem.controls.is_stepped
    for part in model.parts(problem, start, is_stepped):
        tier, row = np.nonzero(part.headroom_pu < 0)
        most_pu = np.minimum(
            NOISE_PU * part.scales[row], -_MOST_SHARE * part.headroom_pu[tier, row]
        )
        noise_pu = np.minimum(np.abs(part.sensitivities_pu[row]), most_pu[:, None])
        largest = np.sort(part.weights[tier, row, None] * noise_pu, axis=0)[-_MOST_VOLTAGES:]
        prices_kw[part.variables] = PENALTY_KW_PER_PU * largest.sum(axis=0)
    return prices_kw * is_stepped


def is_beyond_noise(limits: Limits, before: Candidate, after: Candidate) -> bool:
    shortfalls_pu = np.maximum(limits.voltage_excess_pu(before.voltages_pu), 0)
    moved_pu = np.minimum(np.abs(after.voltages_pu - before.voltages_pu), NOISE_PU)
    noise_pu = np.vdot(limits.voltage_weights, np.minimum(moved_pu, _MOST_SHARE * shortfalls_pu))
    return bool(before.violation_pu - after.violation_pu > noise_pu)
