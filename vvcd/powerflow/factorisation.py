"""The one sparse factorisation of Y, and exact compensation for taps and banks.

With P the junctions that devices touch, Z the columns P of Y⁻¹, and ΔY the change of Y on P,

    (Y + ΔY)⁻¹ = (I − Z K Eᵀ) Y⁻¹,   K = (I + ΔY Z[P])⁻¹ ΔY,   where Eᵀ picks the rows P.

The paper's (18)–(20) iterate on the same currents instead, and diverge on line regulators,
whose impedance is nearly zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from vvcd.arrays import Complexes, Ints, Sparse, for_products
from vvcd.powerflow.elimination import Factors, elimination_levels


@dataclass
class Work:
    """Counts of the costly operations."""

    factorisations: int = 0  # of Y
    jacobians: int = 0
    substitutions: int = 0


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
        self.levels = elimination_levels(admittance[:unknowns, :unknowns])
        order = np.argsort(self.levels, kind="stable")
        self._factors = Factors(admittance[order][:, order], order)
        work.factorisations += 1
        free = np.flatnonzero(touched < unknowns)
        units = np.zeros((len(free), unknowns), complex)
        units[np.arange(len(free)), touched[free]] = 1
        self.columns = np.zeros((admittance.shape[0], len(touched)), complex, order="F")
        self.columns[:unknowns, free] = self._factors.solve(units).T
        work.substitutions += len(free)
        self._corner = self.columns[touched]

    def kernel(self, change: Sparse) -> Kernel | None:
        """K for this ΔY, or None where nothing has moved."""
        return Kernel(change, self._corner) if change.data.any() else None

    def solve(self, currents: Complexes, base: Complexes, kernel: Kernel | None) -> Complexes:
        """The voltages when these currents are injected. `base` is what Y gives without them."""
        return self.compensated(self.substitute(currents, base), kernel)

    def substitute(self, currents: Complexes, base: Complexes) -> Complexes:
        """The same with every device where Y has it."""
        self._work.substitutions += 1
        voltages = base.copy()
        voltages[: self.unknowns] += self._factors.solve(currents)
        return voltages

    def compensated(self, voltages: Complexes, kernel: Kernel | None) -> Complexes:
        if kernel is None:
            return voltages
        return voltages - self.columns @ kernel.times(voltages[self.touched])

    def solve_adjoint(self, right: Complexes, kernel: Kernel | None) -> Complexes:
        """(Y + ΔY)⁻ᴴ times a vector."""
        self._work.substitutions += 1
        mirrored = right.conj()
        if kernel is not None:
            mirrored[self.touched] -= kernel.transposed_times(mirrored @ self.columns)
        result = np.zeros_like(mirrored)
        result[: self.unknowns] = self._factors.solve(mirrored, "T").conj()
        return result
