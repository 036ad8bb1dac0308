"""A way out of a violation that takes many cycles, and keeps its origin and its target.

Harm counts from where each voltage would be had the sequence not begun, so it never adds up.
"""

from contextlib import suppress
from dataclasses import replace

from vvcd.arrays import Floats
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.choice import has_same_positions
from vvcd.control.planning.margins import accepting
from vvcd.control.state.learnt import OngoingSequence
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Flow

_LONGEST_S = 3600.0  # after this the network has moved on, and the old settings tell nothing
_DRIFT = 1.5  # times the violation that the search left at the target


def follow_ongoing(
    model: TopologyModel, observed: StateEstimate, ongoing: OngoingSequence | None, now_s: float
) -> tuple[Floats, OngoingSequence | None]:
    """The voltages that harm counts from; and the sequence, unless it has ended."""
    flow = observed.flow
    if ongoing and observed.violations_pu.any() and now_s - ongoing.began_s < _LONGEST_S:
        with suppress(ConvergenceError):
            baseline = model.circuit.solve(ongoing.origin, flow.loading, flow, 1e-5)
            return model.limits.monitored.magnitudes_pu(baseline) + observed.offsets_pu, ongoing
    return observed.voltages_pu, None


def aim_of(
    ongoing: OngoingSequence | None, problem: Problem, flow: Flow, excursion_pu: float
) -> tuple[Problem, Candidate | None]:
    """Its target, for as long as that is better than staying; with the problem that accepts it."""
    if ongoing is None:
        return problem, None
    if aim := problem.attempt(problem.rounded(ongoing.target[problem.controls.leads]), flow):
        eased = replace(problem, limits=accepting(problem.limits, aim.voltages_pu, excursion_pu))
        aim, present = eased.judge(aim.x, aim.flow), eased.judge(eased.origin, flow)
        if aim.beats(present) and not has_same_positions(eased, aim, present):
            return eased, aim
    return problem, None


def still_holds(ongoing: OngoingSequence, aim: Candidate, recent_s: float) -> bool:
    """Where limits can't be met, each search is long, and finds another target as good."""
    return ongoing.searched_s > recent_s and aim.violation_pu < _DRIFT * ongoing.violation_pu
