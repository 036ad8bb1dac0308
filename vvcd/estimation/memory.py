"""What one estimate hands to the next. It is stored, so new fields need defaults."""

from dataclasses import dataclass

from vvcd.arrays import Floats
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
