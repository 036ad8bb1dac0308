"""A point that forbids moving: `blocked`, or `remote` when it is off.

A restarting RTU reads 0 with a good status, so only a lasting, good reading lifts a tag.
"""

from dataclasses import dataclass, field
from math import inf

from vvcd.control.state.blocks import OnDelay


@dataclass(frozen=True)
class Tag:
    is_set: bool = False
    is_free: bool = False  # neither holds while it is unreadable, or has only just come back
    clear: OnDelay = field(default_factory=OnDelay)
    free_s: float | None = None  # when it last was free
    read_s: float | None = None  # when it last read clear

    def follow(
        self, reads_set: bool | None, now_s: float, gap_s: float, lift_s: float, unread_s: float
    ) -> "Tag":
        """`reads_set` is None where it is unreadable. `gap_s` is the longest between readings."""
        is_clear = reads_set is False
        was_clear = self.read_s is not None and now_s - self.read_s <= gap_s
        clear = (self.clear if was_clear else OnDelay()).follow(is_clear, now_s)
        if is_clear and self.free_s is None and not self.is_set:
            # The first reading ever lets vvcd take a device. No move can follow before the second.
            return Tag(False, True, clear, now_s if was_clear else None, now_s)
        away_s = inf if self.free_s is None else now_s - self.free_s
        # Someone may have tagged it unseen. After a short outage, a short time clear will do.
        needed_s = lift_s if self.is_set else min(lift_s, away_s / 3)
        if was_clear and clear.has_run(needed_s, now_s):
            return Tag(False, True, clear, now_s, now_s)
        is_set = self.is_set or bool(reads_set) or away_s > unread_s
        return Tag(is_set, False, clear, self.free_s, now_s if is_clear else None)
