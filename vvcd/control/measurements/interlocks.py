"""Conditions under which the whole site stands still."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.estimation.meters import Measure, Meters
from vvcd.powerflow.flow import Flow

# A lone voltage reading near one of these, among healthy ones, is a dead meter or a wrong unit.
_METER_FAULTS_PU = ((-0.01, 0.12), (0.545, 0.61))
_UNIT_ERROR = 10  # times the blocking current: no fault is that large at a healthy voltage


class FaultLevels:
    """A fault is a job for protection, not for taps. Values are by meter."""

    def __init__(self, setup: ControlSetup, meters: Meters, nominal: Flow | None) -> None:
        self._limits, self._meters = setup.limits, meters
        branches, nodes = setup.network.branches, setup.network.nodes
        self._amperes_per_unit = nodes.amperes_per_unit[branches.port_node]
        # Some models' ratings are mere defaults, which their own nominal load exceeds.
        normal_a = branches.port_rating_a
        if nominal and not setup.network.enforce_ratings:
            normal_a = np.maximum(normal_a, np.abs(nominal.port_currents) * self._amperes_per_unit)
        self._port_most_a = setup.limits.block_current_ratio * normal_a
        self._metered_ports = np.flatnonzero(np.isin(branches.port_branch, meters.branch))
        self._most_a = np.full(len(meters), np.inf)
        terms = meters.on_currents.tocoo()
        np.minimum.at(self._most_a, terms.row, self._port_most_a[terms.col])

    def check_readings(self, values: Floats) -> None:
        limits, meters = self._limits, self._meters
        voltages = np.flatnonzero(
            (meters.measure == Measure.VOLTAGE) & meters.is_live & np.isfinite(values)
        )
        abnormal = voltages[
            (values[voltages] < limits.block_below_pu) | (values[voltages] > limits.block_above_pu)
        ]
        if len(abnormal):
            element, value = meters.meters[abnormal[0]].element, values[abnormal[0]]
            is_alone = len(abnormal) == 1 and len(voltages) > 1
            if not (is_alone and any(low <= value <= high for low, high in _METER_FAULTS_PU)):
                reading = meters.circuit.network.scale.text(value)
                among = f"{len(abnormal)} of {len(voltages)} voltage readings"
                cause = f"{element} reads {reading}, a fault level ({among})"
                raise Hold(Reason.FAULT_VOLTAGE, cause)
        for row in np.flatnonzero(
            (values > self._most_a) & (values < _UNIT_ERROR * self._most_a)
        ).tolist():
            cause = f"{meters.meters[row].element} reads {values[row]:.0f} A, a fault level"
            raise Hold(Reason.FAULT_CURRENT, cause)

    def check_estimate(self, flow: Flow, growth: float = 1.0) -> None:
        """For branches with power meters only. The currents may have grown by this factor."""
        ports, branches = self._metered_ports, self._meters.circuit.network.branches
        amperes = growth * np.abs(flow.port_currents[ports]) * self._amperes_per_unit[ports]
        for k in np.flatnonzero(amperes > self._port_most_a[ports]):
            name = branches.names[branches.port_branch[ports[k]]]
            raise Hold(Reason.FAULT_CURRENT, f"{name} carries {amperes[k]:.0f} A, a fault level")
