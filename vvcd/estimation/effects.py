"""Whether the meters saw what a device's move should have done."""

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.estimation.estimator import Estimator
from vvcd.estimation.fitting import Gain
from vvcd.estimation.meters import Measure

# How much else may change between two cycles, as standard deviations.
_INJECTION_DRIFT = 0.2  # of the prior's spread
_SOURCE_DRIFT_PU = 0.002
_EFFECT_SPREAD = 2.0


def observed_effects(
    estimator: Estimator,
    gain: Gain,
    changes: Floats,
    deviations: Floats,
    moves: Floats,
    devices: Ints,
) -> tuple[Floats, Floats]:
    """Each device's effect over the model's, with its standard deviation: 1 is right, -1 reversed.

    `changes` are the meters' since the last cycle, and `moves` all the settings'.
    """
    unknowns, rows = estimator.unknowns, estimator.rows
    used = np.isfinite(changes[rows]) & (estimator.meters.measure[rows] != Measure.POSITION)
    sensitivities, rows = gain.sensitivities[: len(rows)][used], rows[used]
    injections = unknowns.injections
    by_injection = (
        _INJECTION_DRIFT * (gain.spread.tocsr()[injections].T @ sensitivities[:, injections].T).T
    )
    by_source = _SOURCE_DRIFT_PU * sensitivities[:, unknowns.sources]
    by_setting = sensitivities[:, unknowns.settings] * moves
    drift = np.hstack([by_injection, by_source, 0.15 * by_setting])
    covariance = drift @ drift.T + np.diag(2 * deviations[rows] ** 2)

    signatures, surprise = by_setting[:, devices], changes[rows] - by_setting.sum(axis=1)
    weighted = np.linalg.solve(covariance, signatures).T
    spread = np.linalg.inv(weighted @ signatures + np.eye(len(devices)) / _EFFECT_SPREAD**2)
    return 1 + spread @ (weighted @ surprise), np.sqrt(spread.diagonal())
