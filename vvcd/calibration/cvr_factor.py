"""The CVR factor: by how many percent the loads' kW fall, for one percent less voltage.

It rests on the steps alone, since the level of the load says nothing of it.
"""

from contextlib import suppress
from dataclasses import astuple, dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.calibration.snapshots import Hypothesis, step_flows
from vvcd.calibration.steps import Steps, measure_steps, windows
from vvcd.errors import ConvergenceError
from vvcd.estimation.meters import Measure
from vvcd.network.corrections import Interval

POSSIBLE = (0.0, 2.0)  # from constant power to an impedance
_USUAL_MOST = 1.2  # an interval that holds all from 0 to this tells nothing
_ORDERS = (2, 3)
_BIAS_SHARES = (0.55, 0.3)  # of the most that load adds to a jump: the mean, and its deviation
_MODEL_ERROR = 0.1  # of the loss that a step changes
_HIDDEN_SHARE, _USUAL_JUMP = 0.22, 0.005  # a deadband far wider than a jump delays a part of it
_SCALE_ERROR = 0.12  # of that share, and of the voltage's change, which is the model's
_LEAST_DEVIATION = 0.04


@dataclass(frozen=True)
class CvrEstimate:
    value: float
    deviation: float

    @property
    def interval(self) -> Interval | None:
        ends = self.value + np.array([0, -2, 2]) * self.deviation
        found = Interval(*np.clip(ends, *POSSIBLE).tolist())
        if found.low == 0 and found.high >= _USUAL_MOST:
            return None
        # An estimate beyond what is possible is bad luck, and no reason for a narrow interval.
        high = min(max(found.high, found.value + self.deviation), POSSIBLE[1])
        return found._replace(low=max(min(found.low, found.value - self.deviation), 0), high=high)


def measure_cvr_factor(hypothesis: Hypothesis, values: Floats) -> CvrEstimate | None:
    """`values` are the recording's, with any wiring put right."""
    recording, gains = hypothesis.parameters.recording, hypothesis.factors
    rows = hypothesis.rows[recording.measure[hypothesis.rows] != Measure.VOLTAGE]
    found = []
    for window in windows(recording):
        for order in _ORDERS:
            if steps := measure_steps(recording, values, rows, window, order):
                with suppress(ConvergenceError):
                    found.append(_estimate(hypothesis, steps, gains[steps.rows]))
    estimates = [each for each in found if each]
    if not estimates:
        return None
    columns = np.array([astuple(each) for each in estimates])  # the surest filters count most
    value, deviation = np.average(columns, 0, columns[:, 1] ** -4).tolist()
    is_kw = recording.measure[rows] == Measure.ACTIVE_POWER
    deadband = float(np.median(recording.deadbands[rows[is_kw]]))
    shown = 1 - _HIDDEN_SHARE * deadband / (deadband + _USUAL_JUMP)
    deviation = float(np.linalg.norm([deviation / shown, _SCALE_ERROR * value, _LEAST_DEVIATION]))
    return CvrEstimate(value / shown, deviation)


def _estimate(hypothesis: Hypothesis, steps: Steps, gains: Floats) -> CvrEstimate | None:
    is_kw = hypothesis.meters.measure[steps.rows] == Measure.ACTIVE_POWER
    places = np.searchsorted(hypothesis.rows, steps.rows[is_kw])
    if not len(places):
        return None
    per_factor, at_zero = [], []
    for k, readings in zip(steps.devices, steps.readings, strict=True):
        snapshot = hypothesis.snapshot(readings)
        before, after = step_flows(snapshot, k)
        jumps = (hypothesis.meters.read(after) - hypothesis.meters.read(before))[steps.rows[is_kw]]
        per_factor.append(snapshot.by_exponents(before, after)[places, 0] * gains[is_kw])
        at_zero.append(
            jumps * gains[is_kw] - snapshot.by_own_laws(before, after)[places] * gains[is_kw]
        )

    doubts = _MODEL_ERROR * np.eye(len(steps.devices))[:, :, None] * at_zero
    by_device = np.linalg.inv(np.linalg.cholesky(steps.device_covariance))
    by_meter = np.linalg.inv(np.linalg.cholesky(steps.covariance[np.ix_(is_kw, is_kw)]))
    parts = [steps.jumps[:, is_kw] - at_zero, steps.load_bias[:, is_kw], per_factor, *doubts]
    whitened = (by_device @ np.array(parts) @ by_meter.T).reshape(len(parts), -1)
    columns = whitened[2:]
    spread = np.linalg.inv(columns @ columns.T + np.diag(np.r_[1e-6, np.ones(len(doubts))]))
    value, bias = spread[0] @ columns @ whitened[:2].T
    if not spread[0, 0] > 0:
        return None
    deviation = np.hypot(np.sqrt(spread[0, 0]), _BIAS_SHARES[1] * bias)
    found = value - _BIAS_SHARES[0] * bias
    return CvrEstimate(float(found), float(deviation))
