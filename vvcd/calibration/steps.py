"""What one step of each device did to the readings, with the slow course of the load taken out.

Readings and positions pass the same filter: a mean over some samples, and then differences, which
leave little of a smooth curve and much of a step. The first are then regressed on the second.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from vvcd.arrays import Bools, Floats, Ints
from vvcd.calibration.recording import Recording
from vvcd.estimation.meters import Measure

_LEAST_WINDOW_S = 240.0  # so that late readings have shown a step
_LEAST_ROWS = 24
_FOLLOWING_WINDOWS, _RIDGE = 3, 0.005  # over which a position is seen to follow the powers
_MOST_MISSING = 0.1
_LEAST_CHANGES = (1e-5, 0.05)  # of a voltage, and of a flow: less is rounding
_WIDEST_INFLATION = 10.0  # of a device's variance, by others that step along with it


@dataclass(frozen=True, eq=False)
class Steps:
    """Its meters are those of `rows`, and its devices those that stepped by themselves."""

    devices: list[int]
    rows: Ints
    jumps: Floats  # by device and meter: for one step up
    device_covariance: Floats  # the jumps' covariance is the product of this and the next
    covariance: Floats  # between the meters
    readings: Floats  # by device, of all the recording's meters: their mean at its steps
    load_bias: Floats  # as `jumps`: the most that is load which caused the step


def counted_steps(recording: Recording) -> dict[int, int]:
    """By device."""
    rows = recording.position_rows.items()
    return {k: int(np.nansum(np.abs(np.diff(recording.values[:, row])))) for k, row in rows}


def windows(recording: Recording) -> list[int]:
    """The numbers of samples that are worth averaging over."""
    times_s = recording.times_s
    least = max(round(_LEAST_WINDOW_S / float(np.median(np.diff(times_s)))), 1)
    most = max(len(times_s) // (2 * _LEAST_ROWS), 1)
    return sorted({min(least * each, most) for each in (1, 2, 4)})


def measure_steps(
    recording: Recording, values: Floats, rows: Ints, window: int, order: int
) -> Steps | None:
    """`values` stand in for the recording's. `order` is that of the differences."""
    kernel = np.ones(window) / window
    for _ in range(order):
        kernel = np.convolve(kernel, np.r_[1, np.zeros(window - 1), -1])
    devices = [k for k, count in counted_steps(recording).items() if count]
    if not devices or len(values) < len(kernel) + _LEAST_ROWS:
        return None
    positions = values[:, [recording.position_rows[k] for k in devices]]
    moves, changes = _filtered(positions, kernel), _filtered(values[:, rows], kernel)
    moves[:, np.isnan(moves).mean(axis=0) > 0.5] = 0
    is_whole = _is_unbroken(recording.times_s, len(kernel)) & np.isfinite(moves).all(axis=1)
    if is_whole.sum() < _LEAST_ROWS:
        return None
    moves, changes = moves[is_whole], changes[is_whole]
    least = np.where(recording.measure[rows] == Measure.VOLTAGE, *_LEAST_CHANGES)
    varies = (np.abs(changes) > least).any(axis=0)
    is_read = (np.isnan(changes).mean(axis=0) <= _MOST_MISSING) & varies
    has_moved = np.abs(moves).max(axis=0) > 1e-6
    if not (is_read.any() and has_moved.any()):
        return None
    rows, changes, moves = rows[is_read], np.nan_to_num(changes[:, is_read]), moves[:, has_moved]
    devices, positions = np.array(devices)[has_moved].tolist(), positions[:, has_moved]

    weights: Floats = np.ones(len(moves))
    for _ in range(2):
        information = (moves.T * weights) @ moves
        inverse = np.linalg.inv(information + 1e-6 * np.diag(information.diagonal()))
        jumps = inverse @ (moves.T * weights) @ changes
        residuals, used = changes - moves @ jumps, weights
        weights = _weights(residuals, len(kernel))
    residuals, moves = residuals * np.sqrt(used)[:, None], moves * np.sqrt(used)[:, None]
    free = max(len(moves) - len(devices), 1)
    covariance = residuals.T @ residuals / free
    shrinking = min(len(rows) * window / free, 1.0)
    covariance += np.diag((0.3 * shrinking + 1e-6) * covariance.diagonal() + 1e-14)
    scales = np.sqrt(_serial_factors(moves, residuals, len(kernel)) * (1 + shrinking))
    middle = _filtered(
        values, np.r_[np.zeros(len(kernel) // 2 - 1), 0.5, 0.5, np.zeros((len(kernel) - 1) // 2)]
    )[is_whole]
    shares = (moves**2).T
    return Steps(
        devices,
        rows,
        jumps,
        inverse * np.outer(scales, scales),
        covariance,
        _weighted_means(shares, middle),
        _load_bias(recording, values, rows, positions, jumps, residuals, window)
        * inverse.diagonal()[:, None],
    )


def is_distinct(steps: Steps) -> Bools:
    """By device: it has stepped without the others often enough to be judged by itself."""
    inflation = (
        steps.device_covariance.diagonal() * np.linalg.inv(steps.device_covariance).diagonal()
    )
    return np.asarray(inflation < _WIDEST_INFLATION)


def _filtered(values: Floats, kernel: Floats) -> Floats:
    length = len(values) - len(kernel) + 1
    return sum((w * values[k : k + length] for k, w in enumerate(kernel) if w), np.zeros(1))


def _is_unbroken(times_s: Floats, length: int) -> Bools:
    gaps = np.cumsum(np.r_[0, np.diff(times_s) > 1.6 * np.median(np.diff(times_s))])
    return np.asarray(gaps[length - 1 :] == gaps[: len(gaps) - length + 1])


def _weights(residuals: Floats, length: int) -> Floats:
    """Clouds, glitches and switched loads make some times noisier than others."""
    sizes = residuals**2 / np.maximum((residuals**2).mean(axis=0), 1e-30)
    noise = uniform_filter1d(sizes.mean(axis=1), 3 * length + 1, mode="reflect")
    weights = 1 / (noise + 0.5 * np.median(noise) + 1e-12)
    return np.asarray(weights / weights.mean())


def _serial_factors(moves: Floats, residuals: Floats, length: int) -> Floats:
    """By device: how much the residuals' likeness from row to row adds to its jumps' variance."""

    def correlations(series: Floats) -> Floats:
        lags = range(min(length + 1, len(series)))
        sums = np.array([(series[lag:] * series[: len(series) - lag]).sum(axis=0) for lag in lags])
        return sums[1:] / np.maximum(sums[0], 1e-30)

    return np.maximum(1 + 2 * correlations(residuals).mean(axis=1) @ correlations(moves), 0.5)


def _weighted_means(shares: Floats, values: Floats) -> Floats:
    totals = shares @ np.isfinite(values)
    return np.where(totals > 0, shares @ np.nan_to_num(values) / np.maximum(totals, 1e-30), np.nan)


def _load_bias(
    recording: Recording,
    values: Floats,
    rows: Ints,
    positions: Floats,
    jumps: Floats,
    residuals: Floats,
    window: int,
) -> Floats:
    """A relay follows the load, so its steps hold some of the load's quick changes too.

    How each position follows the powers over some samples, times how those vary with each meter
    from one to the next. A meter's own noise moves no relay, so each is predicted from the others.
    """
    powers = np.flatnonzero(recording.measure[rows] != Measure.VOLTAGE)
    filled = [np.where(np.isnan(a), np.nanmean(a, axis=0), a) for a in (values[:, rows], positions)]
    lag = min(_FOLLOWING_WINDOWS * window, len(values) // 4)
    levels, positions = (each[lag:] - each[:-lag] for each in filled)
    levels = (levels - positions @ jumps)[:, powers]
    sizes = levels.std(axis=0) + 1e-9
    gram = (levels / sizes).T @ (levels / sizes) / len(levels)
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(powers)))
    follows = inverse @ (levels / sizes).T @ positions / len(levels)
    together = (residuals[:, powers] / sizes).T @ residuals[:, powers]
    own = (inverse * together).sum(axis=0) / inverse.diagonal()
    bias = np.zeros_like(jumps)
    bias[:, powers] = follows.T @ together - follows.T * own
    return bias
