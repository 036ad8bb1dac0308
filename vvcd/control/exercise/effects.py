"""What a device's move did to the other meters, over what the model says."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.exercise.cycles import Sight
from vvcd.control.exercise.results import Remark
from vvcd.estimation.effects import MODEL_ERROR, Drift, observed_effects

_DRIFT = Drift(0.05, 0.001)  # in the minutes between two samples
_TOLERANCE = 0.2  # of the size of an effect
_DEVIATIONS = 2.5
_NO_EFFECT = 0.25


@dataclass(frozen=True, eq=False)
class Sample:
    """The mean of some cycles in which nothing moved."""

    values: Floats  # by meter
    settings: Floats
    deviations: Floats  # of the values

    @staticmethod
    def of(sights: list[Sight]) -> "Sample":
        values = np.array([each.observed.values for each in sights])
        counts = np.isfinite(values).sum(axis=0)
        means = np.where(counts, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
        # A reading that stays within its deadband repeats its error.
        news = 1 + (np.abs(np.diff(values, axis=0)) > 0).sum(axis=0)
        settings = np.mean([each.observed.flow.actual_settings for each in sights], axis=0)
        return Sample(means, settings, sights[-1].observed.estimate.deviations / np.sqrt(news))


@dataclass(frozen=True)
class Effect:
    ratio: float
    deviation: float

    @property
    def remark(self) -> Remark:
        ratio, spread = self.ratio, _DEVIATIONS * self.deviation
        size = f"{ratio:.0%} (±{2 * self.deviation:.0%}) of the model's"
        is_off = abs(ratio - 1) > _TOLERANCE + spread
        if ratio < _NO_EFFECT and ratio + spread < 1:
            seen = "the opposite effect" if ratio < -2 * _NO_EFFECT else "no effect"
            return Remark(False, f"the meters show {seen}: {size}")
        if is_off:
            return Remark(False, f"its effect is {size}")
        if ratio < 2 * self.deviation:
            return Remark(None, "its effect is too small for the meters to show")
        return Remark(True, f"its effect is {size}")


def measure_effect(
    k: int, sight: Sight, moved: Sample, around: list[Sample], presumed: float | None
) -> Effect:
    """`around` are from before the move, and after its return. `presumed` is an unread move."""
    estimator, meters = sight.model.estimator, sight.model.meters
    changes = moved.values - np.mean([each.values for each in around], axis=0)
    moves = moved.settings - np.mean([each.settings for each in around], axis=0)
    moves[k] = moves[k] if presumed is None else presumed
    changes[meters.injector == getattr(meters.circuit.network.devices[k], "injector", -2)] = np.nan
    others = np.sum([each.deviations**2 for each in around], axis=0) / len(around) ** 2
    deviations = np.sqrt(moved.deviations**2 + others)
    linear = estimator.linearised(sight.observed.estimate.memory.basis)
    found = observed_effects(estimator, linear, changes, deviations, moves, np.array([k]), _DRIFT)
    variance = max(float(found.deviations[0]) ** 2 - MODEL_ERROR**2, 1e-4)
    return Effect(float(found.ratios[0]), variance**0.5)
