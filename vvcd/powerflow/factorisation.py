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

_LEAST_BLOCK = 48  # touched junctions; for fewer, a block of their own costs more than it saves


@dataclass
class Work:
    """Counts of the costly operations."""

    factorisations: int = 0  # of Y
    jacobians: int = 0
    substitutions: int = 0


class Kernel:
    """K, kept as its factors. It has a block for each group of islands."""

    def __init__(self, change: Sparse, corner: Complexes, blocks: list[Ints]) -> None:
        self._change, product = for_products(change), change @ corner
        product.flat[:: len(product) + 1] += 1
        self._factors = [(own, *zgetrf(product[np.ix_(own, own)])[:2]) for own in blocks]

    def times(self, vector: Complexes) -> Complexes:
        return self._solve(self._change @ vector, 0)

    def transposed_times(self, vector: Complexes) -> Complexes:
        return self._transposed @ self._solve(vector.copy(), 1)

    def _solve(self, vector: Complexes, trans: int) -> Complexes:
        """In place. The sources' entries don't matter, since Z has none."""
        for own, lu, pivots in self._factors:
            vector[own] = zgetrs(lu, pivots, vector[own], trans)[0]
        return vector

    @cached_property
    def _transposed(self) -> Sparse:
        return self._change.T


class Factorisation:
    """Vectors hold the unknown junctions, then the sources', then ground."""

    def __init__(self, admittance: Sparse, islands: Ints, touched: Ints, work: Work) -> None:
        """`islands` has a label for each unknown junction."""
        unknowns = len(islands)
        self.unknowns, self.touched, self._work = unknowns, touched, work
        self.levels = elimination_levels(admittance[:unknowns, :unknowns])
        order = np.argsort(self.levels, kind="stable")
        self._factors = Factors(admittance[order][:, order], order)
        work.factorisations += 1
        labels = islands[touched[touched < unknowns]]  # those come first
        by_island = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        # One substitution gives a column of each island.
        units = np.zeros((max(map(len, by_island), default=0), unknowns), complex)
        for own in by_island:
            units[np.arange(len(own)), touched[own]] = 1
        packed = self._factors.solve(units)
        work.substitutions += len(units)
        self.columns = np.zeros((admittance.shape[0], len(touched)), complex, order="F")
        self._blocks: list[Ints] = []
        for own in by_island:
            self.columns.T[own, :unknowns] = packed[: len(own)] * (islands == labels[own[0]])
            is_small = self._blocks and len(self._blocks[-1]) < _LEAST_BLOCK
            self._blocks.append(np.append(self._blocks.pop(), own) if is_small else own)
        self._corner = self.columns[touched]

    def kernel(self, change: Sparse) -> Kernel | None:
        """K for this ΔY, or None where nothing has moved."""
        return Kernel(change, self._corner, self._blocks) if change.data.any() else None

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
