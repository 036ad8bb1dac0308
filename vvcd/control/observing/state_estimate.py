"""The network as it is now, and how far that can be acted on."""

from dataclasses import dataclass

from vvcd.arrays import Bools, Floats
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.hold import Hold
from vvcd.estimation.estimator import Estimate


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """Arrays follow the monitored voltages."""

    estimate: Estimate
    voltages_pu: Floats
    offsets_pu: Floats  # which those have over the flow's
    uncertainty_pu: Floats  # one standard deviation
    violations_pu: Floats  # of all but the hopeless
    is_hopeless: Bools
    doubts_pu: Floats  # see `Feedback.doubts_pu`
    measured_pu: Floats
    rejected: tuple[RejectedPoint, ...]  # by the fit
    objection: Hold | None  # against the estimate itself
    newly_disputed: tuple[str, ...]  # points whose news the others may yet bear out
    is_lagging: bool  # the readings have yet to show some move
    doubts_a_step: bool  # its effect looks reversed, and that is yet to prove steady
    source_offsets_kvar: dict[str, float]  # what the meters read over the flow, if there is a band
