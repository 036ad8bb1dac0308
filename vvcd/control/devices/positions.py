"""Which readings of a tap's or bank's position are moves, and which are glitches."""

from dataclasses import dataclass

from vvcd.control.devices.readback import Readback
from vvcd.control.site.timers import Timers
from vvcd.control.state.durable import Move, Pending, Unconfirmed

_MOST_STEPS_AND_BACK = 2  # between three readings; a longer way out and back is a coded position


@dataclass(frozen=True)
class Change:
    start: float
    end: float
    is_confirmed: bool  # by a command or a second reading; only then can it be a fault


def follow_position(
    readback: Readback, period_s: float, timers: Timers, transit_s: float, free_steps: int = 0
) -> list[Change]:
    """Brings the known position up to date. `transit_s` is how long a step may be under way.

    A change of up to `free_steps` needs no command, and is believed at once unless it reads 0.
    """
    known, status, now_s = readback.known, readback.status, readback.now_s
    position, doubt, changes = status.measured_position, known.unconfirmed, []
    if position is None:
        return []
    if known.position is None:
        is_settled = doubt is not None or not status.is_zero
        first = None if is_settled else Unconfirmed(position, now_s, now_s, True)
        readback.update(position=position if is_settled else None, unconfirmed=first)
        if doubt and doubt.position != position:
            readback.update(adrift_s=doubt.read_s)
        return []

    if doubt:
        steps = abs(doubt.position - known.position)
        if position == doubt.position:
            is_in_transit = steps > 1 and doubt.is_zero and now_s - doubt.read_s < transit_s
            return [] if is_in_transit else [_accept(readback, doubt, period_s, is_confirmed=True)]
        is_first = known.glitch_s is None or now_s - known.glitch_s > timers.glitch_s
        is_odd = steps > _MOST_STEPS_AND_BACK or (doubt.is_zero and (steps > 1 or is_first))
        # A code in transit lies between neighbouring positions, but a 0 may come at any time.
        is_onward = abs(position - known.position) > (steps if doubt.is_zero else 1)
        is_free = known.ours_since_s is None or free_steps > 0
        if is_odd and not (is_free and is_onward):
            readback.update(unconfirmed=None, glitch_s=now_s, doubted_s=doubt.read_s)
            if is_free and steps <= max(free_steps, 1):
                readback.update(adrift_s=doubt.read_s)
        else:
            changes.append(_accept(readback, doubt, period_s, is_confirmed=False))

    if position != readback.known.position:
        earliest_s = min(known.seen_s or now_s, status.horizon_s)
        news = Unconfirmed(position, now_s, earliest_s, status.is_zero)
        is_usual = not status.is_zero and abs(position - known.position) <= free_steps
        if is_usual or _leads_to(known.pending, position) or _leads_to(known.overdue, position):
            return [*changes, _accept(readback, news, period_s, is_confirmed=True)]
        readback.update(unconfirmed=news)
    return changes


def _accept(
    readback: Readback, reading: Unconfirmed, period_s: float, is_confirmed: bool
) -> Change:
    known = readback.known
    assert known.position is not None
    if not _leads_to(known.pending, reading.position):  # a command has its move already
        noted_s = readback.now_s - period_s / 2  # before this cycle's commands
        change = reading.position - known.position
        readback.moves.append(
            Move(readback.name, change, noted_s, reading.earliest_s, reading.read_s)
        )
    readback.update(position=reading.position, unconfirmed=None)
    return Change(known.position, reading.position, is_confirmed)


def _leads_to(asked: Pending | None, position: float) -> bool:
    return asked is not None and asked.may_take_effect and asked.to_setting == position
