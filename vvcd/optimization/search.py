"""The search: a start from the model, then descent and refinement on the true power flow."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.optimization.branching import Branching
from vvcd.optimization.descent import RankedStep, descend, exhaustive_step
from vvcd.optimization.model import Linearisation, Modeller
from vvcd.optimization.parts import Part
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.quadratic import QuadraticProgram
from vvcd.powerflow.circuit import TOLERANCE_PU

_RELAXED_REACHES = (64.0, 8.0, 4.0, 2.0, 1.0)  # steps; shrinking, so that it can't swing
_RELAXED_ENOUGH = 1.5
_RELAXED_TOLERANCE_PU = 1e-6  # such a flow only guides the next
_FRESH_VOLTAGE_PU = 0.008
_ROUNDING_REACH = 6.0
_KVAR_REACH = 12.0  # the whole range
_ROUNDINGS = 4
_TRUSTED_STEPS = 1  # after moves no longer than this, the model isn't asked again
_USUAL_VARIABLES = 40  # of an island; a larger one has dearer solves, and gets fewer
_REFINEMENTS = 6
_POLISHES = 5
_TIE_SHARE = 1e-4  # of the loss; a smaller gain is no reason to leave the present positions


class _Effort(NamedTuple):
    solves: int  # of the model, per island and rounding
    gap_share: float  # of the loss: a better answer must be better by this


_COLD, _WARM = _Effort(400, 1e-6), _Effort(60, 5e-4)


def never() -> bool:
    return False


@dataclass
class Search:
    """Its settings are checked by a power flow; and, unless `predicted`, no worse than its start.

    Keep one for as long as the circuit lasts: its model makes the next search cheap.
    """

    method: Literal["sb-dcd", "dcd"] = "sb-dcd"
    should_stop: Callable[[], bool] = never
    least_gain_share: float = 0.0  # of the loss: generators don't move for less
    modeller: Modeller = field(default_factory=Modeller)
    iterations: int = 0  # moves of the descent, and solutions of the model that were tried

    def cold(
        self, problem: Problem, start: Candidate, relaxed: Candidate | None = None
    ) -> Candidate:
        """The `auto` start: all devices continuous, then whole steps, then descent."""
        best = self._round(problem, relaxed or self.relax(problem, start), start, _COLD)
        best = self.polish(problem, best) if best is start else self._settle(problem, best)
        if start.value_kw < best.value_kw + 0.05 * abs(best.cost_kw):
            unmoved = self.refine(problem, start)
            if unmoved.value_kw <= best.value_kw + _TIE_SHARE * best.flow.loss_kw:
                return unmoved
        return best

    def warm(self, problem: Problem, start: Candidate, is_refined: bool = False) -> Candidate:
        """From settings that were good a moment ago."""
        best = self._round(problem, start, start, _WARM, is_refined)
        best = best if is_refined or best is not start else self.refine(problem, start)
        return self._settle(problem, best, _TIE_SHARE * start.flow.loss_kw)

    def predicted(self, problem: Problem, start: Candidate) -> Candidate:
        """The model's own best, for one power flow."""
        trial = self._try(problem, start, self._discrete(problem, start, _WARM))
        return trial or start

    def continuous_best(self, problem: Problem, anchor: Candidate) -> Floats:
        """The model's own best x with every device continuous, for no power flow."""
        reach = _RELAXED_REACHES[0] * (problem.high > problem.low)
        return self._continuous(problem, anchor, reach)[0]

    def polish(self, problem: Problem, start: Candidate) -> Candidate:
        """Descent on every variable; then the generators are refined off the grid."""
        stepped = self._descend(problem, start)
        refined = self.refine(problem, stepped)
        return stepped if refined is stepped else self._settle(problem, refined)

    def refine(self, problem: Problem, start: Candidate) -> Candidate:
        """The best continuous kvar, with all else where it is."""
        free = ~problem.is_discrete & (problem.high > problem.low)
        least_gain_kw = max(10 * start.noise_kw, self.least_gain_share * start.flow.loss_kw)
        best = anchor = start
        for attempt in range(_REFINEMENTS if free.any() else 0):
            if self.should_stop():
                break
            x, gain_kw = self._continuous(problem, anchor, free * _KVAR_REACH / 2**attempt)
            trial = self._try(problem, anchor, x) if gain_kw > least_gain_kw else None
            if trial is None:
                break
            is_as_expected = abs(anchor.value_kw - gain_kw - trial.value_kw) < least_gain_kw
            # A step that overshoots a limit a little is the way to the next one, which doesn't.
            anchor, best = trial, trial if trial.beats(best) else best
            if is_as_expected and not attempt:
                break
        return best

    def _settle(self, problem: Problem, refined: Candidate, least_gain_kw: float = 0) -> Candidate:
        """Descent has the last word on the discrete variables."""
        for _ in range(_POLISHES):
            low = np.where(problem.is_discrete, problem.low, refined.x)
            high = np.where(problem.is_discrete, problem.high, refined.x)
            stepped = self._descend(replace(problem, low=low, high=high), refined, least_gain_kw)
            if stepped is refined:
                break
            refined = self.refine(problem, stepped)
        return refined

    def _descend(self, problem: Problem, start: Candidate, least_gain_kw: float = 0) -> Candidate:
        best_step = (
            exhaustive_step if self.method == "dcd" else RankedStep(self.modeller, least_gain_kw)
        )
        end, moves = descend(problem, start, best_step, self.should_stop)
        self.iterations += moves
        return end

    def relax(self, problem: Problem, start: Candidate) -> Candidate:
        """The best with every device continuous."""
        anchor = start
        for reach in _RELAXED_REACHES:
            if self.should_stop():
                break
            self.modeller.near(problem, anchor.flow, _FRESH_VOLTAGE_PU)
            x, _ = self._continuous(problem, anchor, reach * (problem.high > problem.low))
            trial = self._try(problem, anchor, x, _RELAXED_TOLERANCE_PU)
            if trial is None:
                continue
            moved, anchor = np.abs((x - anchor.x) / problem.step).max(initial=0), trial
            if moved < _RELAXED_ENOUGH:
                break
        return anchor

    def _round(
        self,
        problem: Problem,
        anchor: Candidate,
        best: Candidate,
        effort: _Effort,
        is_tried: bool = False,
    ) -> Candidate:
        """Takes the model's best whole steps, and asks again from there until it agrees."""
        tried = {tuple(anchor.x[problem.is_discrete])} if is_tried else set()
        island, is_open = problem.controls.islands[1], np.ones(len(anchor.x), bool)
        for _ in range(_ROUNDINGS):
            if self.should_stop():
                break
            x = self._discrete(problem, anchor, effort, is_open)
            positions = tuple(x[problem.is_discrete])
            trial = None if positions in tried else self._try(problem, anchor, x)
            if trial is None:
                break
            tried.add(positions)
            moved = np.abs((x - anchor.x) / problem.step)[problem.is_discrete].max(initial=0)
            is_open = np.isin(island, island[problem.is_discrete & (x != anchor.x)])
            anchor = self.refine(problem, trial)
            best = anchor if anchor.beats(best) else best
            if anchor.violation_pu:
                is_open[:] = True
            elif moved <= _TRUSTED_STEPS:
                break
        return best

    def _continuous(
        self, problem: Problem, anchor: Candidate, reach: Floats
    ) -> tuple[Floats, float]:
        """The model's best x within reach, and the gain that it expects."""
        x, gain_kw = anchor.x.copy(), 0.0
        for part in self._model(problem, anchor).parts(problem, anchor, reach > 0):
            program = _program(problem, anchor, part)
            if found := program.minimise(*_box(problem, anchor, part, reach)):
                x[part.variables] += found[0] * problem.step[part.variables]
                gain_kw += program.anchor_value_kw - found[1]
        return np.clip(x, problem.low, problem.high), gain_kw

    def _discrete(
        self, problem: Problem, anchor: Candidate, effort: _Effort, is_open: Bools | bool = True
    ) -> Floats:
        """Islands with no variable that `is_open` stay as they are."""
        grid = problem.grid_steps(anchor.x)
        is_free = problem.high > problem.low
        fraction = (grid - np.round(grid)) * (problem.is_discrete & is_free)
        reach = np.where(problem.is_discrete, _ROUNDING_REACH, _KVAR_REACH) * is_free
        parts = self._model(problem, anchor).parts(problem, anchor, (reach > 0) & is_open)
        x = anchor.x.copy()
        for part in parts:
            own = part.variables
            branching = Branching(
                program=_program(problem, anchor, part),
                is_discrete=problem.is_discrete[own],
                fraction=fraction[own],
                influence=part.island.largest_sensitivities_pu**2 + 1e-20,
                gap_kw=effort.gap_share * anchor.flow.loss_kw / len(parts),
            )
            low, high = _box(problem, anchor, part, reach, fraction[own])
            budget = round(effort.solves * min(_USUAL_VARIABLES / len(own), 1) ** 2)
            steps = branching.search(low, high, budget, self.should_stop)
            if steps is not None:
                x[own] += steps * problem.step[own]
        return problem.rounded(x)

    def _try(
        self, problem: Problem, anchor: Candidate, x: Floats, tolerance_pu: float = TOLERANCE_PU
    ) -> Candidate | None:
        self.iterations += 1
        start = self._model(problem, anchor).predicted_voltages(anchor, x)
        return problem.attempt(x, start, tolerance_pu)

    def _model(self, problem: Problem, anchor: Candidate) -> Linearisation:
        return self.modeller.near(problem, anchor.flow)


def _program(problem: Problem, anchor: Candidate, part: Part) -> QuadraticProgram:
    away = (anchor.x - problem.origin) / problem.step
    return QuadraticProgram(part, problem.move_cost_kw[:, part.variables], away[part.variables])


def _box(
    problem: Problem, anchor: Candidate, part: Part, reach: Floats, fraction: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The steps that are in range, and within reach of the nearest grid point."""
    own = part.variables
    low, high = ((end - anchor.x)[own] / problem.step[own] for end in (problem.low, problem.high))
    return (-reach[own] - fraction).clip(low, high), (reach[own] - fraction).clip(low, high)
