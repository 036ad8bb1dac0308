"""What the voltage meters say beyond the fit, so that a violation they see is acted on."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.estimation.estimator import Estimate
from vvcd.estimation.meters import Measure, Meters
from vvcd.powerflow.judged import JudgedVoltages

_SMOOTHING = 0.2  # of each new residual
_CREDIBLE_PU = 0.05  # a meter further than this from all the others is broken, not a witness


class Feedback:
    def __init__(self, meters: Meters, judged: JudgedVoltages) -> None:
        self._is_voltage, self._count = meters.measure == Measure.VOLTAGE, len(judged.nodes)
        self._residuals_pu = np.zeros(len(meters))
        place = np.full(len(meters.circuit.network.nodes), -1)
        place[judged.nodes] = np.arange(self._count)
        terms = meters.on_voltages.tocoo()
        voltage = place[meters.voltage_nodes[terms.col, 0]]
        self._meter, self._voltage = terms.row[voltage >= 0], voltage[voltage >= 0]

    def update(self, values: Floats, estimate: Estimate) -> Floats:
        """By judged voltage: how much higher it may be than estimated, and how much lower.

        A disputed meter only ever narrows the band, so that the plan is safe whoever is right.
        """
        residuals = np.where(self._is_voltage, np.nan_to_num(values - estimate.fitted), 0)
        is_credible = np.abs(residuals) < _CREDIBLE_PU
        self._residuals_pu += _SMOOTHING * (residuals - self._residuals_pu)
        self._residuals_pu *= is_credible
        beyond_noise = np.outer([1, -1], self._residuals_pu) - estimate.deviations
        doubts_pu = np.zeros((2, self._count))
        for side in range(2):
            np.maximum.at(doubts_pu[side], self._voltage, beyond_noise[side, self._meter])
        return doubts_pu

    def measured_pu(self, values: Floats, estimate: Estimate) -> Floats:
        """By judged voltage; NaN without a trusted meter."""
        measured = np.full(self._count, np.nan)
        measured[self._voltage] = np.where(estimate.is_inconsistent, np.nan, values)[self._meter]
        return measured
