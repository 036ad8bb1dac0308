"""One tap or bank position out of many, as a convex hull rather than the big-M of (56)–(59)."""

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.optimization.relaxation.program import Draft, Terms

_ROUNDING = 1e-12  # coefficients that differ by less than this share are one


class Choice:
    """Each position has a weight, and they add up to 1.

    A column whose coefficient depends on the position is split into a part for each, which its
    weight scales. With one weight left, the product is exact.
    """

    def __init__(self, draft: Draft, positions: Floats) -> None:
        self.positions, self._draft = positions, draft
        self.weights = [draft.add_column(0, 1) for _ in positions]
        draft.add_row([(weight, 1) for weight in self.weights], 1, 1)
        self._parts: dict[int, list[int]] = {}
        self._gauge: tuple[int, Floats] | None = None

    def times(self, coefficients: Complexes | Floats, column: int) -> Terms:
        if not varies(coefficients):
            return [(column, coefficients[0])]
        if column not in self._parts:
            self._parts[column] = self._split(column)
        return list(zip(self._parts[column], coefficients, strict=True))

    def gauge_by(self, coefficients: Floats, column: int) -> None:
        """Offers a product with a voltage to read the position from. The widest is kept."""
        is_wider = self._gauge is None or np.ptp(coefficients) > np.ptp(self._gauge[1])
        if is_wider and column in self._parts and varies(coefficients):
            self._gauge = column, coefficients

    def place(self, values: Floats) -> float | None:
        """The fractional index of the position that a solution amounts to; None if any will do.

        The mean by weight would be wrong: the hull may mix two distant taps, and ratio² is curved.
        """
        if self._gauge is None:
            return None
        column, coefficients = self._gauge
        mean = values[self._parts[column]] @ coefficients / values[column]
        order = np.argsort(coefficients)
        return float(np.interp(mean, coefficients[order], order))

    def _split(self, column: int) -> list[int]:
        draft = self._draft
        low, high = draft.low[column], draft.high[column]
        parts = [draft.add_column(min(low, 0), max(high, 0)) for _ in self.weights]
        for part, weight in zip(parts, self.weights, strict=True):
            draft.add_row([(part, 1), (weight, -low)], low=0)
            draft.add_row([(part, 1), (weight, -high)], high=0)
        draft.add_row([(column, -1), *((part, 1) for part in parts)], 0, 0)
        return parts


def varies(coefficients: Complexes | Floats) -> bool:
    if len(coefficients) == 1:
        return False
    size = max(float(np.abs(coefficients).max()), 1.0)
    return bool(np.abs(coefficients - coefficients[0]).max() > _ROUNDING * size)
