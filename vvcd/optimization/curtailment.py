"""Kvar that cost a plant its kW. They are taken only for a voltage limit, and as few as will do."""

from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.network.devices import Generator
from vvcd.optimization.limits import Limits
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.search import Search

_PRICE_KW_PER_KVAR = 1.0  # far above what a kvar saves, and far below a violation's penalty
_LEAST_GAIN_PU = 1e-4
_LEAST_POWER_FACTOR = 0.9  # IEEE 1547's 44% of the rating, which costs a tenth of the kW


def least_kw(plant: Generator, active_kw: float) -> float:
    """That it keeps, whatever a limit needs."""
    return min(active_kw, _LEAST_POWER_FACTOR * plant.rated_kva)


def full_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """By variable: how far the plants can go that may give up kW. The others' are inside out."""
    low, high = np.full((2, len(problem.controls)), [[np.inf], [-np.inf]])
    for variable, k in enumerate(problem.controls.leads.tolist()):
        if isinstance(plant := problem.circuit.network.devices[k], Generator) and plant.may_curtail:
            legs = problem.circuit.network.injectors.legs(plant.injector)
            active_kw = abs(problem.loading.power_kva[legs].real.sum())
            low[variable], high[variable] = plant.range_kvar(least_kw(plant, active_kw))
    return low, high


def for_the_limits(
    search: Search,
    problem: Problem,
    best: Candidate,
    limits: Limits,
    ranges: tuple[Floats, Floats],
) -> Candidate | None:
    """From the best settings that curtail nothing, if they break `limits` and more kvar help."""
    low, high = np.minimum(problem.low, ranges[0]), np.maximum(problem.high, ranges[1])
    was_pu = limits.total_violation_pu(limits.voltages_pu(best.flow))
    if was_pu < _LEAST_GAIN_PU or ((low == problem.low) & (high == problem.high)).all():
        return None
    prices_kw = np.tile(_PRICE_KW_PER_KVAR * problem.step, (2, 1))
    wide = replace(
        problem,
        limits=limits.firm_at(best.flow),
        present=best.flow.settings,
        low=low,
        high=high,
        is_discrete=problem.controls.is_stepped,
        move_cost_kw=prices_kw,
    )
    found = search.refine(wide, wide.judge(best.x, best.flow))
    return found if limits.total_violation_pu(found.voltages_pu) < was_pu - _LEAST_GAIN_PU else None
