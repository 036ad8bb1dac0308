"""Voltage and current limits, and how far an operating point exceeds them."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

PENALTY_KW_PER_PU = 1e7  # the paper's 100, on 100 MVA
CURRENT_WEIGHT_PU_PER_KVA = 1e-6  # 10 kW per kVA: above any loss, below any voltage violation

# A margin is held in two softer tiers. Where it can't be kept everywhere, the nodes share the
# shortfall, and none is pushed over its true limit for the sake of the others' margins.
HALF_MARGIN_WEIGHT, MARGIN_WEIGHT = 0.03, 0.003


@dataclass(frozen=True, eq=False)
class Limits:
    """Each voltage has a row of bounds per tier and side: sign · voltage ≤ bound."""

    monitored: MonitoredVoltages
    signs: Floats
    weights: Floats
    bounds_pu: Floats  # tier and side, monitored voltage
    offsets_pu: Floats  # what the meters say that the model's voltages lack
    rated_ports: Ints
    ratings_kva: Floats

    @staticmethod
    def of(circuit: Circuit) -> "Limits":
        network, monitored = circuit.network, MonitoredVoltages(circuit)
        branches = network.branches
        rated = np.isfinite(branches.port_rating_a) & (circuit.port_junction != circuit.size - 1)
        ports = np.flatnonzero(rated & network.enforce_ratings)
        per_unit = network.nodes.amperes_per_unit[branches.port_node[ports]]
        return Limits(
            monitored=monitored,
            signs=np.array([1.0, -1.0]),
            weights=np.ones(2),
            bounds_pu=np.where(monitored.is_given, np.inf, [monitored.max_pu, -monitored.min_pu]),
            offsets_pu=np.zeros(len(monitored.nodes)),
            rated_ports=ports,
            ratings_kva=branches.port_rating_a[ports] / per_unit,
        )

    def with_tier(self, weight: float, bounds_pu: Floats) -> "Limits":
        """With one more pair of rows: the upper bounds, and the lower ones negated."""
        return replace(
            self,
            signs=np.r_[self.signs, 1.0, -1.0],
            weights=np.r_[self.weights, weight, weight],
            bounds_pu=np.vstack([self.bounds_pu, bounds_pu]),
        )

    def with_margin(self, margin_pu: float) -> "Limits":
        if not margin_pu:
            return self
        half = self.with_tier(HALF_MARGIN_WEIGHT, self.inset(margin_pu / 2))
        return half.with_tier(MARGIN_WEIGHT, self.inset(margin_pu))

    def inset(self, distance_pu: Floats | float) -> Floats:
        """The true limits, drawn in by this much but never so far that they meet."""
        band_pu = self.monitored.max_pu - self.monitored.min_pu
        return self.bounds_pu[:2] - np.minimum(distance_pu, 0.4 * band_pu)

    def voltages_pu(self, flow: Flow) -> Floats:
        return self.monitored.magnitudes_pu(flow) + self.offsets_pu

    def voltage_excess_pu(self, voltages_pu: Floats) -> Floats:
        """By row and voltage; negative within the bound."""
        return np.outer(self.signs, voltages_pu) - self.bounds_pu

    def current_excess_kva(self, flow: Flow) -> Floats:
        return np.abs(flow.port_currents[self.rated_ports]) - self.ratings_kva

    def violation_pu(self, flow: Flow, voltages_pu: Floats) -> float:
        """The weighted sum that the penalty prices."""
        voltage = self.weights @ np.maximum(self.voltage_excess_pu(voltages_pu), 0).sum(axis=1)
        current = np.maximum(self.current_excess_kva(flow), 0).sum()
        return float(voltage + CURRENT_WEIGHT_PU_PER_KVA * current)
