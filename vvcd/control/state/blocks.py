"""The blocks that all timers are made of. They keep only times: the caller gives the delays."""

from dataclasses import dataclass

_JITTER_SHARE = 0.01  # a delay of whole periods must not take one more for a cycle that is early


def has_passed(delay_s: float, since_s: float | None, now_s: float) -> bool:
    return since_s is not None and now_s - since_s >= (1 - _JITTER_SHARE) * delay_s


@dataclass(frozen=True)
class OnDelay:
    """Runs while a condition holds, and starts again from zero when it has not."""

    since_s: float | None = None

    @property
    def is_running(self) -> bool:
        return self.since_s is not None

    def follow(self, holds: bool, now_s: float) -> "OnDelay":
        return self if holds == self.is_running else OnDelay(now_s if holds else None)

    def has_run(self, delay_s: float, now_s: float) -> bool:
        return has_passed(delay_s, self.since_s, now_s)


@dataclass(frozen=True)
class BackOff:
    """A wait that grows with each attempt."""

    attempts: int = 0
    last_s: float | None = None

    def attempted(self, now_s: float) -> "BackOff":
        return BackOff(self.attempts + 1, now_s)

    def wait_s(self, first_s: float, longest_s: float, growth: float = 2) -> float:
        return min(first_s * growth ** min(max(self.attempts - 1, 0), 30), longest_s)

    def is_due(self, first_s: float, longest_s: float, now_s: float, growth: float = 2) -> bool:
        wait_s = self.wait_s(first_s, longest_s, growth)
        return not self.attempts or has_passed(wait_s, self.last_s, now_s)
