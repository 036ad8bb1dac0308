"""What to aim for when a large step on the way to the best settings would do harm.

The best settings without that step; or, only where a violation needs it, a detour.
"""

from collections.abc import Callable

import numpy as np

from vvcd.control.planning.noise import NOISE_PU
from vvcd.control.planning.switching_sequence import SequenceSearch
from vvcd.optimization.limits import MARGIN_WEIGHT, Limits
from vvcd.optimization.problem import Candidate, Problem

_MOST_INFEASIBLE = 4  # sizes of step that are given up, the largest first

Placed = tuple[Problem, Candidate]  # the best settings, with the problem that judges them


def past_infeasible_steps(
    switching: SequenceSearch, problem: Problem, placed: Callable[[Problem], Placed]
) -> tuple[Problem, Candidate, dict[int, int]]:
    """With the devices that were given up, and the way that each would have stepped."""
    limits, best, given_up = problem.limits, placed(problem), dict[int, int]()
    for _ in range(_MOST_INFEASIBLE):
        target = best[1]
        if not (held := switching.infeasible_steps(target)).any():
            break
        without = placed(problem.holding(held))
        with_pu, without_pu = (
            limits.total_violation_pu(each.voltages_pu) for each in (target, without[1])
        )
        is_needed = without_pu > with_pu + min(with_pu, NOISE_PU)
        if is_needed and (_corrects_all(limits, target) or switching.sequence_to(target).is_whole):
            break
        ways = np.sign(target.x - switching.present.x).astype(int)
        given_up |= zip(problem.controls.leads[held].tolist(), ways[held].tolist(), strict=True)
        problem, best = problem.holding(held), without
    return *best, given_up


def _corrects_all(limits: Limits, target: Candidate) -> bool:
    """Such a target stays though it can't be reached: local control may have a way there."""
    excess_pu = limits.voltage_excess_pu(target.voltages_pu)
    return bool((excess_pu[limits.weights > MARGIN_WEIGHT] <= 0).all())
