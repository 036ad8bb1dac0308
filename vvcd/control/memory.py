"""The parts of the controller's state that are about readings and the network. See `state`."""

from dataclasses import dataclass, field

from vvcd.arrays import Bools, Complexes, Floats, Ints
from vvcd.estimation.memory import EstimatorMemory, FeedbackMemory
from vvcd.powerflow.flow import OperatingPoint


@dataclass(frozen=True, eq=False)
class PointMemory:
    """By point. A reload may change the list, so each point is found again by its key."""

    keys: Ints
    values: Floats
    changed_s: Floats
    repeats: Floats  # cycles since then
    fitted_then: Floats
    is_frozen: Bools


@dataclass(frozen=True)
class SwitchState:
    is_closed: bool
    seen_s: float


@dataclass(frozen=True, eq=False)
class SwingMemory:
    """By plant's leg."""

    at_s: float
    drawn_kw: Floats
    gaps_kw: Floats  # how much less, and how much more, it may suddenly draw again


@dataclass(frozen=True, eq=False)
class PlanMemory:
    movable: tuple[int, ...] = ()  # the taps and banks that were available
    has_rested: bool = False  # since then
    searched_afresh_kva: Complexes | None = None  # the loading at the last search from scratch
    linearised_at: tuple[OperatingPoint, ...] = ()


@dataclass(frozen=True, eq=False)
class Baseline:
    """The last readings, to hold the effect of a step against."""

    values: Floats  # by meter
    deviations: Floats | None
    settings: Floats


@dataclass(frozen=True, eq=False)
class NetworkMemory:
    """Valid for one model, point list and topology."""

    fingerprint: str = ""
    estimated_s: float | None = None
    estimator: EstimatorMemory | None = None
    feedback: FeedbackMemory | None = None
    is_accepted: bool = False  # the last estimate
    baseline: Baseline | None = None
    swings: SwingMemory | None = None
    plan: PlanMemory = field(default_factory=PlanMemory)
