"""This cycle's steps toward the target, such that no state on the way does harm.

Devices take different times to move, and any of them may fail to. So the steps of one cycle must
be safe in every order and every subset: all their rises together, and all their falls together,
have to fit in the room that each voltage and current has.
"""

from dataclasses import dataclass, field

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.planning import DEEPENING_PU, Plan
from vvcd.control.scene import Scene
from vvcd.errors import ConvergenceError
from vvcd.powerflow.flow import Flow

_SAFE_DEVIATIONS = 2.0
_DEEPENING_SHARE = 0.002  # of its rating, by which an overload may grow


@dataclass
class Room:
    """How far each voltage may still rise, then fall, and then how far each current may grow."""

    plan: Plan
    left: Floats

    @staticmethod
    def of(plan: Plan, uncertainty_pu: Floats) -> "Room":
        limits, present = plan.problem.limits, plan.present
        distance_pu = -limits.voltage_excess_pu(present.voltages_pu)[:2]
        voltage = np.maximum(distance_pu - _SAFE_DEVIATIONS * uncertainty_pu, distance_pu / 2)
        current = np.maximum(
            -limits.current_excess_kva(present.flow), _DEEPENING_SHARE * limits.ratings_kva
        )
        return Room(plan, np.r_[np.maximum(voltage, DEEPENING_PU).ravel(), current])

    def need(self, start: Flow, end: Flow) -> Floats:
        limits = self.plan.problem.limits
        rise = limits.voltages_pu(end) - limits.voltages_pu(start)
        growth = limits.current_excess_kva(end) - limits.current_excess_kva(start)
        return np.maximum(np.r_[rise, -rise, growth], 0)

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


class Sequencer:
    def __init__(self, scene: Scene, plan: Plan, uncertainty_pu: Floats) -> None:
        self._scene, self._plan, self._uncertainty_pu = scene, plan, uncertainty_pu
        self._problem, self._present = plan.problem, plan.present.flow
        self._room = Room.of(plan, uncertainty_pu)

    def sequence(
        self, ready: list[int], under_way: Floats, kvar_low: Floats, kvar_high: Floats
    ) -> Sequence:
        """`ready` are the stepped variables that may move now. The arrays are by device: where
        earlier commands still lead, and each generator's reach in this cycle."""
        for k in np.flatnonzero(under_way != self._present.settings):
            if flow := self._flow_with({int(k): under_way[k]}, self._present):
                self._room.left = np.maximum(
                    self._room.left - self._room.need(self._present, flow), 0
                )

        chosen = Sequence(self._present.settings.copy())
        steps = {variable: self._next_step(variable) for variable in ready}
        flows = {variable: self._flow_with(step, self._present) for variable, step in steps.items()}
        for variable in sorted(ready, key=lambda each: self._value_kw(flows[each])):
            flow = flows[variable]
            if flow and self._room.take(self._room.need(self._present, flow)):
                chosen.settings[list(steps[variable])] = list(steps[variable].values())
                chosen.order += steps[variable]
            else:
                chosen.unsafe.append(variable)

        aim = self._preparation([steps[v] for v in chosen.unsafe]) if not chosen.order else None
        if aim is None:
            aim = self._best_kvar(
                np.where(under_way != self._present.settings, under_way, chosen.settings)
            )
        generators = ~self._problem.controls.is_stepped
        leads = self._problem.controls.leads[generators]
        chosen.settings[leads] = self._safe_kvar(np.clip(aim, kvar_low, kvar_high), self._room)[
            leads
        ]
        return chosen

    def _next_step(self, variable: int) -> dict[int, float]:
        """One step for each member of a group; but those that lag catch up first."""
        members = self._problem.controls.groups[variable]
        gaps = (self._plan.target.flow.settings - self._present.settings)[members]
        distances = np.abs(
            gaps / self._problem.controls.gain[self._problem.controls.variable == variable]
        )
        return {
            k: self._present.settings[k] + np.sign(gap)
            for k, gap, distance in zip(members, gaps, distances, strict=True)
            if gap and distance > distances.max() - 0.5
        }

    def _best_kvar(self, settings: Floats) -> Floats:
        """The settings, with the generators at their best for these positions."""
        plan, controls = self._plan, self._problem.controls
        stepped = controls.leads[controls.is_stepped]
        for known in (plan.tuned, plan.target):
            if controls.is_stepped.all() or np.array_equal(
                known.flow.settings[stepped], settings[stepped]
            ):
                return known.flow.settings
        x = np.where(controls.is_stepped, settings[controls.leads], plan.tuned.x)
        start = self._problem.attempt(x, plan.tuned.flow)
        return (
            self._scene.search.refine(self._problem, start) if start else plan.tuned
        ).flow.settings

    def _preparation(self, steps: list[dict[int, float]]) -> Floats | None:
        """Kvar that would make one of these steps safe, if the generators can get there safely."""
        if self._problem.controls.is_stepped.all():
            return None
        for step in steps:
            settings = self._present.settings.copy()
            settings[list(step)] = list(step.values())
            room = Room.of(self._plan, self._uncertainty_pu)
            whole_room, aim = room.left, self._best_kvar(settings)
            prepared = self._safe_kvar(aim, room)
            after = self._flow_with(dict(enumerate(prepared)) | step, self._present)
            if after and (room.need(self._present, after) <= whole_room).all():
                return aim
        return None

    def _safe_kvar(self, aim: Floats, room: Room) -> Floats:
        """The present settings, with each generator as far toward its aim as there is room."""
        controls, settings = self._problem.controls, self._present.settings.copy()
        changes = np.where(controls.is_stepped, 0, (aim - settings)[controls.leads])
        if not changes.any():
            return settings
        slopes = self._scene.search.modeller.near(self._problem, self._present).voltage_slopes
        left = room.left[: 2 * slopes.shape[1]].copy()
        for variable in np.argsort(-np.abs(changes))[: np.count_nonzero(changes)]:
            rise = 1.05 * changes[variable] * slopes[variable]  # the slopes may be a little stale
            need = np.maximum(np.r_[rise, -rise], 0)
            share = min(
                1.0, float((left / np.maximum(need, 1e-12)).min(where=need > 1e-12, initial=1))
            )
            changes[variable] *= share
            left = np.maximum(left - share * need, 0)
        for share in (1.0, 0.5, 0.25):  # the true power flow decides, with the currents too
            moved = {
                int(controls.leads[v]): settings[controls.leads[v]] + share * changes[v]
                for v in np.flatnonzero(changes)
            }
            flow = self._flow_with(moved, self._present)
            if flow and room.take(room.need(self._present, flow)):
                return flow.settings
        return settings

    def _flow_with(self, changes: dict[int, float], start: Flow) -> Flow | None:
        settings = start.settings.copy()
        settings[list(changes)] = list(changes.values())
        try:
            return start.circuit.solve(settings, start.loading, start, tolerance_pu=1e-7)
        except ConvergenceError:
            return None

    def _value_kw(self, flow: Flow | None) -> float:
        return self._problem.judge(self._problem.origin, flow).value_kw if flow else np.inf
