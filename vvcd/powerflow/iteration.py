"""Fixed-point iteration, with Anderson mixing once it proves slow."""

from collections.abc import Callable

import numpy as np

from vvcd.arrays import Complexes

_MAX_ITERATIONS = 80
_SLOW_RATIO = 0.2  # a step that shrinks less than this turns mixing on
_DEPTH = 6
_ROUNDING_ALLOWANCE = 100  # times the tolerance, once steps have stopped shrinking


def fixed_point(
    update: Callable[[Complexes], Complexes],
    start: Complexes,
    tolerance: float,
    has_jumped: Callable[[Complexes], bool] = lambda point: False,
) -> Complexes | None:
    """An x whose update moves no component by more than the tolerance, or None.

    Mixing takes the update to be smooth, so it starts anew wherever that `has_jumped`.
    """
    point, last_step, mixing = start, np.inf, False
    images: list[np.ndarray] = []
    residuals: list[np.ndarray] = []
    for _ in range(_MAX_ITERATIONS):
        if has_jumped(point):
            images, residuals, last_step, mixing = [], [], np.inf, False
        image = update(point)
        residual = (image - point).view(float)
        step = np.abs(residual).max(initial=0)
        if step <= tolerance or last_step <= step <= _ROUNDING_ALLOWANCE * tolerance:
            return image
        if not np.isfinite(step):
            return None
        images, residuals = [*images[-_DEPTH:], image], [*residuals[-_DEPTH:], residual]
        mixing = mixing or step > _SLOW_RATIO * last_step
        point, last_step = _mixed(images, residuals) if mixing else image, step
    return None


def _mixed(images: list[np.ndarray], residuals: list[np.ndarray]) -> Complexes:
    # Real weights, since the update conjugates and so isn't complex-linear.
    stacked = np.array(residuals)
    changes = stacked[1:] - stacked[:-1]
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-10) + 1e-300
    weights = np.concatenate([[0], np.linalg.solve(gram, changes @ residuals[-1]), [1]])
    return ((weights[1:] - weights[:-1]) @ np.array(images).view(float)).view(complex)
