"""The cones P² + Q² ≤ u·ℓ of (53), as tangent planes that are added where a solution needs them.

Every plane holds on the whole cone, so the program is a relaxation however few of them it has.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints
from vvcd.optimization.relaxation.program import Program

_TOLERANCE = 5e-5  # of the power that the impedances take; it may go missing
_SMALLEST_SHORTFALL = 1e-6  # of ℓ; the solver would not notice a plane that cut off less


@dataclass(frozen=True)
class Cone:
    """The columns of an arm's P, Q, ℓ and u."""

    active: int
    reactive: int
    current: int
    voltage: int
    impedance: float  # magnitude
    seed: complex  # S/u in a true power flow


class Cones:
    def __init__(self, program: Program, cones: list[Cone]) -> None:
        self._program = program
        columns = [(cone.active, cone.reactive, cone.current, cone.voltage) for cone in cones]
        self._columns = np.array(columns, int).reshape(-1, 4)
        self._impedances = np.array([cone.impedance for cone in cones], float)
        self._add_planes(np.arange(len(cones)), np.array([cone.seed for cone in cones], complex))

    def cut_off(self, values: Floats) -> bool:
        """Adds planes that exclude this solution, unless it is as good as inside the cones."""
        active, reactive, current, voltage = values[self._columns.T]
        needed = (active**2 + reactive**2) / voltage
        missing = self._impedances * (needed - current) * (needed - current > _SMALLEST_SHORTFALL)
        allowed = _TOLERANCE * (self._impedances @ needed)
        if missing.sum() <= allowed:
            return False
        order = np.argsort(missing)
        worst = order[np.cumsum(missing[order]) > allowed / 2]
        self._add_planes(worst, ((active + 1j * reactive) / voltage)[worst])
        return True

    def _add_planes(self, cones: Ints, at: Complexes) -> None:
        """ℓ ≥ 2·Re(conj(at)·S) − |at|²·u, which touches where S/u = at."""
        count = len(cones)
        values = np.c_[-2 * at.real, -2 * at.imag, np.ones(count), np.abs(at) ** 2]
        entries = values.ravel(), self._columns[cones].ravel(), 4 * np.arange(count + 1)
        planes = sparse.csr_array(entries, shape=(count, self._program.columns))
        self._program.add_rows(planes, np.zeros(count), np.full(count, np.inf))
