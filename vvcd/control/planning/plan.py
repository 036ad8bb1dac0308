"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from vvcd.arrays import Floats
from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import NEGLIGIBLE_PU, has_same_positions
from vvcd.control.planning.duties import Duties
from vvcd.control.planning.routes import Router
from vvcd.control.results.reasons import Reason
from vvcd.control.state.learnt import Course, Offers
from vvcd.optimization.problem import Candidate, Problem


class Aims(NamedTuple):
    """What the devices' reports need of a plan. All are by device."""

    settings: Floats
    inhibits: dict[int, Inhibit]
    obstacles: dict[int, int]
    falls_short: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    unrestricted: Problem  # with every device free
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    router: Router
    bands: Bands
    is_on_course: bool
    availabilities: dict[int, Availability]  # by controlled device
    inhibits: dict[int, Inhibit]  # by device: why the plan leaves it where it is
    obstacles: dict[int, int]  # by device: the way of a large step that is not safe
    is_cut_short: bool  # by the deadline, so a better target may exist
    duties: Duties
    offers: Offers | None

    @property
    def aims(self) -> Aims:
        target = self.target
        return Aims(target.flow.settings, self.inhibits, self.obstacles, target.violation_pu > 0)

    @property
    def is_final(self) -> bool:
        return is_final(self.is_cut_short, self.availabilities)

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for the limits' sake or a duty's, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - NEGLIGIBLE_PU

    @property
    def is_hasty(self) -> bool:
        return self.duties.reduction is not None and self.steps_correct

    def purpose(self, start: Candidate) -> Reason:
        """Of the moves from there to the target."""
        limits, gain_pu = self.problem.limits, start.violation_pu - self.target.violation_pu
        if gain_pu <= NEGLIGIBLE_PU:
            return Reason.SAVING
        of_duties_pu = limits.shortfall_pu(start.flow) - limits.shortfall_pu(self.target.flow)
        if gain_pu - of_duties_pu > max(of_duties_pu, 0):
            return Reason.CORRECTING
        if reduction := self.duties.reduction:
            return Reason.REDUCING if reduction.percent else Reason.RESTORING
        return Reason.KEEPING_BAND


def is_final(is_cut_short: bool, availabilities: dict[int, Availability]) -> bool:
    """A search isn't if it ran out of time, or a bank could not close yet."""
    return not (is_cut_short or any(each.discharging for each in availabilities.values()))


def course_after(plan: Plan, course: Course | None, is_detour: bool, now_s: float) -> Course | None:
    """It begins with a detour, or with a target that is still in violation; and it ends there."""
    present, target = plan.present, plan.target
    if has_same_positions(plan.problem, present, target):
        return None
    if course:
        return replace(course, target=target.flow.settings)
    if not (is_detour or plan.unrestricted.limits.total_violation_pu(target.voltages_pu)):
        return None
    return Course(now_s, present.flow.settings, now_s, target.flow.settings, target.violation_pu)
