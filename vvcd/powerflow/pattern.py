"""The sparsity pattern of the Jacobian: see `jacobian` for its terms a and b."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Ints, Sparse
from vvcd.powerflow.legs import Legs
from vvcd.powerflow.stamps import Stamps


class JacobianPattern:
    """Where each term falls in the matrix. It stays the same for a topology."""

    def __init__(self, admittance: Sparse, legs: Legs, stamps: Stamps, levels: Ints) -> None:
        """`levels` are those of the unknown junctions in the elimination of Y."""
        fixed, self._unknowns = admittance.tocoo(), len(levels)
        self._fixed = fixed.data
        rows = np.r_[fixed.row, stamps.row, legs.start, legs.end, legs.start, legs.end]
        columns = np.r_[fixed.col, stamps.column, legs.start, legs.end, legs.end, legs.start]
        inside = np.flatnonzero((rows < self._unknowns) & (columns < self._unknowns))
        keys = columns[inside].astype(np.int64) * self._unknowns + rows[inside]
        keys, slot = np.unique(keys, return_inverse=True)
        first_of_legs = len(rows) - 4 * len(legs)
        is_leg = inside >= first_of_legs
        self._terms, self._slots, self._count = inside, slot, len(keys)
        self._leg_terms, self._leg_slots = inside[is_leg] - first_of_legs, slot[is_leg]
        # Real and imaginary parts lie side by side in vectors, and take turns in the elimination.
        self.order = np.argsort((2 * levels[:, None] + [0, 1]).ravel(), kind="stable")
        starts = np.searchsorted(keys // self._unknowns, np.arange(self._unknowns + 1))
        numbers = np.arange(1, 4 * len(keys) + 1).reshape(-1, 2, 2)
        shape = (2 * self._unknowns,) * 2
        transposed = sparse.bsr_array((numbers, keys % self._unknowns, starts), shape=shape)
        self._numbered = transposed.tocsr()[self.order].T[self.order]
        self._numbered.sort_indices()

    def matrix(self, stamp_changes: Complexes, a: Complexes, b: Complexes) -> Sparse:
        """In real numbers, and in `order`."""
        direct, mirrored = np.zeros((2, self._count), complex)
        terms = np.concatenate([self._fixed, stamp_changes, a, a, -a, -a])
        np.add.at(direct, self._slots, terms[self._terms])
        np.add.at(mirrored, self._leg_slots, np.concatenate([b, b, -b, -b])[self._leg_terms])
        blocks = np.stack([direct + mirrored, 1j * (direct - mirrored)], axis=1)
        like = self._numbered
        entries = blocks.view(float).take(like.data - 1)
        return sparse.csc_array((entries, like.indices, like.indptr), shape=like.shape)
