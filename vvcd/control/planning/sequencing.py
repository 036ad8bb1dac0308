"""This cycle's steps toward the target, such that no state on the way does harm.

Devices take different times to move, and any of them may fail to. So the steps of one cycle must
be safe in every order and every subset: all their rises together, and all their falls together,
have to fit in the headroom that each voltage and current has.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.control.planning.margins import DEEPENING_PU, headroom_pu
from vvcd.control.planning.noise import NOISE_PU
from vvcd.control.planning.plan import Plan
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.limits import signed
from vvcd.powerflow.flow import Flow

_DEEPENING_SHARE = 0.002  # of its rating, by which an overload may grow
_WORTH_A_DETOUR = 0.05  # of the total violation


@dataclass
class Headroom:
    """How far each voltage may still rise, then fall, and then how far each current may grow."""

    plan: Plan
    left: Floats

    @staticmethod
    def of(plan: Plan) -> "Headroom":
        limits, present = plan.unrestricted.limits, plan.present
        voltage = headroom_pu(limits, present.voltages_pu, plan.switching.margins_pu)
        current = np.maximum(
            -limits.current_excess_kva(present.flow), _DEEPENING_SHARE * limits.ratings_kva
        )
        return Headroom(plan, np.concatenate([voltage.ravel(), current]))

    def up_to(self, bounds_pu: Floats) -> "Headroom":
        """With the voltages free to go as far as these."""
        distance_pu = (bounds_pu - signed(self.plan.present.voltages_pu)).ravel()
        left = np.r_[distance_pu.clip(min=DEEPENING_PU), self.left[len(distance_pu) :]]
        return Headroom(self.plan, left)

    def need(self, flow: Flow) -> Floats:
        """To get there from the present state."""
        limits, present = self.plan.unrestricted.limits, self.plan.present
        rise = limits.voltages_pu(flow) - present.voltages_pu
        growth = limits.current_excess_kva(flow) - limits.current_excess_kva(present.flow)
        return np.maximum(np.concatenate([rise, -rise, growth]), 0)

    def take(self, need: Floats) -> bool:
        if (need > self.left).any():
            return False
        self.left = self.left - need
        return True


@dataclass
class Sequence:
    settings: Floats  # by device, after this cycle's moves
    order: list[int] = field(default_factory=list)  # the stepped devices that move
    unsafe: list[int] = field(default_factory=list)  # variables whose step must wait for others
    excursion_pu: float = 0.0  # on a detour: the most by which these steps make a voltage worse


class Sequencer:
    def __init__(self, model: TopologyModel, plan: Plan) -> None:
        self._model, self._plan = model, plan
        self._problem, self._present = plan.problem, plan.present.flow
        self._controls, self._headroom = model.controls, Headroom.of(plan)
        self._flows: dict[bytes, Flow | None] = {}

    def sequence(
        self,
        ready: list[int],
        unconfirmed: Floats,
        kvar_low: Floats,
        kvar_high: Floats,
    ) -> Sequence:
        """`ready` are the stepped variables that may move now. The arrays are by device: the
        moves that may turn out not to be made, and each generator's reach in this cycle."""
        for k in np.flatnonzero(unconfirmed).tolist():
            if flow := self._flow_with({k: self._present.settings[k] - unconfirmed[k]}):
                self._headroom.left = np.maximum(self._headroom.left - self._headroom.need(flow), 0)
        steps = {variable: self._next_step(variable) for variable in ready}
        by_use = sorted(steps, key=lambda variable: self._value_kw(steps[variable]))
        chosen = self._safe_steps({v: steps[v] for v in by_use}, self._headroom)
        is_fixed = (kvar_low == kvar_high).all() and (kvar_low == self._present.settings).all()
        aim = None
        if chosen.unsafe and not chosen.order and not is_fixed:
            aim = self._preparation([steps[v] for v in chosen.unsafe])
        # On a sequence, harmless steps that lead nowhere by themselves mustn't hold the others up.
        is_stalled = chosen.unsafe and (self._plan.is_in_sequence or not chosen.order)
        if is_stalled and aim is None and not unconfirmed.any():
            detour = self._detour(steps)
            if detour and not set(detour.order) <= set(chosen.order):
                return detour
        if is_fixed:
            return chosen
        if aim is None:
            aim = self._best_kvar(chosen.settings)
        safe = self._safe_kvar(np.clip(aim, kvar_low, kvar_high), self._headroom)
        generators = self._controls.leads[~self._controls.is_stepped]
        chosen.settings[generators] = safe[generators]
        return chosen

    def fits_after(self, changes: Floats, variable: int) -> bool:
        """Whether its next step is safe on top of these changes, which are by device."""
        moved = {k: each + changes[k] for k, each in self._next_step(variable).items()}
        flow = self._flow_with(dict(enumerate(self._present.settings + changes)) | moved)
        return flow is not None and bool((self._headroom.need(flow) <= self._headroom.left).all())

    def take_headroom(self, k: int, change: float) -> bool:
        """For one more change of a setting, if it fits."""
        flow = self._flow_with({k: self._present.settings[k] + change})
        return flow is not None and self._headroom.take(self._headroom.need(flow))

    def flow_after(self, changes: dict[int, float]) -> Flow:
        """With these settings; the present one, if that has no solution."""
        return (self._flow_with(changes) if changes else None) or self._present

    def _safe_steps(self, steps: dict[int, dict[int, float]], headroom: Headroom) -> Sequence:
        """In their order, for as long as there is headroom."""
        chosen = Sequence(self._present.settings.copy())
        for variable, step in steps.items():
            flow = self._flow_with(step)
            if flow and headroom.take(headroom.need(flow)):
                chosen.settings[list(step)] = list(step.values())
                chosen.order += step
            else:
                chosen.unsafe.append(variable)
        return chosen

    def _detour(self, steps: dict[int, dict[int, float]]) -> Sequence | None:
        """Its next steps, if it leads to clearly less violation."""
        plan, limits, switching = self._plan, self._plan.unrestricted.limits, self._plan.switching
        was_pu, then_pu = (
            limits.total_violation_pu(each.voltages_pu) for each in (plan.present, plan.target)
        )
        is_worth_it = was_pu - then_pu > max(_WORTH_A_DETOUR * was_pu, NOISE_PU)
        is_halfway = (signed(plan.present.voltages_pu) > switching.safe_pu).any()
        if not (switching.may_detour and (is_halfway or is_worth_it)):
            return None
        switching_sequence = switching.sequence_to(plan.target)
        headroom = self._headroom.up_to(switching.safe_pu + switching_sequence.beyond_pu)
        first = {v: steps[v] for v in takewhile(steps.__contains__, switching_sequence.order)}
        chosen = self._safe_steps(first, headroom)
        chosen.unsafe = [v for v, step in steps.items() if step.keys().isdisjoint(chosen.order)]
        spare_pu = float(headroom.left[: switching.safe_pu.size].min())
        chosen.excursion_pu = max(switching_sequence.beyond_pu - spare_pu, 0) + DEEPENING_PU
        return chosen

    def _next_step(self, variable: int) -> dict[int, float]:
        """One step for each member of a group; but those that lag catch up first."""
        controls, members = self._controls, self._controls.groups[variable]
        gaps = (self._plan.target.flow.settings - self._present.settings)[members]
        distances = np.abs(gaps / controls.gain[controls.variable == variable])
        return {
            k: self._present.settings[k] + np.sign(gap)
            for k, gap, distance in zip(members, gaps, distances, strict=True)
            if gap and distance > distances.max() - 0.5
        }

    def _best_kvar(self, settings: Floats) -> Floats:
        """Settings with the generators at their best for these positions."""
        plan, controls = self._plan, self._controls
        stepped = controls.leads[controls.is_stepped]
        for known in (plan.tuned.flow.settings, plan.target.flow.settings):
            if controls.is_stepped.all() or np.array_equal(known[stepped], settings[stepped]):
                return known
        x = np.where(controls.is_stepped, settings[controls.leads], plan.tuned.x)
        start = self._problem.attempt(x, plan.tuned.flow)
        best = self._model.search.refine(self._problem, start) if start else plan.tuned
        return best.flow.settings

    def _preparation(self, steps: list[dict[int, float]]) -> Floats | None:
        """Kvar that would make one of these steps safe, if the generators can get there safely."""
        if self._controls.is_stepped.all():
            return None
        for step in steps:
            settings = self._present.settings.copy()
            settings[list(step)] = list(step.values())
            headroom = Headroom.of(self._plan)
            whole_headroom, aim = headroom.left, self._best_kvar(settings)
            prepared = self._safe_kvar(aim, headroom)
            after = self._flow_with(dict(enumerate(prepared)) | step)
            if after and (headroom.need(after) <= whole_headroom).all() and self._may_go_to(aim):
                return aim
        return None

    def _may_go_to(self, aim: Floats) -> bool:
        """A saving is not worth leaving a constraint for; and the next cycle would turn back."""
        plan, generators = self._plan, self._controls.leads[~self._controls.is_stepped]
        if plan.steps_correct or not self._problem.limits.constraints:
            return True
        flow, shortfall_pu = (
            self._flow_with({k: aim[k] for k in generators}),
            self._problem.limits.shortfall_pu,
        )
        return flow is not None and shortfall_pu(flow) <= shortfall_pu(self._present)

    def _safe_kvar(self, aim: Floats, headroom: Headroom) -> Floats:
        """The present settings, with each generator as far toward its aim as there is headroom."""
        controls, settings = self._controls, self._present.settings.copy()
        changes = np.where(controls.is_stepped, 0, (aim - settings)[controls.leads])
        if not changes.any():
            return settings
        sensitivities = self._model.search.modeller.near(
            self._problem, self._present
        ).voltage_sensitivities
        changes[self._trifling(changes, sensitivities)] = 0
        left = headroom.left[: 2 * sensitivities.shape[1]].copy()
        for variable in np.argsort(-np.abs(changes))[: np.count_nonzero(changes)]:
            rise = (
                1.05 * changes[variable] * sensitivities[variable]
            )  # the sensitivities may be a little stale
            need = np.maximum(np.r_[rise, -rise], 0)
            fits = left / np.maximum(need, 1e-12)
            share = float(fits.min(where=need > 1e-12, initial=1))
            changes[variable] *= share
            left = np.maximum(left - share * need, 0)
        for share in (1.0, 0.5, 0.25):  # the true power flow decides, with the currents too
            moved = {
                int(controls.leads[v]): settings[controls.leads[v]] + share * changes[v]
                for v in np.flatnonzero(changes)
            }
            flow = self._flow_with(moved)
            if flow and headroom.take(headroom.need(flow)):
                return flow.settings
        return settings

    def _trifling(self, changes: Floats, sensitivities: Floats) -> Ints:
        """The variables whose changes, all together, do less than the meters could tell."""
        model = self._model.search.modeller.near(self._problem, self._present)
        gains_kw = np.abs(model.gradient(self._present) * changes)
        for constraint in self._problem.limits.constraints:
            if constraint.excess(self._present) > 0:
                gains_kw += constraint.price_kw * np.abs(
                    model.constraints.slopes(constraint.gauge) * changes
                )
        moved = np.flatnonzero(changes * ~self._plan.must_yield)
        shifts_pu = np.abs(changes[moved, None] * sensitivities[moved])
        least_kw = max(self._model.search.least_gain_share * self._present.loss_kw, 1e-9)
        order = np.argsort(np.maximum(shifts_pu.max(axis=1) / NOISE_PU, gains_kw[moved] / least_kw))
        is_slight = shifts_pu[order].cumsum(axis=0).max(axis=1) < NOISE_PU
        return moved[order[is_slight & (gains_kw[moved][order].cumsum() < least_kw / 2)]]

    def _flow_with(self, changes: dict[int, float]) -> Flow | None:
        start, settings = self._present, self._present.settings.copy()
        settings[list(changes)] = list(changes.values())
        if (key := settings.tobytes()) not in self._flows:
            self._flows[key] = None
            with suppress(ConvergenceError):
                self._flows[key] = self._model.circuit.solve(settings, start.loading, start, 1e-6)
        return self._flows[key]

    def _value_kw(self, step: dict[int, float]) -> float:
        flow = self._flow_with(step)
        return self._problem.judge(self._problem.origin, flow).value_kw if flow else np.inf
