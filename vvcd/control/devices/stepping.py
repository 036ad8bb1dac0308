"""What taps and banks share, however they are commanded: budgets, timers, and their steps."""

from dataclasses import replace
from itertools import pairwise
from math import inf
from operator import attrgetter
from typing import ClassVar

from vvcd.control.devices.availability import Availability, Inhibit, timer
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.positions import Change, follow_position
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.trips import note_trip, reclose_inhibit
from vvcd.control.results.commands import Event, Outcome
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import CapacitorPolicy, SteppingPolicy
from vvcd.control.state.durable import DAY_S, Operation, Pending, Unconfirmed

_JITTER_SHARE = 0.01  # of the period: a dwell of one period must not take two
_OVERDUE_S = 900.0  # after this, a move is no longer put down to an old command
_SLOWEST_S = 120.0  # a step that takes longer to show is not waited for the next time
_HUNTING_REVERSALS = 6
_HUNTING_STEPS = 10  # within the time that this many steps take at full speed


_UNCONFIRMED = Inhibit(Reason.SETTLING, "its new position is not confirmed yet")


class SteppingDriver(Driver):
    repeats_add_up: ClassVar[bool]  # a command that is sent twice may make two steps
    free_steps: ClassVar[int] = 0  # that it may make unasked between two readings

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
        left = known.operations_left(budget, now_s)
        if left == 0 and not known.pending and not found.unavailable:
            spent = f"its {budget} operations of the last 24 hours are used"
            spent += ", or may be" * (len(known.operations) < budget)
            found = replace(found, unavailable=Inhibit(Reason.BUDGET_SPENT, spent))
        if isinstance(policy, CapacitorPolicy) and not found.unavailable:
            found = replace(found, unavailable=reclose_inhibit(readback, policy, self._timers))
        times_s = (known.operations[-1].at_s if known.operations else None, known.doubted_s)
        last_s = max((each for each in times_s if each is not None), default=None)
        dwell_s = policy.dwell_s - _JITTER_SHARE * min(self._period_s, policy.dwell_s)
        is_uncounted = known.restored_s is not None and now_s - known.restored_s < DAY_S
        reserve = budget if is_uncounted else round(policy.reserve_fraction * budget)
        return Availability(
            unavailable=found.unavailable,
            waiting=found.waiting
            or (_UNCONFIRMED if known.is_in_doubt else None)
            or timer(Reason.DWELL, "may step again", last_s, dwell_s, now_s),
            discharging=timer(
                Reason.DISCHARGING, "may close", known.opened_s, self._reclose_s, now_s
            ),
            operations_left=left,
            unreserved_left=max(left - reserve, 0),
        )

    def keeps_despite(self, inhibit: Inhibit) -> bool:
        """Its own control might close a tripped bank at once, or go on spending operations."""
        return inhibit.reason in (Reason.TRIPPED, Reason.BUDGET_SPENT)

    def follow(self, readback: Readback) -> None:
        known, now_s = readback.known, readback.now_s
        if known.operations and now_s - known.operations[0].at_s >= DAY_S:
            readback.update(
                operations=tuple(op for op in known.operations if now_s - op.at_s < DAY_S)
            )
        if known.overdue and now_s - known.overdue.issued_s > _OVERDUE_S:
            readback.update(overdue=None)
            if (
                not self.repeats_add_up
                and readback.status.measured_position == known.overdue.from_setting
            ):
                self._withdraw_presumed(readback, 1)
        if known.is_unseen:
            readback.update(doubted_s=now_s)
        # Whoever opened it, and whatever happened unseen, a bank gets its time to discharge.
        if known.is_unseen or not self._is_watched(readback) or not known.is_remote:
            self._note_opening(readback)
        super().follow(readback)

    def _follow(self, readback: Readback, position: float) -> None:
        before = readback.known
        last = before.unconfirmed.position if before.unconfirmed else before.position
        if last is not None and position < last:
            self._note_opening(readback)
        if before.is_adrift and before.position not in (None, position):
            readback.update(adrift_s=readback.now_s)  # it may have gone further, and come back
        for change in follow_position(
            readback, self._period_s, self._timers, self.policy.response_s, self.free_steps
        ):
            self._count(readback, change, before.unconfirmed)
            self._check_hunting(readback)
        known = readback.known
        if known.pending and not known.unconfirmed and self._is_late(readback, known.pending):
            self._fail(readback, known.pending, position)

    def _count(self, readback: Readback, change: Change, doubt: Unconfirmed | None) -> None:
        known, steps = readback.known, round(change.end - change.start)
        direction = 1 if steps > 0 else -1
        is_owed = known.overdue is not None and known.overdue.direction == direction
        # A pending pulse accounts for one step, and the earlier ones may still be on their way.
        earlier = abs(steps) - (self.repeats_add_up and known.pending is not None)
        owed = self._withdraw_presumed(readback, earlier) if is_owed and earlier else 0
        at_s = doubt.read_s if doubt and doubt.position == change.end else readback.now_s
        made = (Operation(at_s, direction),) * abs(steps)
        operations = sorted(readback.known.operations + made, key=attrgetter("at_s"))
        readback.update(operations=tuple(operations))
        is_asked = known.pending is not None and known.pending.direction == direction
        if not is_asked and readback.now_s - (known.glitch_s or -inf) <= self._timers.recent_s:
            readback.update(adrift_s=readback.now_s)  # the glitch may have been its own move too
        self._judge(readback, change, owed)

    def _judge(self, readback: Readback, change: Change, owed: int) -> None:
        """`owed` of its steps may be those of commands that were given up on."""
        known, steps = readback.known, round(change.end - change.start)
        pending = known.pending if known.pending and known.pending.may_take_effect else None
        asked = pending or known.overdue
        is_ours = self._is_ours(readback) or bool(pending and known.ours_since_s is not None)
        if pending:  # an earlier command may be carried out as well
            readback.update(pending=None)
        elif not (self.repeats_add_up and any(op.is_presumed for op in known.operations)):
            readback.update(overdue=None)

        is_its_way = asked is not None and steps * asked.direction > 0
        is_owed = is_its_way and abs(steps) <= owed + bool(known.pending)
        if asked and (change.end == asked.to_setting or is_owed):
            readback.verify(asked, Outcome.DONE, change.end)
            readback.learn(unjudged_steps=readback.learnt.unjudged_steps + abs(steps))
            if is_ours or (pending and readback.is_held):  # else local control may have made it
                readback.note_followed(asked)
                readback.update(confirmed_after_s=min(readback.now_s - asked.issued_s, _SLOWEST_S))
            return
        if asked:
            readback.verify(asked, Outcome.WRONG_RESULT, change.end)
        if change.is_confirmed and readback.is_held and not pending:
            readback.update(strayed_s=known.operations[-1].at_s)
        if is_ours and change.is_confirmed:
            is_contrary = asked and not is_its_way
            # Closing a step may be just what makes its protection open them all.
            is_opened = steps < 0 and not (is_contrary and change.end)
            if isinstance(self.policy, CapacitorPolicy) and is_opened:
                note_trip(readback, change.start, change.end)
            else:
                readback.lock_out(
                    Reason.WRONG_DIRECTION if is_contrary else Reason.UNCOMMANDED_MOVE
                )
        else:
            message = f"moved from {change.start:g} to {change.end:g}, by local or manual control"
            readback.events.append(Event(Reason.LOCAL, self.name, message))

    def _withdraw_presumed(self, readback: Readback, most: int) -> int:
        """The latest ones, now that their fate is known. Gives how many."""
        operations = readback.known.operations
        presumed = [k for k, op in enumerate(operations) if op.is_presumed][-most:]
        readback.update(
            operations=tuple(op for k, op in enumerate(operations) if k not in presumed)
        )
        return len(presumed)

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
        if not asked.may_take_effect:
            return
        overdue, direction = readback.known.overdue, asked.direction
        if overdue and overdue.to_setting == asked.to_setting and not self.repeats_add_up:
            self._withdraw_presumed(readback, 1)
        presumed = Operation(readback.now_s, direction, is_presumed=True)
        readback.update(overdue=asked, operations=(*readback.known.operations, presumed))
        if direction < 0:
            self._note_opening(readback)

    def _note_opening(self, readback: Readback) -> None:
        if self._reclose_s:
            readback.update(opened_s=readback.now_s)

    def _is_ours(self, readback: Readback) -> bool:
        """For long enough that a move which its local control began has been confirmed."""
        since_s, settling_s = (
            readback.known.ours_since_s,
            self.policy.response_s + 2 * self._period_s,
        )
        return since_s is not None and readback.status.horizon_s - since_s > settling_s
