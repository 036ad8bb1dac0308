"""Thousands of limits, as the few cuts that the solver needs.

Limits that answer to the same devices form a group with one slack variable t, and a cut says that
t is at least the sum of some of the group's excesses. Cuts are added until each t covers its group.
"""

from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.optimization.parts import Part

SLACK_UNIT_PU = 1e-3
CUT_TOLERANCE = 2e-6
_BACK_OFF_PU = 1e-6  # aim this far inside, so that the true power flow lands inside too
_NEAR_PU = 0.003  # limits this near get their cuts at once
_MAX_GROUPS = 48
_CUT_SHARE = 1e-3
_KEPT_PER_UNKNOWN = 4  # where limits can't be met, cuts would pile up in thousands


class _Broken(NamedTuple):
    """Limits, an entry each."""

    tier: Ints
    row: Ints
    excess_pu: Floats
    group: Ints


class Cuts:
    """Each reads sensitivities·steps − t[slack] ≤ bound, in the slacks' unit."""

    def __init__(self, part: Part) -> None:
        self._part = part
        # A limit that the anchor already meets is never asked to be met by more.
        headroom_pu = part.headroom_pu
        self._headroom_pu = headroom_pu - _BACK_OFF_PU
        self._headroom_pu[(self._headroom_pu < 0) & (headroom_pu >= 0)] = 0
        self._highest_pu = self._headroom_pu[::2].min(axis=0)
        self._lowest_pu = -self._headroom_pu[1::2].min(axis=0)
        self._groups = np.zeros(0, int)  # by slack
        self.slack, self.bounds = np.zeros(0, int), np.zeros(0)
        self.sensitivities = np.zeros((0, len(part.variables)))
        self._solves, self._bound_at = 0, np.zeros(0)  # the last solve in which each was binding
        self.duals: Floats = np.zeros(0)  # in the last solve
        near = (self._highest_pu < _NEAR_PU) | (self._lowest_pu > -_NEAR_PU)
        if len(rows := near.nonzero()[0]):
            broken = self._broken(rows, np.zeros(len(rows)), _NEAR_PU)
            worst = _worst_of_groups(broken)
            self._add(broken, worst, np.arange(len(worst)))

    @property
    def slacks(self) -> int:
        return len(self._groups)

    def note_solve(self, duals: Floats) -> None:
        self.duals, self._solves = duals, self._solves + 1
        self._bound_at[duals != 0] = self._solves

    def separate(self, steps: Floats, slacks: Floats) -> bool:
        """Adds the cuts that this solution breaks, and says whether there were any."""
        rises_pu = self._part.sensitivities_pu.dot(steps)
        rows = ((rises_pu > self._highest_pu) | (rises_pu < self._lowest_pu)).nonzero()[0]
        if not len(rows):
            return False
        broken = self._broken(rows, rises_pu[rows], 0)
        excess = self._part.weights[broken.tier, broken.row] * broken.excess_pu / SLACK_UNIT_PU
        covered = np.zeros(_MAX_GROUPS)
        covered[self._groups] = slacks
        totals = np.bincount(broken.group, excess, _MAX_GROUPS)
        is_short = totals > (1 + _CUT_SHARE) * covered + CUT_TOLERANCE
        if not is_short.any():
            return False
        self._drop_idle()
        # A cut for each whole group, and one for its worst limit alone.
        whole, worst = is_short[broken.group].nonzero()[0], _worst_of_groups(broken)
        groups = broken.group[worst]
        worst = worst[
            is_short[groups] & (covered[groups] < excess[worst]) & (excess[worst] < totals[groups])
        ]
        numbers = is_short.cumsum()
        cuts = np.append(numbers[broken.group[whole]] - 1, numbers[-1] + np.arange(len(worst)))
        self._add(broken, np.append(whole, worst), cuts)
        return True

    def _broken(self, rows: Ints, rises_pu: Floats, near_pu: float) -> _Broken:
        """Or nearly, among these rows."""
        excess_pu = self._part.signs[:, None] * rises_pu - self._headroom_pu.take(rows, 1)
        tier, which = (excess_pu > -near_pu).nonzero()
        row = rows[which]
        group = (2 * self._part.families[row] + (tier & 1)) % _MAX_GROUPS
        return _Broken(tier, row, excess_pu[tier, which], group)

    def _add(self, broken: _Broken, chosen: Ints, cut: Ints) -> None:
        """Each chosen limit goes into the new cut of that number."""
        part, tier, row, count = self._part, broken.tier[chosen], broken.row[chosen], cut.max() + 1
        weights = part.weights[tier, row] / SLACK_UNIT_PU
        summing = np.zeros((count, len(chosen)))
        summing[cut, np.arange(len(chosen))] = weights * part.signs[tier]
        groups = np.empty(count, int)
        groups[cut] = broken.group[chosen]
        slack_of = {group: k for k, group in enumerate(self._groups.tolist())}
        slack = [slack_of.setdefault(group, len(slack_of)) for group in groups.tolist()]
        bounds = np.bincount(cut, weights * self._headroom_pu[tier, row])
        self._groups = np.array(list(slack_of))
        self.slack = np.concatenate([self.slack, slack])
        self.bounds = np.concatenate([self.bounds, bounds])
        self._bound_at = np.concatenate([self._bound_at, [self._solves] * count])
        self.duals = np.concatenate([self.duals, np.zeros(count)])
        self.sensitivities = np.concatenate(
            [self.sensitivities, summing @ part.sensitivities_pu[row]]
        )

    def _drop_idle(self) -> None:
        most = _KEPT_PER_UNKNOWN * (len(self._part.variables) + self.slacks)
        if len(self.slack) > most:
            kept = np.sort(np.argsort(-self._bound_at, kind="stable")[:most])
            self.slack, self.bounds, self.duals = (
                self.slack[kept],
                self.bounds[kept],
                self.duals[kept],
            )
            self.sensitivities, self._bound_at = self.sensitivities[kept], self._bound_at[kept]


def _worst_of_groups(broken: _Broken) -> Ints:
    """An entry of each group that has any."""
    largest_pu, worst = np.full(_MAX_GROUPS, -np.inf), np.full(_MAX_GROUPS, -1)
    np.maximum.at(largest_pu, broken.group, broken.excess_pu)
    entries = (broken.excess_pu == largest_pu[broken.group]).nonzero()[0][::-1]
    worst[broken.group[entries]] = entries
    return worst[worst >= 0]
