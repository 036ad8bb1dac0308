"""Where the devices should be, given the estimate and what is available."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from vvcd.arrays import Bools, Floats
from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.planning.bands import Bands
from vvcd.control.planning.choice import NEGLIGIBLE_PU, has_same_positions
from vvcd.control.planning.operating_constraints import OperatingConstraints
from vvcd.control.planning.switching_sequence import SequenceSearch
from vvcd.control.results.reasons import Reason
from vvcd.control.state.learnt import Offers, OngoingSequence
from vvcd.optimization.problem import Candidate, Problem


class Aims(NamedTuple):
    """What the devices' reports need of a plan. All are by device."""

    settings: Floats
    inhibits: dict[int, Inhibit]
    infeasible_steps: dict[int, int]
    falls_short: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    unrestricted: Problem  # with every device free
    problem: Problem
    present: Candidate
    tuned: Candidate  # with only the generators moved
    target: Candidate
    switching: SequenceSearch
    bands: Bands
    is_in_sequence: bool
    availabilities: dict[int, Availability]  # by controlled device
    inhibits: dict[int, Inhibit]  # by device: why the plan leaves it where it is
    infeasible_steps: dict[int, int]  # by device: the way of a large step that is not safe
    is_cut_short: bool  # by the deadline, so a better target may exist
    constraints: OperatingConstraints
    offers: Offers | None
    curtailed_kw: dict[int, float]  # by device, as estimated
    needs_curtailment: bool  # a limit does, or the room that plants keep for the sun

    @property
    def must_yield(self) -> Bools:
        """By variable: a plant that is to take kvar back, however little that changes."""
        problem = self.problem
        is_outside = (problem.origin < problem.low) | (problem.origin > problem.high)
        return is_outside & ~problem.controls.is_stepped & (not self.needs_curtailment)

    @property
    def aims(self) -> Aims:
        target = self.target
        return Aims(
            target.flow.actual_settings,
            self.inhibits,
            self.infeasible_steps,
            target.violation_pu > 0,
        )

    @property
    def is_final(self) -> bool:
        return is_final(self.is_cut_short, self.availabilities)

    @property
    def steps_correct(self) -> bool:
        """Whether taps and banks move for a limit or a constraint, rather than to save."""
        return self.target.violation_pu < self.tuned.violation_pu - NEGLIGIBLE_PU

    @property
    def is_hasty(self) -> bool:
        return self.constraints.reduction is not None and self.steps_correct

    def purpose(self, start: Candidate) -> Reason:
        """Of the moves from there to the target."""
        limits, gain_pu = self.problem.limits, start.violation_pu - self.target.violation_pu
        if gain_pu <= NEGLIGIBLE_PU:
            return Reason.SAVING
        of_constraints_pu = limits.shortfall_pu(start.flow) - limits.shortfall_pu(self.target.flow)
        if gain_pu - of_constraints_pu > max(of_constraints_pu, 0):
            return Reason.CORRECTING
        if reduction := self.constraints.reduction:
            return Reason.REDUCING if reduction.percent else Reason.RESTORING
        return Reason.KEEPING_BAND


def is_final(is_cut_short: bool, availabilities: dict[int, Availability]) -> bool:
    """A search isn't if it ran out of time, or a bank could not close yet."""
    return not (is_cut_short or any(each.discharging for each in availabilities.values()))


def ongoing_after(
    plan: Plan, ongoing: OngoingSequence | None, is_detour: bool, now_s: float
) -> OngoingSequence | None:
    """It begins with a detour, or with a target that is still in violation; and it ends there."""
    present, target = plan.present, plan.target
    if has_same_positions(plan.problem, present, target):
        return None
    if ongoing:
        return replace(ongoing, target=target.flow.settings)
    if not (is_detour or plan.unrestricted.limits.total_violation_pu(target.voltages_pu)):
        return None
    return OngoingSequence(
        now_s, present.flow.settings, now_s, target.flow.settings, target.violation_pu
    )
