"""The one sparse factorisation of Y, and exact compensation for taps and banks.

With P the junctions that devices touch, Z the columns P of Y⁻¹, and ΔY the change of Y on P,

    (Y + ΔY)⁻¹ = (I − Z K Eᵀ) Y⁻¹,   K = (I + ΔY Z[P])⁻¹ ΔY,   where Eᵀ picks the rows P.

The paper's (18)–(20) iterate on the same currents instead, and diverge on line regulators,
whose impedance is nearly zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs
from scipy.sparse.linalg import splu

from vvcd.arrays import Complexes, Ints, Sparse, for_products
from vvcd.errors import ConvergenceError


@dataclass
class Work:
    """Counts of the costly operations."""

    factorisations: int = 0  # of Y
    jacobians: int = 0
    substitutions: int = 0


def factorise(matrix: Sparse) -> Any:
    # Networks are nearly trees: supernodes only add overhead, and pivots can stay on the diagonal.
    try:
        return splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ConvergenceError(
            "the network's equations are singular: a part of it may have no ground reference"
        ) from error


class Kernel:
    """K, kept as its factors."""

    def __init__(self, change: Sparse, corner: Complexes) -> None:
        self._change = for_products(change)
        self._lu, self._pivots, _ = zgetrf(np.eye(len(corner)) + change @ corner)

    def times(self, vector: Complexes) -> Complexes:
        return zgetrs(self._lu, self._pivots, self._change @ vector)[0]

    def transposed_times(self, vector: Complexes) -> Complexes:
        return self._transposed @ zgetrs(self._lu, self._pivots, vector, trans=1)[0]

    @cached_property
    def _transposed(self) -> Sparse:
        return self._change.T


class Factorisation:
    """Vectors hold the unknown junctions, then the sources', then ground."""

    def __init__(self, admittance: Sparse, unknowns: int, touched: Ints, work: Work) -> None:
        self.unknowns, self.touched, self._work = unknowns, touched, work
        self._lu = factorise(admittance[:unknowns, :unknowns])
        work.factorisations += 1
        free = np.flatnonzero(touched < unknowns)
        units = np.zeros((unknowns, len(free)), complex, order="F")
        units[touched[free], np.arange(len(free))] = 1
        self._columns = np.zeros((admittance.shape[0], len(touched)), complex, order="F")
        self._columns[:unknowns, free] = self._lu.solve(units)
        work.substitutions += len(free)
        self._corner = self._columns[touched]

    def kernel(self, change: Sparse) -> Kernel | None:
        """K for this ΔY, or None where nothing has moved."""
        return Kernel(change, self._corner) if change.data.any() else None

    def solve(self, currents: Complexes, base: Complexes, kernel: Kernel | None) -> Complexes:
        """The voltages when these currents are injected. `base` is what Y gives without them."""
        self._work.substitutions += 1
        voltages = base.copy()
        voltages[: self.unknowns] += self._lu.solve(currents[: self.unknowns])
        if kernel is not None:
            voltages -= self._columns @ kernel.times(voltages[self.touched])
        return voltages

    def solve_adjoint(self, right: Complexes, kernel: Kernel | None) -> Complexes:
        """(Y + ΔY)⁻ᴴ times a vector."""
        self._work.substitutions += 1
        mirrored = right.conj()
        if kernel is not None:
            mirrored[self.touched] -= kernel.transposed_times(mirrored @ self._columns)
        result = np.zeros_like(mirrored)
        result[: self.unknowns] = self._lu.solve(mirrored[: self.unknowns], trans="T").conj()
        return result
