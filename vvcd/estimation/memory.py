"""What one estimate hands to the next. It is stored, so new fields need defaults."""

from dataclasses import dataclass

from vvcd.arrays import Bools, Floats
from vvcd.powerflow.flow import Loading, OperatingPoint


@dataclass(frozen=True, eq=False)
class GainBasis:
    """What the fit's gain was built from, so that the same one can be built again."""

    linearised_at: OperatingPoint
    spread_at: OperatingPoint
    values: Floats  # by meter
    mean: Floats  # by unknown
    setting_spread: Floats
    added_deviations: Floats  # by meter


@dataclass(frozen=True, eq=False)
class EstimatorMemory:
    point: OperatingPoint
    change: Floats  # of the unknowns, from the prior's mean
    basis: GainBasis
    source_variance_pu2: Floats
    branch_errors: Floats  # averaged
    averaged_cycles: int


@dataclass(frozen=True, eq=False)
class FeedbackMemory:
    residuals_pu: Floats  # by meter, smoothed
    offsets_pu: Floats  # by monitored voltage
    loading: Loading | None  # of the estimate that they belong to, if that was accepted


@dataclass(frozen=True, eq=False)
class SlowMemory:
    """Arrays follow the slow meters, unless they say otherwise."""

    key: str  # of those meters
    at_s: float
    accepted_s: float  # of the last estimate that could be acted on
    times_s: Floats  # of the past estimates
    past: Floats  # time, voltage or load, meter
    values: Floats  # the last readings
    sampled_s: Floats
    arrived_s: Floats
    errors_pu: Floats  # meter, constant or at full load
    covariances: Floats
    scatter_pu2: Floats  # of the readings, beyond what those errors and the meter's own explain
    uncertainty_pu: Floats  # the estimate's, at the last reading that was used
    is_implausible: Bools
