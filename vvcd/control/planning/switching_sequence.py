"""Whether a target can be reached step by step, and in which order.

Within the limits, every state on the way must be harmless. Out of a violation the way may be a
detour, which makes some voltage worse for a few steps, by at most `limits.max_excursion_pu`.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.planning.margins import DEEPENING_PU, headroom_pu
from vvcd.control.planning.noise import NOISE_PU
from vvcd.optimization.limits import signed
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.search import Search

_LARGE_STEP_PU = 0.01  # it may fit only halfway among the other devices' steps
_AS_LARGE = 0.7
_KVAR_STEPS = 12  # in which all generators together go their way
_EXCURSION_SHARES = (0.5, 0.75, 1.0)
_HASTES_PU = (0.001, 0.01, 0.1)  # how much harm it is worth to keep pace, in turn


class SwitchingSequence(NamedTuple):
    order: list[int]  # the variables to step
    beyond_pu: float  # the harmless bounds, at most
    worsening_pu: float  # how far beyond them it does lead
    is_whole: bool  # or else it ends at the furthest harmless state


@dataclass(frozen=True, eq=False)
class SequenceSearch:
    """From the present state, on the model's sensitivities."""

    search: Search
    problem: Problem
    present: Candidate
    margins_pu: Floats
    detour_from_pu: Floats | None = None  # in a violation: the voltages that harm counts from
    most_pu: float = 0.0  # of excursion

    @property
    def may_detour(self) -> bool:
        return self.detour_from_pu is not None and self.most_pu > DEEPENING_PU

    @cached_property
    def safe_pu(self) -> Floats:
        """By side and voltage, as bounds."""
        limits, voltages_pu = self.problem.limits, self.present.voltages_pu
        if self.may_detour and self.detour_from_pu is not None:
            return np.maximum(limits.bounds_pu[:2], signed(self.detour_from_pu)) + DEEPENING_PU
        return signed(voltages_pu) + headroom_pu(limits, voltages_pu, self.margins_pu)

    def sequence_to(self, target: Candidate) -> SwitchingSequence:
        """With as little excursion as will do. On a detour, the generators stay where they are."""
        gaps, is_stepped = target.x - self.present.x, self.problem.controls.is_stepped
        counts = np.r_[np.round(np.abs(gaps)) * is_stepped, 0 if self.may_detour else _KVAR_STEPS]
        by_kvar_pu = (gaps * ~is_stepped / _KVAR_STEPS) @ self._sensitivities
        rises_pu = np.vstack([np.sign(gaps)[:, None] * self._sensitivities, by_kvar_pu])
        rises_pu = np.hstack([rises_pu, -rises_pu])
        excess_pu = (signed(self.present.voltages_pu) - self.safe_pu).ravel()
        if not self.may_detour:  # a long way's linear error must not make its own end look harmful
            end_pu = (signed(target.voltages_pu) - self.safe_pu).ravel().clip(min=0)
            excess_pu -= (excess_pu + counts @ rises_pu - end_pu + 1e-9).clip(min=0)
        may_worsen = excess_pu + counts @ rises_pu.clip(min=0) > 0
        found: list[SwitchingSequence] = []
        for share, haste_pu in product(_EXCURSION_SHARES if self.may_detour else [0], _HASTES_PU):
            beyond_pu = max(share * self.most_pu - DEEPENING_PU, 0)
            order = _greedy(
                counts, rises_pu[:, may_worsen], excess_pu[may_worsen], beyond_pu, haste_pu
            )
            on_the_way_pu = excess_pu[may_worsen] + rises_pu[order][:, may_worsen].cumsum(axis=0)
            worsening_pu = float(on_the_way_pu.max(initial=0))
            found.append(
                SwitchingSequence(order, beyond_pu, worsening_pu, len(order) == counts.sum())
            )
            if found[-1].is_whole:
                break
        return max(found, key=lambda each: len(each.order))

    def largest(self, target: Candidate) -> Bools:
        """By variable: of those that are to move, the ones whose step needs most room, if much."""
        movers = self.problem.controls.is_stepped & (target.x != self.present.x)
        if not movers.any():
            return movers
        sizes_pu = np.abs(self._sensitivities).max(axis=1) * movers
        return sizes_pu > max(_AS_LARGE * sizes_pu.max(), _LARGE_STEP_PU)

    def infeasible_steps(self, target: Candidate) -> Bools:
        """Those, if there is no harmless way to the target."""
        if not (largest := self.largest(target)).any():
            return largest
        switching_sequence = self.sequence_to(target)
        return largest & (
            not switching_sequence.is_whole or switching_sequence.worsening_pu > NOISE_PU
        )

    @cached_property
    def _sensitivities(self) -> Floats:
        return self.search.modeller.near(self.problem, self.present.flow).voltage_sensitivities


def _greedy(
    counts: Floats, rises_pu: Floats, excess_pu: Floats, most_pu: float, haste_pu: float
) -> list[int]:
    """Each next step does little harm, and keeps the devices equally far along their ways."""
    made, order, safe_steps = np.zeros(len(counts)), list[int](), 0
    is_large = rises_pu.max(axis=1, initial=0) > max(most_pu / 2, _LARGE_STEP_PU)
    while len(movers := np.flatnonzero(made < counts)):
        worsening_pu = (excess_pu + rises_pu[movers]).max(axis=1, initial=0)
        ranks = worsening_pu + haste_pu * (made[movers] + 0.5) / counts[movers] - is_large[movers]
        best = int(np.argmin(np.where(worsening_pu > most_pu, np.inf, ranks)))
        if worsening_pu[best] > most_pu:
            return order[:safe_steps]
        order.append(int(movers[best]))
        safe_steps = safe_steps if worsening_pu[best] else len(order)
        made[movers[best]] += 1
        excess_pu = excess_pu + rises_pu[movers[best]]
    return order
