"""The sparsity pattern of the Jacobian: see `jacobian` for its terms a and b."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Sparse
from vvcd.powerflow.legs import Legs
from vvcd.powerflow.stamps import Stamps


class JacobianPattern:
    """Where each term falls in the matrix. It stays the same for a topology."""

    def __init__(self, admittance: Sparse, legs: Legs, stamps: Stamps, unknowns: int) -> None:
        fixed, self._unknowns = admittance.tocoo(), unknowns
        self._fixed = fixed.data
        rows = np.r_[fixed.row, stamps.row, legs.start, legs.end, legs.start, legs.end]
        columns = np.r_[fixed.col, stamps.column, legs.start, legs.end, legs.end, legs.start]
        inside = np.flatnonzero((rows < self._unknowns) & (columns < self._unknowns))
        keys = columns[inside].astype(np.int64) * self._unknowns + rows[inside]
        keys, slot = np.unique(keys, return_inverse=True)
        entries = (np.ones(len(slot)), (slot, inside))
        self._summing = sparse.csr_array(entries, shape=(len(keys), len(rows)))
        self._summing_legs = self._summing[:, len(rows) - 4 * len(legs) :]
        self._rows = keys % self._unknowns
        self._starts = np.searchsorted(keys // self._unknowns, np.arange(self._unknowns + 1))

    def matrix(self, stamp_changes: Complexes, a: Complexes, b: Complexes) -> Sparse:
        """In real numbers, with each junction's real and imaginary parts side by side."""
        direct = self._summing @ np.r_[self._fixed, stamp_changes, a, a, -a, -a]
        mirrored = self._summing_legs @ np.r_[b, b, -b, -b]
        blocks = np.stack([direct + mirrored, 1j * (direct - mirrored)], axis=1)
        transposed = (blocks.view(float).reshape(-1, 2, 2), self._rows, self._starts)
        return sparse.bsr_array(transposed, shape=(2 * self._unknowns,) * 2).tocsr().T
