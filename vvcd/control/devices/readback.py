"""One device's state on its way through a cycle, with what there is to tell of it."""

from copy import copy
from dataclasses import dataclass, field, replace

from vvcd.control.devices.band import Band
from vvcd.control.results.commands import Event, Outcome, Verification
from vvcd.control.results.reasons import Reason
from vvcd.control.state import DeviceState, Move, Pending
from vvcd.control.telemetry.status import DeviceStatus

LOCKOUT_CAUSES = {
    Reason.STUCK: "it did not follow its commands",
    Reason.WRONG_DIRECTION: "it moved the other way than commanded",
    Reason.OPPOSITE_EFFECT: "the meters show the opposite of what its move should do",
    Reason.HUNTING: "it keeps moving back and forth",
    Reason.UNCOMMANDED_MOVE: "it moved without a command",
}


@dataclass
class Readback:
    name: str
    known: DeviceState
    status: DeviceStatus
    now_s: float
    is_held: bool = True  # as far as its own points go, its own control is idle
    verifications: list[Verification] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)  # seen now, and made by no pending command
    band: Band | None = None  # of its relay, once the plan has placed it

    def update(self, **changes: object) -> None:
        if not changes.items() <= vars(self.known).items():  # most change nothing
            self.known = copy(self.known)  # `replace` takes five times as long
            vars(self.known).update(changes)

    def update_relay(self, **changes: object) -> None:
        self.update(relay=replace(self.known.relay, **changes))  # type: ignore[arg-type]

    def verify(self, asked: Pending, outcome: Outcome, setting: float | None) -> None:
        self.verifications.append(Verification(self.name, asked.issued_s, outcome, setting))

    def note_followed(self, asked: Pending) -> None:
        self.update(failures=0, failing_since_s=None, followed_s=asked.issued_s)

    def lock_out(self, reason: Reason) -> None:
        if self.known.lockout is None:
            self.update(lockout=reason)
            self.events.append(Event(reason, self.name, f"locked out: {LOCKOUT_CAUSES[reason]}"))
