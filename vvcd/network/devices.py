"""What can be moved: a device changes one branch's admittance, or one injection's kvar."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from math import inf, perm, sqrt
from typing import Literal

import numpy as np

from vvcd.arrays import Complexes, Floats, Ints
from vvcd.network.volt_var import VoltVar

Priority = Literal["reactive", "active"]  # which an inverter keeps when both don't fit

_SLOPE_STEP = 1e-3  # of a position


class DeviceKind(StrEnum):
    TAP = "tap"
    CAPACITOR = "capacitor"
    GENERATOR = "generator"


@dataclass(frozen=True)
class ReverseFlow:
    """What a relay does once power flows backward. Its forward setpoint then counts for nothing."""

    mode: Literal["cogeneration", "bidirectional", "neutral"]
    setpoint_pu: float
    band_pu: float
    ldc_ohm: complex = 0j
    threshold_kw: float = 0.0


@dataclass(frozen=True)
class BankControl:
    """A bank's own voltage control."""

    sensed: tuple[int, ...]  # nodes, whose mean it takes
    close_pu: float  # below this
    open_pu: float  # above this


@dataclass(frozen=True)
class Relay:
    """A tap changer's own voltage control. It steps once it has been out of band for its delay."""

    terminal: int  # the regulated one
    sensed: tuple[tuple[int, int, int], ...]  # two nodes, and the port whose current it takes
    setpoint_pu: float
    band_pu: float  # the whole width
    delay_s: float
    ldc_ohm: complex = 0j
    follows_highest: bool = True  # of several sensed voltages; else the lowest
    reverse: ReverseFlow | None = None  # None if it goes on as in forward flow
    unmodelled: tuple[str, ...] = ()  # its other settings that matter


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
    relay: Relay | None = None  # if the model describes one
    bank_control: BankControl | None = None  # likewise

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def neutral(self) -> float:
        """Of a tap: 0 where its positions have signs, and else their middle."""
        return 0.0 if self.low < 0 <= self.high else (self.low + self.high) / 2

    def admittance(self, position: float) -> Complexes:
        """Exact at whole positions, and smooth between them."""
        if position % 1 == 0 and self.low <= position <= self.high:
            return self.admittances[int(position) - self.low]
        counts = np.array([len(self.slopes)])
        (samples,), (weights,) = interpolation(np.array([position - self.low]), counts, 0)
        base = self.admittances[samples[1]]
        values = np.concatenate([self.admittances[samples] - base, self.slopes[samples]])
        return base + np.tensordot(weights, values, 1)


def interpolation(places: Floats, counts: Ints, order: int) -> tuple[Ints, Floats]:
    """A derivative of the polynomial that meets the nearest three values and slopes of a table.

    For each place in a table of so many rows: the three rows, and the six weights.
    A cubic through two won't do: times a regulator's admittance, its error is a real shunt.
    """
    used = np.minimum(counts, 3)
    first = np.clip(np.round(places).astype(int) - 1, 0, counts - used)
    rows = first[:, None] + np.minimum(np.arange(3), used[:, None] - 1)
    weights = np.einsum("dp,dpw->dw", _monomials(places - first, order), _hermite_bases()[used - 1])
    return rows, weights


def _monomials(x: Floats, order: int) -> Floats:
    factors = [perm(power, order) for power in range(6)]
    return factors * x[:, None] ** np.maximum(np.arange(6) - order, 0)


@cache
def _hermite_bases() -> Floats:
    """For tables of one, two and three rows: by power, and value or slope."""
    bases = np.zeros((3, 6, 6))
    for count in (1, 2, 3):
        conditions = np.vstack([_monomials(np.arange(count * 1.0), order) for order in (0, 1)])
        columns = [*range(count), *range(3, 3 + count)]
        bases[count - 1][: 2 * count, columns] = np.linalg.inv(conditions[:, : 2 * count])
    return bases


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
    """An injector whose kvar is set: positive when it produces, shared evenly by its phases.

    While it follows its curve, its setting is what it gives beyond that.
    """

    name: str
    injector: int
    low: float
    high: float
    initial: float
    rated_kva: float = inf
    min_power_factor: float = 0.0  # 0 for no such limit
    label: str = ""
    kind: DeviceKind = DeviceKind.GENERATOR
    priority: Priority | None = None  # None where nothing says, as for a machine
    curve: VoltVar | None = None  # that it follows unless it is told its kvar

    @property
    def may_curtail(self) -> bool:
        """For a limit's sake. A battery's kW stay its owner's."""
        return self.priority == "reactive" and not self.name.startswith("storage.")

    @property
    def span(self) -> float:
        """The width of its kvar range at its widest."""
        return min(self.high, self.rated_kva) - max(self.low, -self.rated_kva)

    def range_kvar(self, active_kw: float) -> tuple[float, float]:
        """What it can give or take, and still produce this power."""
        reach = sqrt(max(self.rated_kva**2 - active_kw**2, 0))
        if self.min_power_factor > 0:
            reach = min(reach, abs(active_kw) * sqrt(1 / self.min_power_factor**2 - 1))
        return min(max(self.low, -reach), reach), max(min(self.high, reach), -reach)


Device = SteppedDevice | Generator
