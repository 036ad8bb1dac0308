"""A small model of the whole network: the cost quadratic in the settings, the limits linear.

The costly part, the voltage responses and the Hessian, is kept until the operating point has
moved too far. The gradient and the distances to the limits are always exact.
"""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Bools, Complexes, Floats, Ints
from vvcd.optimization.derivatives import CostDerivatives
from vvcd.optimization.limits import CURRENT_WEIGHT_PU_PER_KVA
from vvcd.optimization.problem import Candidate, Problem
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.jacobian import Jacobian, solve_adjoint
from vvcd.powerflow.sensitivities import DeviceEffects, port_admittance

_STALE_VOLTAGE_PU = 0.025
_STALE_LOADING = 0.15
_PORT_ROW_WEIGHT = 0.01  # a current's row is about as steep as a voltage's of this weight
_WATCHED_LOADING = 0.7  # of its rating; a port below this has no row


@dataclass(frozen=True, eq=False)
class Part:
    """The model of one island, in steps d from the anchor.

    Its value is gradient·d + ½ d·hessian·d + penalty × Σ max(0, excess + slopes·d).
    """

    variables: Ints
    gradient: Floats
    hessian: Floats
    excess_pu: Floats  # weighted
    slopes_pu: Floats  # row, variable; weighted
    weights: Floats  # by row
    largest_slopes_pu: Floats  # of any voltage, by variable


class _Island:
    """The variables and the judged voltages of one island, and the slopes between them."""

    def __init__(self, label: int, variables: Ints, voltages: Ints, all_slopes: Floats) -> None:
        self.label, self.variables, self.voltages = label, variables, voltages
        self.slopes = np.ascontiguousarray(all_slopes[variables][:, voltages].T)
        self._sizes = np.ascontiguousarray(np.abs(self.slopes).T)
        self.largest = self._sizes.max(axis=1, initial=0)

    def reach_pu(self, moves: Floats, one_at_a_time: bool) -> Floats:
        """How far such moves could take each voltage."""
        if one_at_a_time:
            return (moves[:, None] * self._sizes).max(axis=0)
        return moves @ self._sizes


class Linearisation:
    """The response of every voltage to every variable, at one operating point."""

    def __init__(self, problem: Problem, flow: Flow, derivatives: CostDerivatives) -> None:
        self.flow, self._derivatives = flow, derivatives
        controls, judged = problem.controls, problem.limits.judged
        jacobian, effects = Jacobian(flow), DeviceEffects(flow)
        self.responses = jacobian.response(-(controls.mapping @ effects.on_junctions()).toarray())
        self._adjoint = jacobian.adjoint(derivatives.by_voltage(flow)[None])[0]
        self._last = (flow, derivatives.gradient(flow, effects, self._adjoint))
        self.hessian = derivatives.hessian(flow, effects, self._adjoint, self.responses)
        self.voltage_slopes = judged.responses(flow, self.responses)
        self._port_admittance = port_admittance(flow)
        self._port_effects = (effects.on_ports() @ controls.mapping.T).tocsr()
        self._watched: tuple[Ints, Complexes] = (np.zeros(0, int), np.zeros((0, len(controls))))

        self._junction_island, island = controls.islands
        voltage_island = self._junction_island[judged.junction]
        self._islands = [
            _Island(
                label,
                np.flatnonzero(island == label),
                np.flatnonzero(voltage_island == label),
                self.voltage_slopes,
            )
            for label in np.unique(island)
        ]

    def is_stale(self, flow: Flow, voltage_pu: float = _STALE_VOLTAGE_PU) -> bool:
        then, now = self.flow.loading.power_kva, flow.loading.power_kva
        if now is not then and np.abs(now - then).sum() > _STALE_LOADING * np.abs(then).sum():
            return True
        return bool(np.abs(flow.voltages - self.flow.voltages).max() > voltage_pu)

    def predicted_voltages(self, anchor: Candidate, x: Floats) -> Complexes:
        """A start for the power flow at x."""
        moved = np.flatnonzero(x != anchor.x)
        return anchor.flow.voltages + (x - anchor.x)[moved] @ self.responses[moved]

    def gradient(self, flow: Flow) -> Floats:
        """Of the cost, for all variables from one adjoint solve."""
        if flow is not self._last[0]:
            self._adjoint = solve_adjoint(flow, self._derivatives.by_voltage(flow), self._adjoint)
            self._last = (
                flow,
                self._derivatives.gradient(flow, DeviceEffects(flow), self._adjoint),
            )
        return self._last[1]

    def parts(
        self, problem: Problem, anchor: Candidate, reach: Floats, one_at_a_time: bool = False
    ) -> list[Part]:
        """With only the limits that moves of up to `reach` steps could touch."""
        limits, step = problem.limits, problem.step
        gradient = self.gradient(anchor.flow) * step
        excess = limits.voltage_excess_pu(anchor.voltages_pu)
        port_island, port_excess, port_slopes = self._current_rows(problem, anchor.flow)
        parts = []
        for island in self._islands:
            variables, scale = island.variables, step[island.variables]
            if not reach[variables].any():
                continue
            own = np.take(excess, island.voltages, axis=1)
            tier, row = np.nonzero(own > -island.reach_pu(reach[variables] * scale, one_at_a_time))
            weights, ports = limits.weights[tier], port_island == island.label
            rows = island.slopes[row] * (weights * limits.signs[tier])[:, None]
            part = Part(
                variables=variables,
                gradient=gradient[variables],
                hessian=self.hessian[variables][:, variables] * np.outer(scale, scale),
                excess_pu=np.concatenate([own[tier, row] * weights, port_excess[ports]]),
                slopes_pu=np.concatenate([rows, port_slopes[ports][:, variables]]) * scale,
                weights=np.concatenate([weights, np.full(ports.sum(), _PORT_ROW_WEIGHT)]),
                largest_slopes_pu=island.largest * scale,
            )
            parts.append(part)
        return parts

    def _current_rows(self, problem: Problem, flow: Flow) -> tuple[Ints, Floats, Floats]:
        limits, circuit = problem.limits, problem.circuit
        excess_kva = limits.current_excess_kva(flow)
        near: Bools = excess_kva > (_WATCHED_LOADING - 1) * limits.ratings_kva
        ports = limits.rated_ports[near]
        if not np.array_equal(ports, self._watched[0]):
            changes = self._port_admittance[ports] @ self.responses.T
            self._watched = (ports, changes + self._port_effects[ports].toarray())
        currents = flow.port_currents[ports]
        slopes = (self._watched[1] * (currents.conj() / np.abs(currents))[:, None]).real
        # A port at a source belongs to the island at the other end of its branch.
        branches = circuit.network.branches
        first = branches.port_start[branches.port_branch[ports]]
        last = branches.port_start[branches.port_branch[ports] + 1] - 1
        ends = circuit.port_junction[np.array([ports, first, last])].min(axis=0)
        weight = CURRENT_WEIGHT_PU_PER_KVA
        return self._junction_island[ends], weight * excess_kva[near], weight * slopes


class Modeller:
    """Keeps the latest linearisation of one circuit."""

    def __init__(self) -> None:
        self._derivatives: CostDerivatives | None = None
        self._latest: Linearisation | None = None

    def near(
        self, problem: Problem, flow: Flow, voltage_pu: float = _STALE_VOLTAGE_PU
    ) -> Linearisation:
        if self._derivatives is None or self._derivatives.objective != problem.objective:
            self._derivatives = CostDerivatives(problem.controls, problem.objective)
            self._latest = None
        if self._latest is None or self._latest.is_stale(flow, voltage_pu):
            self._latest = Linearisation(problem, flow, self._derivatives)
        return self._latest
