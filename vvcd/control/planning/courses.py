"""A way out of a violation that takes many cycles, and keeps its origin and its target.

Harm counts from where each voltage would be had the course not begun, so it never adds up.
"""

from contextlib import suppress
from dataclasses import replace

from vvcd.arrays import Floats
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.choice import has_same_positions
from vvcd.control.planning.margins import accepting
from vvcd.control.state.learnt import Course
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Flow

_LONGEST_S = 3600.0  # after this the network has moved on, and the old settings tell nothing
_DRIFT = 1.5  # times the violation that the search left at the target


def follow_course(
    model: TopologyModel, observed: StateEstimate, course: Course | None, now_s: float
) -> tuple[Floats, Course | None]:
    """The voltages that harm counts from; and the course, unless it has ended."""
    flow = observed.flow
    if course and observed.violations_pu.any() and now_s - course.began_s < _LONGEST_S:
        with suppress(ConvergenceError):
            unharmed = model.circuit.solve(course.origin, flow.loading, flow, 1e-5)
            return model.limits.monitored.magnitudes_pu(unharmed) + observed.offsets_pu, course
    return observed.voltages_pu, None


def aim_of(
    course: Course | None, problem: Problem, flow: Flow, excursion_pu: float
) -> tuple[Problem, Candidate | None]:
    """Its target, for as long as that is better than staying; with the problem that accepts it."""
    if course is None:
        return problem, None
    if aim := problem.attempt(problem.rounded(course.target[problem.controls.leads]), flow):
        eased = replace(problem, limits=accepting(problem.limits, aim.voltages_pu, excursion_pu))
        aim, present = eased.judge(aim.x, aim.flow), eased.judge(eased.origin, flow)
        if aim.beats(present) and not has_same_positions(eased, aim, present):
            return eased, aim
    return problem, None


def still_holds(course: Course, aim: Candidate, recent_s: float) -> bool:
    """Where limits can't be met, each search is long, and finds another target as good."""
    return course.searched_s > recent_s and aim.violation_pu < _DRIFT * course.violation_pu
