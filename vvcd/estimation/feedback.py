"""What the voltage meters say beyond the fit, so that a violation they see is acted on."""

from contextlib import suppress

import numpy as np

from vvcd.arrays import Floats
from vvcd.errors import ConvergenceError
from vvcd.estimation.estimator import Estimate
from vvcd.estimation.meters import Measure, Meters
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_SMOOTHING = 0.2  # of each new residual
_NOISE_DEVIATIONS, _MOST_NOISE_PU = 3.0, 0.004
_CREDIBLE_PU = 0.05  # a meter further than this from all the others is broken, not a witness


class Feedback:
    def __init__(self, meters: Meters, monitored: MonitoredVoltages) -> None:
        self._is_voltage, self._count = meters.measure == Measure.VOLTAGE, len(monitored.nodes)
        self._monitored, self._residuals_pu = monitored, np.zeros(len(meters))
        self._circuit = meters.circuit
        self._last: tuple[Flow, Floats] | None = None
        place = np.full(len(meters.circuit.network.nodes), -1)
        place[monitored.nodes] = np.arange(self._count)
        terms = meters.on_voltages.tocoo()
        voltage = place[meters.voltage_nodes[terms.col, 0]]
        self._meter, self._voltage = terms.row[voltage >= 0], voltage[voltage >= 0]

    def steadied_offsets(self, estimate: Estimate, is_accepted: bool) -> Floats:
        """The estimate's offsets, with most of the meters' noise taken out.

        A change from the last cycle passes in full once it is larger than noise, and so does all
        that the devices' own moves explain.
        """
        flow, last = estimate.flow, self._last
        in_model_pu = self._monitored.magnitudes_pu(flow)
        offsets_pu = estimate.offsets_pu
        with suppress(ConvergenceError):
            if last and is_accepted:
                moved = self._circuit.solve(flow.settings, last[0].loading, flow, tolerance_pu=1e-5)
                news_pu = (
                    in_model_pu + offsets_pu - (self._monitored.magnitudes_pu(moved) + last[1])
                )
                noise_pu = np.minimum(_NOISE_DEVIATIONS * estimate.uncertainty_pu, _MOST_NOISE_PU)
                passed = np.clip((news_pu / np.maximum(noise_pu, 1e-9)) ** 2, _SMOOTHING, 1)
                offsets_pu = offsets_pu - (1 - passed) * news_pu
        self._last = (flow, offsets_pu) if is_accepted else None
        return offsets_pu

    def update(self, values: Floats, estimate: Estimate) -> Floats:
        """By monitored voltage: how much higher it may be than estimated, and how much lower.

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
        """By monitored voltage; NaN without a trusted meter."""
        measured = np.full(self._count, np.nan)
        measured[self._voltage] = np.where(estimate.is_inconsistent, np.nan, values)[self._meter]
        return measured
