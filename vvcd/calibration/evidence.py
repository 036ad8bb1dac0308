"""All that the readings say of the parameters, as one weighted least-squares problem.

Its rows are the readings of a sample of moments, and the jumps at the devices' steps. Each is
whitened by its covariance. The errors that every model has stay the same from moment to moment, so
no number of readings averages them out: they are fitted along, within their usual spread.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_triangular

from vvcd.arrays import Floats, Ints
from vvcd.calibration.snapshots import Hypothesis, step_flows
from vvcd.calibration.steps import Steps, counted_steps, is_distinct, measure_steps, windows
from vvcd.errors import ConvergenceError

_MOMENTS, _MOMENTS_FOR_THE_BASIS = 64, 6
_GOLDEN = (5**0.5 - 1) / 2  # spreads the moments evenly, and over all times of day
_LEAST_EFFECT = 0.01  # on χ², of an error that is worth fitting
_OUTLIER = 3.0  # times the median moment's χ²: beyond, a moment counts for less
_JUMP_ERROR, _HIDDEN_SHARE = 0.08, 0.5  # of a jump; and of one within the meter's deadband
_LATE_SHARE = 0.15  # of the steps, whose readings may be from the wrong side of them
_CAUSED_SHARE = 0.05  # of the variance between samples, that may be what caused each step
_LEAST_SHARE = 0.1  # of a meter's noise: no mean of its jumps is surer
_EXPONENT_ERRORS = (0.7, 1.5)


class Evidence:
    def __init__(
        self, hypothesis: Hypothesis, values: Floats, progress: Callable[[float], None]
    ) -> None:
        """`values` are the recording's, with any wiring put right. Raises ConvergenceError."""
        self.hypothesis, self._values = hypothesis, values
        parameters, rows = hypothesis.parameters, hypothesis.rows
        moments, levels, expected, deviations, by_parameter = [], [], [], [], []
        self._whitening: list[Floats] = []
        self.cvr_factors: list[float] = []  # the model's, which can vary with the voltages
        blocks: list[tuple[Floats, Floats]] = []
        usual: list[Floats] = []
        basis, chosen = None, _spread_out(len(values))
        for count, moment in enumerate(chosen.tolist()):
            progress(count / len(chosen))
            try:
                snapshot = hypothesis.snapshot(values[moment])
            except ConvergenceError:
                continue
            whitening = _whitening(snapshot.covariance, np.isfinite(snapshot.residuals))
            by_parameter.append(snapshot.effects())
            blocks.append(
                (whitening @ np.nan_to_num(snapshot.residuals), whitening @ by_parameter[-1])
            )
            errors = snapshot.usual_errors()
            usual.append(whitening @ (errors if basis is None else errors @ basis))
            if basis is None and len(usual) == _MOMENTS_FOR_THE_BASIS:
                basis = _basis(usual, len(chosen))
                usual = [each @ basis for each in usual]
            moments.append(moment)
            levels.append(snapshot.level)
            self.cvr_factors.append(snapshot.flow.cvr_factor)
            expected.append(snapshot.expected)
            deviations.append(snapshot.deviations)
            self._whitening.append(whitening)
        if 2 * len(moments) <= len(chosen):
            raise ConvergenceError("no power flow of the model fits the readings")
        if basis is None:
            basis = _basis(usual, len(chosen))
            usual = [each @ basis for each in usual]
        self.moments, self.levels, self.expected = map(np.array, (moments, levels, expected))
        self.effects, self.scatter = np.array(by_parameter), 0.0  # by moment, meter and parameter
        self.deviations = np.mean(deviations, axis=0)  # of each meter's noise
        self._counts = np.isfinite(values[np.ix_(self.moments, rows)]).sum(axis=1)

        self.steps: Steps | None = None
        self.modelled_jumps: dict[int, Floats] = {}
        if len(values) > 1:
            window = windows(parameters.recording)[0]
            self.steps = measure_steps(parameters.recording, values, rows, window, 2)
            blocks += self._step_blocks(self.steps) if self.steps else ()
        residuals, effects = (np.concatenate(each) for each in zip(*blocks, strict=True))
        lasting = np.zeros((len(residuals), basis.shape[1]))
        lasting[: len(moments) * len(rows)] = np.concatenate(usual)
        self._raw = residuals, effects, np.hstack([lasting, effects * parameters.usual])
        self._weigh(np.ones(len(residuals)))

    def weigh_moments(self, explaining: Floats) -> None:
        """By what these parameters leave unexplained: a glitch must count for little."""
        residuals, effects, _ = self._raw
        self._weigh(np.ones(len(residuals)))
        for _ in range(2):
            columns = effects @ explaining
            left = self._left_over(residuals - columns @ self.fit(columns)[0]) / self._weights
            per_moment = left[: self._counts.size * len(self.hypothesis.rows)].reshape(
                len(self._counts), -1
            )
            misfits = (per_moment**2).sum(axis=1) / np.maximum(self._counts, 1)
            self.scatter = float(np.median(misfits))
            scales = np.maximum(
                max(self.scatter, 1), misfits**2 / (_OUTLIER**2 * max(self.scatter, 1))
            )
            if len(misfits) == 1:  # it has no others to be judged by
                break
            weights = np.ones(len(residuals))
            weights[: per_moment.size] = np.repeat(scales**-0.5, per_moment.shape[1])
            self._weigh(weights)

    def columns(self, directions: Floats) -> Floats:
        """The effects of these combinations of parameters."""
        return self._raw[1] @ directions

    def of_other_values(self, rows: Ints, values: Floats) -> Floats:
        """The column that explains the residuals if these meters should have read these values."""
        hypothesis, gains = self.hypothesis, self.hypothesis.factors[rows]
        changes = np.nan_to_num((self._values[:, rows][self.moments] - values) / gains)
        places = np.searchsorted(hypothesis.rows, rows)
        parts = [each[:, places] @ c for each, c in zip(self._whitening, changes, strict=True)]
        column = np.zeros(len(self._weights))
        column[: len(parts) * len(hypothesis.rows)] = np.concatenate(parts)
        return column

    def fit(self, columns: Floats) -> tuple[Floats, Floats]:
        """How much of each column explains the residuals best, and the covariance of that."""
        information, gradient = self.products(columns, columns), self.gradient(columns)
        scale = np.sqrt(np.abs(information.diagonal())) + 1e-12
        covariance = np.linalg.inv(information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale)))
        covariance /= np.outer(scale, scale)
        return covariance @ gradient, covariance

    def given(self, free: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """For each column by itself, with the free ones fitted along: gradient and information."""
        solution, covariance = self.fit(free)
        weighted, shared = columns * self._weights[:, None], self.products(free, columns)
        information = (weighted**2).sum(axis=0) - ((self._usual.T @ weighted) ** 2).sum(axis=0)
        information -= (shared * (covariance @ shared)).sum(axis=0)
        return self.gradient(columns) - solution @ shared, np.maximum(information, 1e-12)

    def misfit(self, free: Floats) -> float:
        """χ² for each reading, with the free columns fitted: about 1 or less on a sound site."""
        residuals = self._raw[0]
        total = self.gradient(residuals[:, None])[0] - self.fit(free)[0] @ self.gradient(free)
        return float(total) / max(self.readings, 1)

    @property
    def readings(self) -> int:
        return int(self._counts.sum())

    def gradient(self, columns: Floats) -> Floats:
        return (self._left_over(self._raw[0]) * self._weights) @ columns

    def products(self, first: Floats, second: Floats) -> Floats:
        return (self._left_over(first).T * self._weights) @ second

    def _left_over(self, columns: Floats) -> Floats:
        """Weighted, and less what the usual errors explain."""
        weighted = (columns.T * self._weights).T
        return weighted - self._usual @ (self._usual.T @ weighted)

    def _weigh(self, weights: Floats) -> None:
        usual = self._raw[2] * weights[:, None]
        factor = np.linalg.cholesky(usual.T @ usual + np.eye(usual.shape[1]))
        self._weights, self._usual = weights, solve_triangular(factor, usual.T, lower=True).T

    def _step_blocks(self, steps: Steps) -> Iterator[tuple[Floats, Floats]]:
        hypothesis, rows = self.hypothesis, steps.rows
        places, gains = np.searchsorted(hypothesis.rows, rows), hypothesis.factors[rows]
        counts = counted_steps(hypothesis.parameters.recording)
        for n in np.flatnonzero(is_distinct(steps)).tolist():
            with suppress(ConvergenceError):
                k, snapshot = steps.devices[n], hypothesis.snapshot(steps.readings[n])
                flows = step_flows(snapshot, k)
                jumps, effects = (each[places] for each in snapshot.step_effects(k, *flows))
                deadbands = (
                    hypothesis.parameters.recording.deadbands[rows] * snapshot.expected[places]
                )
                hidden = _HIDDEN_SHARE * np.minimum(np.abs(jumps), np.abs(deadbands))
                errors = snapshot.by_exponents(*flows)[places] * _EXPONENT_ERRORS
                errors = np.column_stack(
                    [errors, np.sign(jumps) * hidden, np.sqrt(_LATE_SHARE / counts[k]) * jumps]
                )
                covariance = steps.covariance / np.outer(gains, gains)
                covariance *= steps.device_covariance[n, n] + _CAUSED_SHARE
                least = _LEAST_SHARE * snapshot.deviations[places]
                covariance += errors @ errors.T
                covariance += np.diag((_JUMP_ERROR * jumps) ** 2 + hidden**2 + least**2)
                whitening = _whitening(covariance, np.ones(len(rows), bool))
                self.modelled_jumps[k] = jumps
                yield whitening @ (steps.jumps[n] / gains - jumps), whitening @ effects


def _spread_out(samples: int) -> Ints:
    if samples <= _MOMENTS:
        return np.argsort(np.arange(samples) * _GOLDEN % 1)
    places = (np.arange(_MOMENTS) * _GOLDEN % 1 * samples).astype(int)
    return np.array(list(dict.fromkeys(places.tolist())))


def _whitening(covariance: Floats, usable: np.ndarray) -> Floats:
    block = covariance[np.ix_(usable, usable)]
    scale = block.diagonal() ** -0.5
    factor = np.linalg.cholesky(block * np.outer(scale, scale) + 1e-10 * np.eye(len(block)))
    whitening = np.zeros_like(covariance)
    whitening[np.ix_(usable, usable)] = solve_triangular(factor, np.diag(scale), lower=True)
    return whitening


def _basis(effects: list[Floats], moments: int) -> Floats:
    """The few combinations of the usual errors that the meters can see."""
    stacked = np.concatenate(effects)
    sizes, vectors = np.linalg.eigh(stacked @ stacked.T)
    is_seen = sizes * moments / len(effects) > _LEAST_EFFECT
    return stacked.T @ vectors[:, is_seen] / np.sqrt(sizes[is_seen])
