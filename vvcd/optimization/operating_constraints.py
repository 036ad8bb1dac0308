"""Bounds on figures of the whole site, which rank below its other limits and above saving.

The search knows only `OperatingConstraint`. A new kind is a `Gauge`: a figure and its exact slopes.
"""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Protocol

import numpy as np

from vvcd.arrays import Complexes, Floats, Sparse
from vvcd.network.exchange import ExchangeBand
from vvcd.powerflow.connection import Connection
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

EXCHANGE_KW_PER_KVAR = 1.0  # many times what a kvar saves, and a tenth of an overload's price


class Gauge(Protocol):
    """Hashable, so that its slopes can be kept."""

    @property
    def junction(self) -> int:
        """One in the island of the devices that move it."""

    def read(self, flow: Flow) -> float: ...

    def unit(self, flow: Flow) -> float:
        """What counts as 1 pu of it."""

    def slopes(self, flow: Flow, responses: Complexes, mapping: Sparse) -> Floats:
        """By variable. Each has a row dV in `responses`, and its devices in `mapping`."""


@dataclass(frozen=True)
class OperatingConstraint:
    """sign · gauge ≤ most"""

    gauge: Gauge
    sign: float
    most: float
    price_kw: float  # for each unit beyond
    noise_share: float = 1.0  # of a voltage's noise, in pu of the gauge

    def excess(self, flow: Flow) -> float:
        return self.sign * self.gauge.read(flow) - self.most

    def conceding(self, flow: Flow) -> "OperatingConstraint":
        return replace(self, most=self.most + max(self.excess(flow), 0))


@dataclass(frozen=True)
class Exchange:
    """Q − kvar_per_kw · |P|, as drawn from the grid."""

    connection: Connection
    kvar_per_kw: float = 0.0
    junction: int = 0  # a site with a band is one island

    def read(self, flow: Flow) -> float:
        drawn_kva = self.connection.drawn_kva(flow)
        return drawn_kva.imag - self.kvar_per_kw * abs(drawn_kva.real)

    def unit(self, flow: Flow) -> float:
        return flow.circuit.network.size_kva

    def slopes(self, flow: Flow, responses: Complexes, mapping: Sparse) -> Floats:
        connection = self.connection
        changes = connection.by_voltages(flow, responses) + mapping @ connection.by_settings(flow)
        way = np.sign(connection.drawn_kva(flow).real)
        return changes.imag - self.kvar_per_kw * way * changes.real


@dataclass(frozen=True, eq=False)
class VoltageLevel:
    """A weighted mean of the monitored voltages."""

    monitored: MonitoredVoltages
    weights: Floats

    @property
    def junction(self) -> int:
        return int(self.monitored.junction[self.weights.argmax()])

    def read(self, flow: Flow) -> float:
        return float(self.monitored.magnitudes_pu(flow) @ self.weights)

    def unit(self, flow: Flow) -> float:
        return 1.0

    def slopes(self, flow: Flow, responses: Complexes, mapping: Sparse) -> Floats:
        return self.monitored.responses(flow, responses) @ self.weights


def between(
    gauge: Gauge, low: float, high: float, price_kw: float, noise_share: float = 1.0
) -> tuple[OperatingConstraint, ...]:
    sides = ((1, high), (-1, -low))
    return tuple(
        OperatingConstraint(gauge, *side, price_kw, noise_share)
        for side in sides
        if isfinite(side[1])
    )


def exchange_constraints(
    connection: Connection, band: ExchangeBand, offset_kvar: float = 0.0
) -> tuple[OperatingConstraint, ...]:
    """`offset_kvar` is what the meter reads over the model."""
    low, high = band.min_kvar - offset_kvar, band.max_kvar - offset_kvar
    constraints = between(Exchange(connection), low, high, EXCHANGE_KW_PER_KVAR)
    if (slope := band.kvar_per_kw) is None:
        return constraints
    return constraints + tuple(
        OperatingConstraint(
            Exchange(connection, sign * slope), sign, -sign * offset_kvar, EXCHANGE_KW_PER_KVAR
        )
        for sign in (1, -1)
    )
