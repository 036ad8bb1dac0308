"""Commands, and what became of them."""

from dataclasses import dataclass, field
from enum import StrEnum

from vvcd.control.results.reasons import Reason


@dataclass(frozen=True)
class Command:
    """One write. The device and the time identify it."""

    device: str
    issued_s: float
    point: int  # into the site's points
    value: float  # for that point, in the daemon's units; 1 for a pulse
    from_setting: float
    to_setting: float
    reason: Reason  # CORRECTING or SAVING
    note: str = ""  # what is written, where the settings don't tell
    cause: str = field(default="", compare=False)  # in words, with the effect that is expected


@dataclass(frozen=True)
class Signal:
    """A write that asks for no move: a heartbeat, `manual`, a resting setpoint or a status."""

    element: str
    quantity: str
    point: int
    value: float
    is_urgent: bool = False  # a hand-back or a status: it goes out in a pause, or on old readings
    is_precondition: bool = False  # this cycle's commands are sent only if it is accepted


@dataclass(frozen=True)
class Refusal:
    """By the supervisor."""

    rule: int
    subject: str
    message: str


class WriteResult(StrEnum):
    ACCEPTED = "accepted"
    REFUSED = "refused"  # it failed, in a way that rules out any effect
    UNKNOWN = "unknown"  # no answer: it may still be carried out
    NOT_SENT = "not_sent"  # a last check stopped it


class Outcome(StrEnum):
    DONE = "done"
    NO_RESPONSE = "no_response"
    WRONG_RESULT = "wrong_result"
    UNVERIFIED = "unverified"  # its position could not be read back


@dataclass(frozen=True)
class Verification:
    """What reading back showed of an earlier command."""

    device: str
    issued_s: float
    outcome: Outcome
    setting: float | None


@dataclass(frozen=True)
class Event:
    """Something for the history that was no command: a lock-out, another's move, a switching."""

    reason: Reason
    subject: str  # an element, or "site"
    message: str
