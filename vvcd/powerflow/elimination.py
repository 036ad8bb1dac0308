"""Sparse LU factors, in an order that suits networks, which are nearly trees.

SuperLU joins neighbouring columns into supernodes, and pays a BLAS call for each in every solve.
Going through the elimination tree level by level gives the same fill and no supernodes, which
makes a substitution two to four times as quick.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from vvcd.arrays import Ints, Sparse
from vvcd.errors import ConvergenceError


class Factors:
    """Of a matrix whose rows and columns are already in `order`. Vectors are not."""

    def __init__(self, ordered: Sparse, order: Ints) -> None:
        self._lu, self._order = _factorise(ordered, "NATURAL"), order
        self._place = np.empty_like(order)
        self._place[order] = np.arange(len(order))

    def solve(self, rows: np.ndarray, trans: str = "N") -> np.ndarray:
        """For a vector, or for each row of a matrix. Entries beyond its size are ignored."""
        return self._lu.solve(rows.take(self._order, -1).T, trans).T.take(self._place, -1)


def elimination_levels(matrix: Sparse) -> Ints:
    """By row. Those of one level don't depend on each other, and the lowest goes first."""
    lu, size = _factorise(matrix, "MMD_AT_PLUS_A"), matrix.shape[0]
    lower = lu.L
    columns = np.repeat(np.arange(size), np.diff(lower.indptr))
    below = np.where(lower.indices > columns, lower.indices, size)
    above = np.append(np.minimum.reduceat(below, lower.indptr[:-1]), size)  # `size` is the root
    depths = (above < size).astype(int)
    while (above < size).any():  # each round doubles how far up each one sees
        depths, above = depths + depths[above], above[above]
    return -depths[lu.perm_c]


def _factorise(matrix: Sparse, ordering: str) -> Any:
    try:
        return splu(
            matrix.tocsc(),
            permc_spec=ordering,
            diag_pivot_thresh=0.01,  # pivots can nearly always stay on the diagonal
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ConvergenceError(
            "the network's equations are singular: a part of it may have no ground reference"
        ) from error
