"""What taps and banks share, however they are commanded: budgets, timers, and their steps."""

from dataclasses import replace
from itertools import pairwise
from math import inf

from vvcd.control.devices.availability import Availability, Inhibit, timer
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Event, Outcome, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy, SteppingPolicy
from vvcd.control.state import DAY_S, Operation, Pending

_JITTER_SHARE = 0.01  # of the period: a dwell of one period must not take two
_OVERDUE_S = 900.0  # after this, a move is no longer put down to an old command
_HUNTING_REVERSALS = 6
_HUNTING_STEPS = 10  # within the time that this many steps take at full speed


class SteppingDriver(Driver):
    @property
    def policy(self) -> SteppingPolicy:
        assert isinstance(self.allowed.policy, SteppingPolicy)
        return self.allowed.policy

    @property
    def _reclose_s(self) -> float:
        """Only a bank has any."""
        return self.policy.reclose_s if isinstance(self.policy, CapacitorPolicy) else 0.0

    def availability(self, readback: Readback, is_live: bool) -> Availability:
        found, policy = super().availability(readback, is_live), self.policy
        known, now_s, budget = readback.known, readback.now_s, policy.max_operations_per_day
        left = max(budget - len(known.operations) - bool(known.pending), 0)
        if left == 0 and not known.pending and not found.unavailable:
            spent = f"its {budget} operations of the last 24 hours are used"
            found = replace(found, unavailable=Inhibit(Reason.BUDGET_SPENT, spent))
        last_s = known.operations[-1].at_s if known.operations else None
        dwell_s = policy.dwell_s - _JITTER_SHARE * min(self._period_s, policy.dwell_s)
        return replace(
            found,
            waiting=found.waiting or timer(Reason.DWELL, "may step again", last_s, dwell_s, now_s),
            discharging=timer(
                Reason.DISCHARGING, "may close", known.opened_s, self._reclose_s, now_s
            ),
            operations_left=left,
            unreserved_left=max(left - round(policy.reserve_fraction * budget), 0),
        )

    def follow(self, readback: Readback) -> None:
        known, now_s = readback.known, readback.now_s
        if known.operations and now_s - known.operations[0].at_s >= DAY_S:
            readback.update(
                operations=tuple(op for op in known.operations if now_s - op.at_s < DAY_S)
            )
        if known.overdue and now_s - known.overdue.issued_s > _OVERDUE_S:
            readback.update(overdue=None)
        super().follow(readback)

    def _follow(self, readback: Readback, position: float) -> None:
        known, now_s = readback.known, readback.now_s
        steps = 0 if known.position is None else round(position - known.position)
        # Whoever opened it, and whatever happened unseen, a bank gets its time to discharge.
        if steps < 0 or not self._is_watched(readback):
            self._note_opening(readback)
        if steps:
            operations = known.operations
            if known.overdue and operations and operations[-1].is_presumed:
                operations = operations[:-1]
            operation = Operation(now_s, 1 if steps > 0 else -1)
            readback.update(operations=operations + (operation,) * abs(steps))
            self._judge_move(readback, position, steps)
            self._check_hunting(readback)
        elif known.pending and self._is_late(readback, known.pending):
            self._fail(readback, known.pending, position)

    def _judge_move(self, readback: Readback, position: float, steps: int) -> None:
        known = readback.known
        is_ours = self._is_ours(readback) or (known.pending and known.ours_since_s is not None)
        readback.update(pending=None, overdue=None)
        if asked := known.pending or known.overdue:
            outcome = Outcome.DONE if position == asked.to_setting else Outcome.WRONG_RESULT
            readback.verify(asked, outcome, position)
            if outcome is Outcome.DONE:
                # An earlier write that got no answer may be carried out as well.
                readback.update(failures=0, overdue=known.overdue if known.pending else None)
                return
        if not is_ours:
            message = f"moved from {known.position:g} to {position:g}, by local or manual control"
            readback.events.append(Event(Reason.LOCAL, self.name, message))
        elif asked and steps * (asked.to_setting - asked.from_setting) < 0:
            readback.lock_out(Reason.WRONG_DIRECTION)
        else:
            readback.lock_out(Reason.UNCOMMANDED_MOVE)

    def _check_hunting(self, readback: Readback) -> None:
        known = readback.known
        step_s = self.policy.dwell_s + self._period_s + self._reclose_s / 2
        since_s = max(readback.now_s - _HUNTING_STEPS * step_s, known.reset_s or -inf)
        directions = [op.direction for op in known.operations if op.at_s > since_s]
        if sum(a != b for a, b in pairwise(directions)) >= _HUNTING_REVERSALS:
            readback.lock_out(Reason.HUNTING)

    def _give_up(self, readback: Readback, asked: Pending) -> None:
        """The step may have been made unseen, or may yet be: budget and timers assume so."""
        super()._give_up(readback, asked)
        if asked.result is WriteResult.REFUSED:
            return
        direction = 1 if asked.to_setting > asked.from_setting else -1
        presumed = Operation(readback.now_s, direction, is_presumed=True)
        readback.update(overdue=asked, operations=(*readback.known.operations, presumed))
        if direction < 0:
            self._note_opening(readback)

    def _note_opening(self, readback: Readback) -> None:
        if self._reclose_s:
            readback.update(opened_s=readback.now_s)

    def _is_ours(self, readback: Readback) -> bool:
        """For long enough that a move which its local control began has ended."""
        since_s, settling_s = readback.known.ours_since_s, self.policy.response_s + self._period_s
        return since_s is not None and readback.now_s - since_s > settling_s
