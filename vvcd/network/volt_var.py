"""An inverter's volt-var curve: its kvar by the mean voltage of its phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats

NOMINAL_REFERENCE_PU = 1.0
REFERENCES_PU = (0.95, 1.05)  # IEEE 1547-2018's range of the reference voltage

# Voltages in pu, and kvar as shares of the rated kVA.
STANDARD_CURVES = {
    "ieee1547-b": ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)),
    "ieee1547-a": ((0.9, 0.25), (1.1, -0.25)),
    "rule21": ((0.92, 0.3), (0.967, 0.0), (1.033, 0.0), (1.07, -0.3)),
    "vde4110": ((0.96, 0.33), (1.04, -0.33)),
}


@dataclass(frozen=True)
class VoltVar:
    """At a reference voltage of 1 pu. It is straight between its points, and flat beyond them."""

    voltages_pu: tuple[float, ...]  # rising
    kvar: tuple[float, ...]  # produced
    is_of_available: bool = False  # it shrinks with the kvar that the plant's kW leave

    @staticmethod
    def of(points: Sequence[Sequence[float]], base_kvar: float) -> "VoltVar":
        """From voltages and shares of that base."""
        voltages_pu, shares = zip(*points, strict=True)
        return VoltVar(tuple(map(float, voltages_pu)), tuple(base_kvar * each for each in shares))

    @property
    def slopes(self) -> Floats:
        """In kvar per pu, between each point and the next."""
        return np.diff(self.kvar) / np.diff(self.voltages_pu)

    def shifted(self, reference_pu: float) -> "VoltVar":
        return replace(self, voltages_pu=tuple(v + reference_pu - 1 for v in self.voltages_pu))

    def voltages_for(self, kvar: float) -> tuple[float, float]:
        """The lowest and highest at which it gives these kvar, or comes nearest to them."""
        ends = np.array(self.kvar[::-1]) + 1e-9 * np.arange(len(self.kvar))
        near = np.clip(kvar, self.kvar[-1], self.kvar[0]) + np.array([1e-6, -1e-6])
        low, high = np.interp(near, ends, self.voltages_pu[::-1], np.inf, -np.inf)
        return float(low), float(high)

    def at(self, voltage_pu: float, reference_pu: float = 1.0) -> float:
        return float(np.interp(voltage_pu - reference_pu + 1, self.voltages_pu, self.kvar))
