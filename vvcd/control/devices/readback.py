"""One device's state on its way through a cycle, with what there is to tell of it."""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from vvcd.control.devices.band import Band
from vvcd.control.measurements.status import DeviceStatus
from vvcd.control.results.commands import Event, Outcome, Verification
from vvcd.control.results.reasons import LOCKOUT_CAUSES, Reason
from vvcd.control.site.timers import Timers
from vvcd.control.state.durable import DeviceState, Move, Pending
from vvcd.control.state.learnt import DeviceMemory


@dataclass
class Readback:
    name: str
    known: DeviceState
    learnt: DeviceMemory
    status: DeviceStatus
    now_s: float
    is_held: bool = True  # as far as its own points go, vvcd has it
    verifications: list[Verification] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)  # seen now, and made by no pending command
    band: Band | None = None  # of its relay, once the plan has placed it
    rise_pu: float = 0.0  # of a plant's voltage, by this cycle's moves

    def update(self, **changes: object) -> None:
        if not changes.items() <= vars(self.known).items():  # most change nothing
            self.known = copy(self.known)  # `replace` takes five times as long
            vars(self.known).update(changes)

    def learn(self, **changes: Any) -> None:
        if not changes.items() <= vars(self.learnt).items():
            self.learnt = replace(self.learnt, **changes)

    def update_relay(self, **changes: Any) -> None:
        self.learn(relay=replace(self.learnt.relay, **changes))

    def update_plant(self, **changes: Any) -> None:
        self.learn(plant=replace(self.learnt.plant, **changes))

    def is_set_aside(self, timers: Timers) -> bool:
        """A plant that has ignored a setpoint, until it is tried again."""
        misses = self.learnt.plant.misses
        return not misses.is_due(timers.probe_s, timers.longest_probe_s, self.now_s)

    def verify(self, asked: Pending, outcome: Outcome, setting: float | None) -> None:
        self.verifications.append(Verification(self.name, asked.issued_s, outcome, setting))

    def note_followed(self, asked: Pending) -> None:
        self.update(failures=0, failing_since_s=None, followed_s=asked.issued_s)

    def lock_out(self, reason: Reason) -> None:
        if self.known.lockout is None:
            self.update(lockout=reason)
            self.events.append(Event(reason, self.name, f"locked out: {LOCKOUT_CAUSES[reason]}"))
