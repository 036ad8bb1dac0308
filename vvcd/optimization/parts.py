"""The model of one island. Islands meet only at sources, so each can be solved alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vvcd.arrays import Floats, Ints

_LEAST_CURVATURE = 1e-6  # of the largest


@dataclass(frozen=True, eq=False)
class Island:
    """What stays the same while the linearisation does. Variables are in steps."""

    label: int
    variables: Ints
    voltages: Ints  # into the monitored ones
    sensitivities_pu: Floats  # voltage, variable
    hessian: Floats

    @cached_property
    def convex_hessian(self) -> Floats:
        values, vectors = np.linalg.eigh(self.hessian)
        least = max(_LEAST_CURVATURE * np.abs(values).max(), 1e-12)
        return (vectors * np.maximum(values, least)) @ vectors.T

    @cached_property
    def least_curvatures(self) -> Floats:
        """By variable: along it, while all others follow at their best."""
        return 1 / np.linalg.inv(self.convex_hessian).diagonal()

    @cached_property
    def largest_sensitivities_pu(self) -> Floats:
        """By variable."""
        return np.abs(self.sensitivities_pu).max(axis=0, initial=0)

    @cached_property
    def families(self) -> Ints:
        return families_of(self.sensitivities_pu)


@dataclass(frozen=True, eq=False)
class Part:
    """An island at an anchor. For steps d away from the anchor, its value is

        gradient·d + ½ d·hessian·d + penalty × Σ weight · max(0, sign · sensitivities·d − headroom),

    summed over the tiers and the rows: the island's voltages, then its other limits.
    """

    island: Island
    gradient: Floats
    signs: Floats  # by tier
    weights: Floats  # tier, row
    headroom_pu: Floats  # tier, row; negative beyond the bound
    sensitivities_pu: Floats  # row, variable
    families: Ints  # by row
    scales: Floats  # by row: see `rows.Rows`

    @property
    def variables(self) -> Ints:
        return self.island.variables

    @property
    def violation_pu(self) -> float:
        return float(np.vdot(self.weights, np.maximum(-self.headroom_pu, 0)))


def families_of(sensitivities: Floats) -> Ints:
    """By row: a number that those share which answer most to the same variables."""
    if not sensitivities.size:
        return np.zeros(len(sensitivities), int)
    by_variable = np.ascontiguousarray(sensitivities.T)
    half = np.abs(by_variable).max(axis=0) / 2
    keys = np.packbits(np.concatenate([by_variable > half, by_variable < -half]), axis=0)
    order, families = np.lexsort(keys[::-1]), np.zeros(len(half), int)
    families[order[1:]] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0).cumsum()
    return families
