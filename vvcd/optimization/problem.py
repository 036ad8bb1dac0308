"""The Volt/VAr problem, the paper's (8)–(13) with the penalties of (16):

minimise    loss, or power drawn
          + the kW that inverters give up for their kvar
          + penalty × (voltages and currents beyond their limits)
          + the cost of each step away from the present settings
over        taps, banks and generators' kvar, within their ranges
such that   the power flow holds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from vvcd.arrays import Bools, Complexes, Floats
from vvcd.errors import ConvergenceError
from vvcd.optimization.controls import Controls, device_ranges
from vvcd.optimization.limits import PENALTY_KW_PER_PU, Limits
from vvcd.powerflow.circuit import TOLERANCE_PU, Circuit
from vvcd.powerflow.flow import Flow, Loading

Objective = Literal["loss", "energy"]

_STEPS_PER_KVAR_RANGE = 12  # where descent moves a generator whose kvar is continuous


def cost_of_moving(prices: Floats, steps: Floats) -> Floats:
    return np.maximum(prices[0] * steps, -prices[1] * steps)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Settings, with their true power flow."""

    x: Floats
    flow: Flow
    voltages_pu: Floats
    cost_kw: float  # loss, or power drawn; and curtailment
    violation_pu: float
    value_kw: float  # all terms

    @property
    def noise_kw(self) -> float:
        """A smaller gain may be the power flow's rounding."""
        return 1e-7 * abs(self.cost_kw) + 1e-9 * abs(self.value_kw) + 1e-9

    def beats(self, other: "Candidate") -> bool:
        return self.value_kw < other.value_kw - other.noise_kw


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays follow the controls' variables. One whose range is a point leaves its devices be."""

    controls: Controls
    limits: Limits
    loading: Loading
    present: Floats  # by device
    objective: Objective
    low: Floats
    high: Floats
    step: Floats
    is_discrete: Bools
    move_cost_kw: Floats  # per step: a row for up, and one for down

    @staticmethod
    def of(
        controls: Controls,
        limits: Limits,
        loading: Loading | None = None,
        present: Floats | None = None,
        objective: Objective = "loss",
        q_step_kvar: float | None = None,
    ) -> "Problem":
        """With every device free over its whole range, at no cost; but plants keep their curves."""
        network = controls.circuit.network
        loading = loading or Loading.of(network)
        low, high = controls.ranges(*device_ranges(controls.circuit, loading))
        kvar_step = q_step_kvar or np.maximum(controls.spans, 1e-3) / _STEPS_PER_KVAR_RANGE
        problem = Problem(
            controls=controls,
            limits=limits,
            loading=loading,
            present=network.initial_settings() if present is None else present,
            objective=objective,
            low=low,
            high=high,
            step=np.where(controls.is_stepped, 1.0, kvar_step),
            is_discrete=controls.is_stepped | bool(q_step_kvar),
            move_cost_kw=np.zeros((2, len(controls))),
        )
        return problem.within(low, high).holding(
            np.isin(controls.leads, [k for k, _ in loading.curves])
        )

    @property
    def circuit(self) -> Circuit:
        return self.controls.circuit

    @cached_property
    def origin(self) -> Floats:
        """The variables' present values."""
        return self.present[self.controls.leads]

    def within(self, low: Floats, high: Floats) -> "Problem":
        """With narrower ranges. A variable that is left with none stays where it is."""
        low, high = np.maximum(low, self.low), np.minimum(high, self.high)
        grid_low = self._zero + self.step * np.ceil((low - self._zero) / self.step - 1e-9)
        grid_high = self._zero + self.step * np.floor((high - self._zero) / self.step + 1e-9)
        on_grid = self.is_discrete & (grid_low <= grid_high)
        narrow = self.is_discrete & ~on_grid & (low <= high)  # no grid point fits: take the nearest
        nearest = np.clip(self.origin, low, np.maximum(low, high))
        low = np.where(on_grid, np.maximum(grid_low, low), np.where(narrow, nearest, low))
        high = np.where(on_grid, np.minimum(grid_high, high), np.where(narrow, nearest, high))
        empty = low > high
        return replace(
            self, low=np.where(empty, self.origin, low), high=np.where(empty, self.origin, high)
        )

    def holding(self, held: Bools) -> "Problem":
        """With these variables' devices left exactly where they are."""
        if not held.any():
            return self
        low, high = np.where(held, self.origin, self.low), np.where(held, self.origin, self.high)
        return replace(self, low=low, high=high)

    def grid_steps(self, x: Floats) -> Floats:
        """Whole numbers where a discrete variable is on its grid."""
        return (x - self._zero) / self.step

    def rounded(self, x: Floats) -> Floats:
        on_grid = self._zero + self.step * np.round(self.grid_steps(x))
        return np.clip(np.where(self.is_discrete, on_grid, x), self.low, self.high)

    def settings_at(self, x: Floats) -> Floats:
        settings, members = self.present.copy(), self.controls.members
        settings[members] = np.where(
            self._is_held, self.present[members], self.controls.member_settings(x)
        )
        return settings

    def evaluate(
        self, x: Floats, start: Flow | Complexes | None = None, tolerance_pu: float = TOLERANCE_PU
    ) -> Candidate:
        return self.judge(
            x, self.circuit.solve(self.settings_at(x), self.loading, start, tolerance_pu)
        )

    def attempt(
        self, x: Floats, start: Flow | Complexes | None = None, tolerance_pu: float = TOLERANCE_PU
    ) -> Candidate | None:
        """None for settings at which the network collapses, or finds no rest."""
        try:
            candidate = self.evaluate(x, start, tolerance_pu)
        except ConvergenceError:
            return None
        return None if candidate.flow.is_on_a_jump else candidate

    def nearest_allowed(self, present: Candidate) -> Candidate:
        """The present settings, brought into range, onto the grid, and into step in each group."""
        x = self.rounded(self.origin)
        if np.array_equal(self.settings_at(x), present.flow.settings):
            return self.judge(x, present.flow)
        return self.evaluate(x, present.flow)

    def judge(self, x: Floats, flow: Flow) -> Candidate:
        voltages_pu = self.limits.voltages_pu(flow)
        cost_kw = flow.loss_kw if self.objective == "loss" else flow.drawn_kw
        cost_kw += flow.curtailed_kw
        violation_pu = self.limits.violation_pu(flow, voltages_pu)
        moves_kw = float(cost_of_moving(self.move_cost_kw, (x - self.origin) / self.step).sum())
        value_kw = cost_kw + PENALTY_KW_PER_PU * violation_pu + moves_kw
        return Candidate(x, flow, voltages_pu, cost_kw, violation_pu, value_kw)

    @cached_property
    def _zero(self) -> Floats:
        """A generator's grid runs through its present kvar."""
        return np.where(self.controls.is_stepped, 0.0, self.origin)

    @cached_property
    def _is_held(self) -> Bools:
        return ((self.low == self.origin) & (self.high == self.origin))[self.controls.variable]
