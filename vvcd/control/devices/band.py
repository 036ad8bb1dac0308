"""Where a relay's band may lie, and where it must lie for a step, or for none."""

from dataclasses import dataclass, replace
from math import copysign, floor

_GUARD_SHARE = 0.25  # of the width: how far inside its band a resting relay should be
_SURE_STEPS, _LEAST_STEPS = 0.5, 0.25  # outside its band, for one step: as a rule, and at least
_PUSH_PU, _MOST_PUSHES = 0.005, 2  # further, for each setpoint that brought no step
_SLACK_PU = 0.001  # a smaller change is not worth a write
_DRIFT_SHARE, _SPANNED_SHARE = 0.4, 0.75  # of the width


@dataclass(frozen=True)
class Band:
    """One cycle's, in pu as the relay senses them. A range of centres may be empty."""

    width_pu: float
    step_pu: float  # for one position up
    sensed_pu: float
    safe_pu: tuple[float, float]  # the centres with which the whole band keeps the limits
    easy_pu: tuple[float, float]  # and the margin too
    misses: int
    limits_pu: tuple[float, float]  # of its setpoint, whatever the voltages
    spread_pu: float = 0.0  # of the voltages that it must rest at, around `sensed_pu`

    @property
    def can_be_safe(self) -> bool:
        return self.safe_pu[0] <= self.safe_pu[1]

    def and_then(self, after: "Band") -> "Band":
        """For both states, as far as it can be: other moves may be slow, or fail."""
        safe_pu = max(self.safe_pu[0], after.safe_pu[0]), min(self.safe_pu[1], after.safe_pu[1])
        both = replace(after, safe_pu=safe_pu if safe_pu[0] <= safe_pu[1] else self.safe_pu)
        if abs(after.sensed_pu - self.sensed_pu) > _SPANNED_SHARE * self.width_pu:
            return both
        spread_pu = abs(after.sensed_pu - self.sensed_pu)
        return replace(both, sensed_pu=(self.sensed_pu + after.sensed_pu) / 2, spread_pu=spread_pu)

    def most_steps(self, direction: int) -> float:
        """That the allowed setpoints can bring about."""
        rise = self._rise(direction)
        # After all its pushes the relay is suspect, and a further try needs no room for them.
        band = replace(self, misses=0) if abs(self.misses) > _MOST_PUSHES else self
        spare_pu = rise * (self._allowed_pu[rise > 0] - band._beyond(direction, _LEAST_STEPS))
        return max(floor(spare_pu / abs(self.step_pu)) + 1, 0)

    def stepping_pu(self, direction: int) -> float:
        return self._made_safe(self._beyond(direction, _SURE_STEPS))

    @property
    def keeping_pu(self) -> float:
        """The relay rests, unless the voltage is unsafe."""
        low, high = self.easy_pu
        centre_pu = min(max(self.sensed_pu, low), high) if low <= high else (low + high) / 2
        near = (self.sensed_pu - self._reach_pu, self.sensed_pu + self._reach_pu)
        return self._made_safe(min(max(centre_pu, near[0]), near[1]))

    def is_unsafe(self, setpoint_pu: float) -> bool:
        low, high = self._allowed_pu
        return not low - _SLACK_PU <= setpoint_pu <= high + _SLACK_PU

    def has_drifted(self, setpoint_pu: float) -> bool:
        is_near_an_edge = abs(setpoint_pu - self.sensed_pu) > self._reach_pu + _SLACK_PU
        least_pu = _SLACK_PU if is_near_an_edge else _DRIFT_SHARE * self.width_pu
        return abs(setpoint_pu - self.keeping_pu) > least_pu

    @property
    def _reach_pu(self) -> float:
        return max((0.5 - _GUARD_SHARE) * self.width_pu - self.spread_pu / 2, 0)

    def _rise(self, direction: int) -> float:
        return copysign(1, self.step_pu * direction)

    def _beyond(self, direction: int, steps: float) -> float:
        push_pu = _PUSH_PU * min(max(self.misses * direction, 0), _MOST_PUSHES)
        away_pu = self.width_pu / 2 + steps * abs(self.step_pu) + push_pu
        return self.sensed_pu + self._rise(direction) * away_pu

    def _made_safe(self, centre_pu: float) -> float:
        low, high = self._allowed_pu
        return min(max(centre_pu, low), high)

    @property
    def _allowed_pu(self) -> tuple[float, float]:
        """Where no whole band is safe, its centre at least is a voltage that keeps the limits.

        Where not even one voltage does, it lies between those that keep either limit.
        """
        (low, high), (lowest, highest) = self.safe_pu, self.limits_pu
        if not self.can_be_safe:
            low, high = sorted((low - self.width_pu / 2, high + self.width_pu / 2))
        return min(max(low, lowest), highest), min(max(high, lowest), highest)
