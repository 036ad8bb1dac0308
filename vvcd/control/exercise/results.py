"""What the acceptance test finds of each device."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Result(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"


class Check(StrEnum):
    MANUAL = "manual"
    POSITION = "position"
    DELAY = "delay"
    EFFECT = "effect"
    OTHERS = "others"
    FALLBACK = "fallback"
    HAND_BACK = "hand_back"


class Remark(NamedTuple):
    is_right: bool | None  # None where the points can't show it
    text: str


@dataclass
class Sheet:
    """Of one device."""

    result: Result = Result.SKIPPED
    message: str = "it was not reached"
    checks: dict[Check, Remark] = field(default_factory=dict)
    found_at: float | None = None
    left_at: float | None = None
    delay_s: float | None = None
    effect: float | None = None  # over the model's


class StopError(Exception):
    """Ends a device's test, without a result."""


class SkipError(StopError):
    """The next device may still be tested."""


class SurpriseError(StopError):
    """The device has failed."""

    def __init__(self, check: Check, text: str) -> None:
        super().__init__(text)
        self.check = check
