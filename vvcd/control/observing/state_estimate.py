"""The network as it is now, and how far that can be acted on."""

from dataclasses import dataclass

from vvcd.arrays import Bools, Floats
from vvcd.control.results.decision import Alarm, RejectedPoint
from vvcd.control.results.hold import Hold
from vvcd.control.state.durable import Move
from vvcd.control.topology import TopologyModel
from vvcd.estimation.estimator import Estimate
from vvcd.powerflow.flow import Flow

_CERTAIN_DEVIATIONS = 3.0  # of a violation that no device can help


@dataclass(frozen=True, eq=False)
class VoltageProfile:
    """Arrays follow the monitored voltages."""

    flow: Flow
    voltages_pu: Floats
    uncertainty_pu: Floats  # one standard deviation
    violations_pu: Floats  # of all but the uncorrectable
    is_uncorrectable: Bools
    measured_pu: Floats


@dataclass(frozen=True, eq=False)
class StateEstimate(VoltageProfile):
    estimate: Estimate
    values: Floats  # by meter, as they were fitted
    offsets_pu: Floats  # which the voltages have over the flow's
    uncertainties_pu: Floats  # see `Feedback.doubts_pu`
    rival_pu: Floats | float  # how much higher each is if a disputed meter is right, and lower
    drift_pu: float  # by which all voltages may drift before a reading must change
    trusted: Floats  # by meter: as read, and NaN where rejected or disputed
    undecided: str  # a disputed meter that shows a violation, and that no live one refutes
    alarms: tuple[Alarm, ...]
    rejected: tuple[RejectedPoint, ...]  # by the fit
    objection: Hold | None  # against the estimate itself
    newly_disputed: tuple[str, ...]  # points whose news the others may yet bear out
    lagging: set[int]  # the devices with a move that the readings have yet to show
    faint_steps: tuple[Move, ...]  # the readings may have missed them, though they seem not to
    doubts_a_step: bool  # its effect looks reversed, and that is yet to prove steady
    source_offsets_kvar: dict[str, float]  # what the meters read over the flow, if there is a band


def voltage_profile(
    model: TopologyModel,
    flow: Flow,
    offsets_pu: Floats,
    uncertainty_pu: Floats,
    measured_pu: Floats,
) -> VoltageProfile:
    monitored = model.limits.monitored
    voltages_pu = monitored.magnitudes_pu(flow) + offsets_pu
    is_uncorrectable = model.uncorrectable(flow, voltages_pu)
    violations_pu = monitored.violations_pu(voltages_pu) * ~(monitored.is_given | is_uncorrectable)
    # A voltage that the supply sets right at its limit would flicker with the meters' noise.
    violations_pu *= model.is_controllable | (violations_pu > _CERTAIN_DEVIATIONS * uncertainty_pu)
    return VoltageProfile(
        flow, voltages_pu, uncertainty_pu, violations_pu, is_uncorrectable, measured_pu
    )
