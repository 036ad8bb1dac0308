"""How long each part of a cycle may take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    search_s: float  # then the optimiser returns its best so far
    solve_s: float  # then the solve counts as hung
    image_age_s: float  # from the start of reading; nothing is written on older data
    pulse_s: float  # then a pulse that is still set is cleared
    cycle_s: float  # then the whole cycle is cancelled
    stop_s: float  # for a cycle to end after SIGTERM
    hand_back_s: float  # and then for the devices to be handed back

    @classmethod
    def of(cls, period_s: float, timeout_s: float) -> "Timing":
        return cls(
            search_s=min(max(period_s / 2, 2.0), 5.0),
            solve_s=20.0,
            image_age_s=10 + 2 * timeout_s,
            pulse_s=min(period_s / 2, 1.0),
            cycle_s=60 + 12 * timeout_s,
            stop_s=timeout_s + 2,
            hand_back_s=3 * timeout_s + 2,
        )
