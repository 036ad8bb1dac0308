"""What can be moved: a device changes one branch's admittance, or one injection's kvar."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from math import floor, inf, sqrt

import numpy as np

from vvcd.arrays import Complexes

_SLOPE_STEP = 1e-3  # of a position


class DeviceKind(StrEnum):
    TAP = "tap"
    CAPACITOR = "capacitor"
    GENERATOR = "generator"


@dataclass(frozen=True, eq=False)
class SteppedDevice:
    """A tap changer or a bank: the primitive admittance of a branch, at each whole position."""

    name: str
    kind: DeviceKind
    branch: int
    low: int
    high: int
    initial: float
    admittances: Complexes  # position - low, port, port
    slopes: Complexes  # their derivatives by position
    label: str = ""

    @property
    def span(self) -> float:
        return self.high - self.low

    def admittance(self, position: float) -> Complexes:
        """Exact at whole positions; between them, the cubic that meets values and slopes."""
        k, s = self._segment(position)
        if s in (0, 1):
            return self.admittances[k + int(s)]
        rise, start, end = self.admittances[k + 1] - self.admittances[k], *self.slopes[k : k + 2]
        bend = s * s * (3 - 2 * s) * rise + s * (1 - s) * ((1 - s) * start - s * end)
        return self.admittances[k] + bend

    def slope(self, position: float) -> Complexes:
        k, s = self._segment(position)
        if s in (0, 1):
            return self.slopes[k + int(s)]
        rise, start, end = self.admittances[k + 1] - self.admittances[k], *self.slopes[k : k + 2]
        return 6 * s * (1 - s) * rise + (1 - s) * (1 - 3 * s) * start + s * (3 * s - 2) * end

    def curvature(self, position: float) -> Complexes:
        """The second derivative of the same cubic."""
        k, s = self._segment(position)
        rise, start, end = self.admittances[k + 1] - self.admittances[k], *self.slopes[k : k + 2]
        return (6 - 12 * s) * rise + (6 * s - 4) * start + (6 * s - 2) * end

    def _segment(self, position: float) -> tuple[int, float]:
        k = min(max(floor(position) - self.low, 0), self.high - self.low - 1)
        return k, position - self.low - k


def tabulate(
    admittance_at: Callable[[float], Complexes], low: int, high: int
) -> tuple[Complexes, Complexes]:
    """A stepped device's two tables, from its admittance at any real position."""
    positions = range(low, high + 1)
    rises = [admittance_at(p + _SLOPE_STEP) - admittance_at(p - _SLOPE_STEP) for p in positions]
    values = np.array([admittance_at(float(p)) for p in positions], complex)
    return values, np.array(rises, complex) / (2 * _SLOPE_STEP)


@dataclass(frozen=True, eq=False)
class Generator:
    """An injector whose kvar is set: positive when it produces, shared evenly by its phases."""

    name: str
    injector: int
    low: float
    high: float
    initial: float
    rated_kva: float = inf
    min_power_factor: float = 0.0  # 0 for no such limit
    label: str = ""
    kind: DeviceKind = DeviceKind.GENERATOR

    @property
    def span(self) -> float:
        """The width of its kvar range at its widest."""
        return min(self.high, self.rated_kva) - max(self.low, -self.rated_kva)

    def range_kvar(self, active_kw: float) -> tuple[float, float]:
        """What it can give or take while it produces this power."""
        reach = sqrt(max(self.rated_kva**2 - active_kw**2, 0))
        if self.min_power_factor > 0:
            reach = min(reach, abs(active_kw) * sqrt(1 / self.min_power_factor**2 - 1))
        return min(max(self.low, -reach), reach), max(min(self.high, reach), -reach)


Device = SteppedDevice | Generator
