"""How the power of a load or generator follows its voltage.

With u the voltage over the nominal one, power is the nominal power times

    f(u) = impedance·u² + current·u + power·u^exponent      from min_pu to max_pu
    f(u) = above·u²                                         above max_pu
    f(u) = below·u²                                         up to low_pu

and between low_pu and min_pu the current f/u goes straight from below·low_pu to
`current_at_min`. P and Q each have their own curve. This holds every OpenDSS load model,
and pandapower's ZIP loads.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats, Ints

_CUTOFF_STEEPNESS = 500.0  # OpenDSS's, for ZIPV loads
_LEAST_JUMP = 1e-6  # of the nominal power; less is a kink


@dataclass(frozen=True)
class Curve:
    impedance: float = 0.0
    current: float = 0.0
    power: float = 1.0
    exponent: float = 0.0
    above: float = 1.0
    below: float = 1.0
    current_at_min: float = 1.0


@dataclass(frozen=True)
class VoltageLaw:
    active: Curve = Curve()
    reactive: Curve = Curve()
    low_pu: float = 0.0
    min_pu: float = 0.0
    max_pu: float = inf
    cutoff_pu: float = 0.0  # above low_pu, the load fades out around this voltage; 0 for never

    @property
    def has_constant_active_power(self) -> bool:
        curve = self.active
        return curve.impedance == curve.current == curve.exponent == 0


CONSTANT_POWER = VoltageLaw()
CONSTANT_IMPEDANCE = VoltageLaw(Curve(impedance=1, power=0), Curve(impedance=1, power=0))


class Edges(NamedTuple):
    """The voltages at which laws jump, an entry each."""

    row: Ints  # of the table
    at_pu: Floats  # the edge itself belongs to the lower piece
    rises: Floats  # of the factors, from below to above


class LawTable:
    """The laws of many injections, evaluated at once. Results have a row for P and one for Q."""

    def __init__(self, laws: Sequence[VoltageLaw], law_index: Ints) -> None:
        self.is_constant = all(laws[k] == CONSTANT_POWER for k in np.unique(law_index))
        if self.is_constant:
            return
        curves = np.array([[astuple(law.active), astuple(law.reactive)] for law in laws], float)
        bands = np.array([[w.low_pu, w.min_pu, w.max_pu, w.cutoff_pu] for w in laws], float)
        self._curves = np.ascontiguousarray(curves[law_index].T)
        self._low, self._min, self._max, self._cutoff = np.ascontiguousarray(bands[law_index].T)
        self._has_exponents = bool(self._curves[3].any())
        self._has_cutoffs = bool(self._cutoff.any())

    def factors(self, u: Floats, piece_pu: Floats | None = None) -> Floats:
        """`piece_pu` picks the pieces of the laws, in place of u."""
        if self.is_constant:
            return np.ones((2, len(u)))
        return self._on_piece(u, u if piece_pu is None else piece_pu)

    def edges(self) -> Edges:
        if self.is_constant:
            return Edges(np.zeros(0, int), np.zeros(0), np.zeros((2, 0)))
        ends = np.array([np.where(self._low < self._min, self._low, 0), self._min, self._max])
        is_end = (ends > 0) & (ends < inf)
        rises = np.array(
            [
                self._on_piece(u, np.nextafter(u, inf)) - self._on_piece(u, u)
                for u in np.where(is_end, ends, 1.0)
            ]
        )
        end, row = np.nonzero(is_end & (np.abs(rises).max(axis=1) > _LEAST_JUMP))
        return Edges(row, ends[end, row], rises[end, :, row].T)

    def slopes(self, u: Floats) -> Floats:
        """df/du, within the piece of the law that u is on."""
        if self.is_constant:
            return np.zeros((2, len(u)))
        # A complex step is exact to rounding, and needs no second copy of the formulas.
        return self._on_piece(u + 1e-30j, u).imag * 1e30

    def curvatures(self, u: Floats) -> Floats:
        if self.is_constant:
            return np.zeros((2, len(u)))
        ahead, behind = (self._on_piece(u + h + 1e-30j, u).imag for h in (1e-5, -1e-5))
        return (ahead - behind) * 1e30 / 2e-5

    def _on_piece(self, u: np.ndarray, piece_pu: Floats) -> np.ndarray:
        impedance, current, power, exponent = self._curves[:4]
        factors = (impedance * u + current) * u
        factors += power * np.exp(exponent * np.log(u + 1e-300)) if self._has_exponents else power
        outside = np.flatnonzero((piece_pu <= self._min) | (piece_pu > self._max))
        if len(outside):
            factors[:, outside] = self._outside(u[outside], piece_pu[outside], outside)
        if self._has_cutoffs:
            fades = np.flatnonzero((self._cutoff > 0) & (piece_pu > self._low))
            factors[:, fades] *= (1 + np.tanh(_CUTOFF_STEEPNESS * (u - self._cutoff)[fades])) / 2
        return factors

    def _outside(self, u: np.ndarray, piece_pu: Floats, rows: Ints) -> np.ndarray:
        above, below, current_at_min = self._curves[4:, :, rows]
        low, width = self._low[rows], np.maximum(self._min[rows] - self._low[rows], 1e-12)
        current = below * low + (current_at_min - below * low) * (u - low) / width
        current = np.where(piece_pu <= low, below * u, current)
        return np.where(piece_pu > self._max[rows], above * u, current) * u
