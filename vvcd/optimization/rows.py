"""The limits other than voltages, as linear rows of the model. Each class is one kind of limit."""

from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.optimization.limits import PENALTY_KW_PER_PU, Limits
from vvcd.optimization.operating_constraints import Gauge
from vvcd.optimization.parts import families_of
from vvcd.optimization.problem import Problem
from vvcd.optimization.responses import Responses
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.sensitivities import DeviceEffects, port_admittance

_WATCHED_SHARE = 0.7  # of its limit; a current or an unbalance below this has no row
_BACK_OFF_PU = 3e-5  # for a constraint, whose small weight widens the solver's tolerance
_OTHER_DIRECTIONS = np.exp(2j * np.pi * np.arange(1, 12) / 12)


class Rows(NamedTuple):
    """Weighted, so that they compare with voltages."""

    junctions: Ints  # which tell their islands
    headroom_pu: Floats
    sensitivities_pu: Floats  # row, variable
    scales: Floats  # what a pu of the quantity has become; 0 if it isn't in pu
    weight: float = 1.0  # on top of that, for rows that the solver needs in pu


class CurrentRows:
    def __init__(
        self, problem: Problem, flow: Flow, effects: DeviceEffects, responses: Responses
    ) -> None:
        self._mapping, self._flow = problem.controls.mapping, flow
        self._effects, self._responses = effects, responses
        self._ports, self._changes = np.zeros(0, int), np.zeros((0, len(problem.controls)), complex)

    def at(self, limits: Limits, flow: Flow) -> list[Rows]:
        excess_kva = limits.current_excess_kva(flow)
        near = excess_kva > (_WATCHED_SHARE - 1) * limits.ratings_kva
        ports = limits.rated_ports[near]
        if not len(ports):
            return []
        if not np.array_equal(ports, self._ports):
            direct = (self._effects.on_ports()[ports] @ self._mapping.T).toarray()
            self._ports = ports
            self._changes = (
                port_admittance(self._flow)[ports] @ self._responses.by_variable.T + direct
            )
        currents = flow.port_currents[ports]
        sensitivities = (self._changes * (currents.conj() / np.abs(currents))[:, None]).real
        # A port at a source belongs to the island at the other end of its branch.
        branches = flow.circuit.network.branches
        first = branches.port_start[branches.port_branch[ports]]
        last = branches.port_start[branches.port_branch[ports] + 1] - 1
        ends = flow.circuit.port_junction[np.array([ports, first, last])].min(axis=0)
        weight = limits.current_weight
        return [Rows(ends, -weight * excess_kva[near], weight * sensitivities, np.zeros(len(ends)))]


class UnbalanceRows:
    """The limit is a circle in the plane of V₂/V₁, and a row is a tangent to it.

    A bus near the limit has the tangent in its own direction. Since the ratio can also leave the
    circle on any other side, the worst of each family of buses has a whole ring of tangents.
    """

    def __init__(self, problem: Problem, flow: Flow, responses: Responses) -> None:
        self._unbalance = unbalance = problem.limits.monitored.unbalance
        if not unbalance.buses:
            return
        self._changes = unbalance.responses(flow.voltages, responses.by_variable).T
        worst_first = np.argsort(-np.abs(unbalance.ratios(flow.voltages)), kind="stable")
        families = families_of(np.abs(self._changes) * problem.step)[worst_first]
        self._ringed = worst_first[np.unique(families, return_index=True)[1]]

    def at(self, limits: Limits, flow: Flow) -> list[Rows]:
        if not self._unbalance.buses:
            return []
        ratios = self._unbalance.ratios(flow.voltages)
        sizes, directions = np.abs(ratios), np.exp(1j * np.angle(ratios))
        ring = np.repeat(self._ringed, len(_OTHER_DIRECTIONS))
        around = np.outer(directions[self._ringed], _OTHER_DIRECTIONS).ravel()
        rows = []
        for weight, bounds in zip(limits.unbalance_weights, limits.unbalance_bounds, strict=True):
            near = np.flatnonzero(sizes > _WATCHED_SHARE * bounds)
            buses, turns = np.r_[near, ring], np.r_[directions[near], around].conj()
            radii = np.r_[bounds[near], np.maximum(bounds, sizes)[ring]]
            rows.append(
                Rows(
                    self._unbalance.junctions[buses, 0],
                    weight * (radii - (ratios[buses] * turns).real),
                    weight * (self._changes[buses] * turns[:, None]).real,
                    np.full(len(buses), weight),
                )
            )
        return rows


class ConstraintRows:
    def __init__(self, problem: Problem, flow: Flow, responses: Responses) -> None:
        self._mapping, self._flow, self._responses = problem.controls.mapping, flow, responses
        self._slopes: dict[Gauge, Floats] = {}

    def slopes(self, gauge: Gauge) -> Floats:
        """By variable."""
        if gauge not in self._slopes:
            self._slopes[gauge] = gauge.slopes(
                self._flow, self._responses.by_variable, self._mapping
            )
        return self._slopes[gauge]

    def at(self, limits: Limits, flow: Flow) -> list[Rows]:
        return [
            Rows(
                np.array([constraint.gauge.junction]),
                np.array([_backed_off(-constraint.excess(flow) / unit)]),
                constraint.sign * self.slopes(constraint.gauge)[None] / unit,
                np.array([constraint.noise_share]),
                constraint.price_kw * unit / PENALTY_KW_PER_PU,
            )
            for constraint in limits.constraints
            for unit in [constraint.gauge.unit(flow)]
        ]


def _backed_off(headroom_pu: float) -> float:
    """A bound that is met is never asked to be met by more."""
    return max(headroom_pu - _BACK_OFF_PU, 0) if headroom_pu >= 0 else headroom_pu - _BACK_OFF_PU
