"""pandapower's power flow, on its own matrices.

Nearly all of `newtonpf`'s time goes into building Jacobians. So the last one that it built is used
again, until pandapower's own mismatch meets its own tolerance, or shrinks too slowly.
"""

import warnings
from typing import Any

import numpy as np
from pandapower.pypower.makeSbus import _get_Sload
from pandapower.pypower.newtonpf import _evaluate_Fx, newtonpf
from scipy.sparse.linalg import splu

from vvcd.arrays import Complexes
from vvcsim.plants.matrices import Matrices

_MOST_REUSES = 10
_SLOW_RATIO = 0.3  # of a mismatch to the one before


class Newton:
    """For one set of switches."""

    def __init__(self, options: dict) -> None:
        self._options = options
        self._factors: Any = None

    def solve(self, matrices: Matrices, start: Complexes) -> Complexes | None:
        if self._factors and (voltages := self._with_last_jacobian(matrices, start)) is not None:
            return voltages
        buses, power = (matrices.ref, matrices.pv, matrices.pq), self._power(matrices, start)
        with warnings.catch_warnings(action="ignore"):
            voltages, is_solved, _, jacobian, *_ = newtonpf(
                matrices.y_bus, power, start, *buses, matrices.ppci, self._options
            )
        if is_solved and jacobian is not None:
            self._factors = splu(jacobian.tocsc())
        return voltages if is_solved else None

    def _with_last_jacobian(self, matrices: Matrices, voltages: Complexes) -> Complexes | None:
        buses, last = (matrices.ref, matrices.pv, matrices.pq), np.inf
        turning = np.concatenate(buses[1:])
        sizes, angles = np.abs(voltages), np.angle(voltages)
        for _ in range(_MOST_REUSES):
            power = self._power(matrices, voltages)
            mismatch = _evaluate_Fx(matrices.y_bus, voltages, power, *buses)
            if (largest := np.abs(mismatch).max()) < self._options["tolerance_mva"]:
                return voltages
            if not largest < _SLOW_RATIO * last:
                break
            step, last = self._factors.solve(mismatch), largest
            angles[turning] -= step[: len(turning)]
            sizes[matrices.pq] -= step[len(turning) :]
            voltages = sizes * np.exp(1j * angles)
        return None

    def _power(self, matrices: Matrices, voltages: Complexes) -> Complexes:
        """Into each bus. The plants are among its loads."""
        sizes = np.abs(voltages) if self._options["voltage_depend_loads"] else None
        return -_get_Sload(matrices.ppci["bus"], sizes) / matrices.ppci["baseMVA"]
