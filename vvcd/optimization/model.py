"""A small model of the whole network: the cost quadratic in the settings, the limits linear.

The costly part, the voltage responses and the Hessian, is kept until the operating point has
moved too far. The gradient and the distances to the limits are always exact.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from vvcd.arrays import Bools, Complexes, Floats
from vvcd.errors import ConvergenceError
from vvcd.optimization.derivatives import CostDerivatives
from vvcd.optimization.parts import Island, Part
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.responses import Responses
from vvcd.optimization.rows import ConstraintRows, CurrentRows, Rows, UnbalanceRows
from vvcd.powerflow.flow import Flow, OperatingPoint
from vvcd.powerflow.jacobian import Jacobian, solve_adjoint
from vvcd.powerflow.sensitivities import DeviceEffects

_STALE_VOLTAGE_PU = 0.025
_SAME_POINT_PU = 5e-4  # this near, the Hessian gives the gradient's change
_STALE_LOADING = 0.15
_FAMILIES_OF_ROWS = 4


class Linearisation:
    """The response of every voltage to every variable, at one operating point."""

    def __init__(self, problem: Problem, flow: Flow, derivatives: CostDerivatives) -> None:
        self.flow, self._derivatives = flow, derivatives
        controls, monitored = problem.controls, problem.limits.monitored
        self._leads = controls.leads
        jacobian, effects = Jacobian(flow), DeviceEffects(flow)
        self.responses = Responses(controls, jacobian, effects)
        self._adjoint = jacobian.adjoint(derivatives.by_voltage(flow)[None])[0]
        self._last = (flow, derivatives.gradient(flow, effects, self._adjoint))
        self.hessian = derivatives.hessian(flow, effects, self._adjoint, self.responses)
        packed_pu = monitored.responses(flow, self.responses.packed)
        voltage_labels = controls.islands[0][monitored.junction]
        self._by_island = [
            (island, voltages, packed_pu[: len(island.variables), voltages])
            for island in self.responses.islands
            for voltages in [np.flatnonzero(voltage_labels == island.label)]
        ]
        self._shape = (len(controls), len(voltage_labels))
        self.constraints = ConstraintRows(problem, flow, self.responses)
        self._other_limits = (
            CurrentRows(problem, flow, effects, self.responses),
            UnbalanceRows(problem, flow, self.responses),
            self.constraints,
        )
        self._islands: tuple[Floats, list[Island]] = (np.zeros(0), [])

    @cached_property
    def voltage_sensitivities(self) -> Floats:
        """By variable and monitored voltage."""
        sensitivities = np.zeros(self._shape)
        for island, voltages, own in self._by_island:
            sensitivities[np.ix_(island.variables, voltages)] = own
        return sensitivities

    def is_stale(self, flow: Flow, voltage_pu: float = _STALE_VOLTAGE_PU) -> bool:
        then, now = self.flow.loading.power_kva, flow.loading.power_kva
        if flow.has_other_slopes(self.flow):
            return True
        if now is not then and np.abs(now - then).sum() > _STALE_LOADING * np.abs(then).sum():
            return True
        return bool(np.abs(flow.voltages - self.flow.voltages).max() > voltage_pu)

    def predicted_voltages(self, anchor: Candidate, x: Floats) -> Complexes:
        """A start for the power flow at x."""
        return anchor.flow.voltages + self.responses.to(x - anchor.x)

    def gradient(self, flow: Flow) -> Floats:
        """Of the cost, for all variables from one adjoint solve."""
        last, gradient = self._last
        is_same_load = flow.loading is last.loading
        if is_same_load and np.abs(flow.voltages - last.voltages).max() < _SAME_POINT_PU:
            return gradient + self.hessian @ (flow.settings - last.settings)[self._leads]
        self._adjoint = solve_adjoint(flow, self._derivatives.by_voltage(flow), self._adjoint)
        self._last = (flow, self._derivatives.gradient(flow, DeviceEffects(flow), self._adjoint))
        return self._last[1]

    def parts(self, problem: Problem, anchor: Candidate, may_move: Bools) -> list[Part]:
        """For the islands in which anything may move."""
        limits, step = problem.limits, problem.step
        gradient = self.gradient(anchor.flow) * step
        headroom_pu = -limits.voltage_excess_pu(anchor.voltages_pu)
        others = [rows for each in self._other_limits for rows in each.at(limits, anchor.flow)]
        parts = []
        for island in self._islands_of(problem):
            own = island.variables
            if not may_move[own].any():
                continue
            part = Part(
                island,
                gradient[own],
                limits.signs,
                limits.voltage_weights.take(island.voltages, 1),
                headroom_pu.take(island.voltages, 1),
                island.sensitivities_pu,
                island.families,
                np.ones(len(island.voltages)),
            )
            for rows in others:
                part = _with_rows(part, rows, problem)
            parts.append(part)
        return parts

    def _islands_of(self, problem: Problem) -> list[Island]:
        if not np.array_equal(problem.step, self._islands[0]):
            islands = []
            for (label, own, *_), voltages, per_unit in self._by_island:
                step = problem.step[own]
                sensitivities = np.ascontiguousarray(per_unit.T * step)
                hessian = self.hessian[np.ix_(own, own)] * np.outer(step, step)
                islands.append(Island(label, own, voltages, sensitivities, hessian))
            self._islands = (problem.step, islands)
        return self._islands[1]


def _with_rows(part: Part, rows: Rows, problem: Problem) -> Part:
    """With those of its own island, in the first tier."""
    own = np.flatnonzero(problem.controls.islands[0][rows.junctions] == part.island.label)
    if not len(own):
        return part
    headroom_pu = np.full((len(part.headroom_pu), len(own)), np.inf)
    headroom_pu[0] = rows.headroom_pu[own]
    sensitivities_pu = (rows.sensitivities_pu[own] * problem.step)[:, part.variables]
    families = part.families.max(initial=0) + 1 + own % _FAMILIES_OF_ROWS
    return replace(
        part,
        weights=np.hstack([part.weights, np.full_like(headroom_pu, rows.weight)]),
        headroom_pu=np.hstack([part.headroom_pu, headroom_pu]),
        sensitivities_pu=np.vstack([part.sensitivities_pu, sensitivities_pu]),
        families=np.r_[part.families, families],
        scales=np.r_[part.scales, rows.scales[own]],
    )


class Modeller:
    """Keeps one circuit's last two linearisations: the present state's, and a far target's."""

    def __init__(self) -> None:
        self._derivatives: CostDerivatives | None = None
        self._kept: list[Linearisation] = []  # the last used first

    @property
    def points(self) -> tuple[OperatingPoint, ...]:
        return tuple(each.flow.point for each in self._kept)

    def restore(self, problem: Problem, points: Sequence[OperatingPoint]) -> None:
        """To where it was when it had these `points`, so that a search takes the same way."""
        derivatives, kept, self._kept = self._derivatives_of(problem), self._kept, []
        for point in points:
            with suppress(ConvergenceError):
                found = next((each for each in kept if point.is_of(each.flow)), None)
                self._kept.append(
                    found or Linearisation(problem, problem.circuit.revisit(point), derivatives)
                )

    def near(
        self, problem: Problem, flow: Flow, voltage_pu: float = _STALE_VOLTAGE_PU
    ) -> Linearisation:
        derivatives = self._derivatives_of(problem)
        found = next((each for each in self._kept if not each.is_stale(flow, voltage_pu)), None)
        self._kept = [each for each in self._kept if each is not found][:1]
        self._kept.insert(0, found or Linearisation(problem, flow, derivatives))
        return self._kept[0]

    def _derivatives_of(self, problem: Problem) -> CostDerivatives:
        if self._derivatives is None or self._derivatives.objective != problem.objective:
            self._derivatives, self._kept = CostDerivatives(problem.controls, problem.objective), []
        return self._derivatives
