"""Reads back all devices, and says what each may do next."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from math import inf
from operator import attrgetter

from vvcd.control.custody import Custody
from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.positions import follow_position
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Command, Event, Outcome, Verification
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState, Move
from vvcd.control.telemetry.status import DeviceStatus
from vvcd.control.telemetry.timing import longest_delay_s
from vvcd.network.devices import Generator

_SPARE_PERIODS = 3  # a move is kept this much longer than any reading can lag
_MOST_LINK_RELAPSES = 2  # if it is handed back again and again, the devices are at fault after all

_NOT_TAKEN = Inhibit(Reason.NOT_TAKEN, "its manual point or its heartbeat can't be written")
_TAKING = Inhibit(Reason.SETTLING, "vvcd is taking it from its own control")


class Tracker:
    """Carries the devices' states, and their recent moves, through one cycle."""

    def __init__(
        self,
        setup: ControlSetup,
        drivers: Mapping[int, Driver],
        custody: Custody,
        statuses: Iterable[DeviceStatus],
        state: ControllerState,
        is_left_alone: bool,
        has_devices: bool,
        now_s: float,
    ) -> None:
        """`is_left_alone` says that local control may be at work on the whole site."""
        self.custody, self._has_devices = custody, has_devices
        self.drivers, self.now_s, self.readbacks = drivers, now_s, list[Readback]()
        for k, (device, status) in enumerate(zip(setup.network.devices, statuses, strict=True)):
            known = state.device(device.name)
            readback = Readback(
                device.name, known, status, now_s, custody.holds(device.name, known)
            )
            if k in drivers:
                drivers[k].follow(readback)
            else:
                _watch(readback, isinstance(device, Generator), setup.control.period_s)
            known, is_unseen = readback.known, readback.status.measured_position is None
            is_free = is_left_alone or not status.is_remote or device.name in setup.relays
            readback.update(
                seen_s=known.seen_s if is_unseen else now_s,
                is_unseen=is_unseen,
                is_adrift=is_unseen and (known.is_adrift or is_free or not readback.is_held),
                is_withheld=known.is_withheld
                if status.reads_withheld is None
                else status.reads_withheld,
            )
            self.readbacks.append(readback)
        self._weigh_failures(state)
        kept_s = longest_delay_s(setup) + _SPARE_PERIODS * setup.control.period_s
        self.moves = self._followed(state.moves, now_s - kept_s)

    @property
    def verifications(self) -> tuple[Verification, ...]:
        return tuple(found for each in self.readbacks for found in each.verifications)

    @property
    def events(self) -> tuple[Event, ...]:
        return tuple(event for each in self.readbacks for event in each.events)

    @property
    def has_pending(self) -> bool:
        return any(each.known.pending for each in self.readbacks)

    @property
    def failing(self) -> list[Readback]:
        """The devices whose commands have failed, with none followed since by any device."""
        followed_s = max(
            (r.known.followed_s for r in self.readbacks if r.known.followed_s is not None),
            default=-inf,
        )
        return [
            each
            for k, each in enumerate(self.readbacks)
            if k in self.drivers and not each.known.lockout
            if each.known.failing_since_s is not None and each.known.failing_since_s > followed_s
        ]

    def availabilities(self, live: Collection[int] | None) -> dict[int, Availability]:
        """By controlled device. `live` is None while the topology is unknown."""
        return {k: self._availability(k, live is None or k in live) for k in self.drivers}

    def applied_to(self, state: ControllerState, commands: Iterable[Command]) -> ControllerState:
        """With these commands pending, and their moves presumed where a position will tell."""
        moves, index = list(self.moves), {each.name: k for k, each in enumerate(self.readbacks)}
        for command in commands:
            k, change = index[command.device], command.to_setting - command.from_setting
            self.drivers[k].note_command(self.readbacks[k], command)
            if not self.readbacks[k].status.is_inferred:
                moves.append(Move(command.device, change, command.issued_s, command.issued_s))
        devices = state.devices | {each.name: each.known for each in self.readbacks}
        return replace(state, devices=devices, moves=tuple(moves))

    def usable(self, availabilities: dict[int, Availability], groups: list[list[int]]) -> set[str]:
        """The devices that vvcd regulates with. Those in parallel stay or go together."""
        usable = {
            k
            for k, each in availabilities.items()
            if not each.unavailable or self.drivers[k].keeps_despite(each.unavailable)
        }
        usable -= {k for group in groups if not usable.issuperset(group) for k in group}
        return {self.readbacks[k].name for k in usable}

    def _availability(self, k: int, is_live: bool) -> Availability:
        readback = self.readbacks[k]
        found = self.drivers[k].availability(readback, is_live)
        if self.custody.refuses(readback.known, self.now_s):
            return replace(found, unavailable=found.unavailable or _NOT_TAKEN)
        if self._has_devices and not readback.is_held:
            return replace(found, waiting=found.waiting or _TAKING)
        return found

    def _weigh_failures(self, before: ControllerState) -> None:
        """Several that fail together, while none follows, point to the link and not to them."""
        has_link_again = before.authority.hand_back and any(
            each.known.followed_s != before.device(each.name).followed_s for each in self.readbacks
        )
        failing = {each.name for each in self.failing}
        blames_link = len(failing) > 1 and before.authority.relapses < _MOST_LINK_RELAPSES
        for k, driver in self.drivers.items():
            readback, most = self.readbacks[k], driver.allowed.policy.max_attempts
            if has_link_again and readback.known.ours_since_s is None:
                readback.update(failures=0, failing_since_s=None)
            elif readback.known.failures < most:
                continue
            elif (blames_link and readback.name in failing) or not driver.is_to_blame(readback):
                readback.update(failures=most - 1)
            else:
                readback.lock_out(Reason.STUCK)

    def _followed(self, moves: Iterable[Move], oldest_s: float) -> tuple[Move, ...]:
        """A command's move stays while it is pending, and once it is made."""
        made = {(v.device, v.issued_s) for v in self.verifications if v.outcome is Outcome.DONE}
        pending = {(r.name, r.known.pending.issued_s) for r in self.readbacks if r.known.pending}
        kept = [move for each in self.readbacks for move in each.moves]
        seen = {move.device for move in kept}
        for move in moves:
            command = (move.device, move.noted_s)
            if move.latest_s is None and command in made and move.device not in seen:
                kept.append(replace(move, latest_s=self.now_s))
            elif command in pending if move.latest_s is None else move.latest_s >= oldest_s:
                kept.append(move)
        return tuple(sorted(kept, key=attrgetter("noted_s")))


def _watch(readback: Readback, is_generator: bool, period_s: float) -> None:
    """A device that is not ours to command."""
    readback.update(pending=None, unjudged_steps=0)
    if not is_generator:
        follow_position(readback, period_s, transit_s=period_s)
    elif readback.status.position is not None:
        readback.update(position=readback.status.position)
