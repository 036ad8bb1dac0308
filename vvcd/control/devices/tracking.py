"""Reads back all devices, and says what each may do next."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from math import inf
from operator import attrgetter

from vvcd.control.devices.availability import Availability, Inhibit
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.devices.positions import follow_position
from vvcd.control.devices.readback import Readback
from vvcd.control.measurements.status import DeviceStatus
from vvcd.control.measurements.timing import longest_delay_s
from vvcd.control.modes.devices import awaits_retry, is_held
from vvcd.control.modes.site import SiteMode
from vvcd.control.modes.station import Station
from vvcd.control.results.commands import Command, Event, Outcome, Signal, Verification
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.site.timers import longest_gap_s
from vvcd.control.state.durable import ControllerState, Move
from vvcd.control.state.learnt import DeviceMemory
from vvcd.network.devices import Generator

_MOST_LINK_HAND_BACKS = (
    2  # if it is handed back again and again, the devices are at fault after all
)

_NOT_TAKEN = Inhibit(
    Reason.NOT_TAKEN,
    "its manual point or its heartbeat can't be written, or doesn't show in the field; "
    "check the tag and the link, or add a manual_status row",
)
_TAKING = Inhibit(Reason.SETTLING, "vvcd is taking it from its own control")


class Tracker:
    """Carries the devices' states, and their recent moves, through one cycle."""

    def __init__(
        self,
        station: Station,
        drivers: Mapping[int, Driver],
        statuses: Iterable[DeviceStatus],
        state: ControllerState,
        learnt: Mapping[str, DeviceMemory],
        site: SiteMode,
        now_s: float,
    ) -> None:
        self.station, self._is_heard, setup = station, site.is_heard, station.setup
        self.drivers, self.now_s, self.readbacks = drivers, now_s, list[Readback]()
        for k, (device, status) in enumerate(zip(setup.network.devices, statuses, strict=True)):
            name, known = device.name, state.device(device.name)
            memory = learnt.get(name)
            if memory is None or memory.reset_s != known.reset_s:
                memory = DeviceMemory(known.reset_s)
            readback = Readback(name, known, memory, status, now_s, is_held(station, name, known))
            if k in drivers:
                drivers[k].follow(readback)
            else:
                _watch(readback, isinstance(device, Generator), setup)
            known, is_unseen = readback.known, readback.status.measured_position is None
            is_free = site.has_lapsed or not known.is_remote or name in setup.relays
            is_free = is_free or not readback.is_held
            readback.update(
                seen_s=known.seen_s if is_unseen else now_s,
                is_unseen=is_unseen,
                is_adrift=is_unseen and (known.is_adrift or is_free),
            )
            if isinstance(device, Generator) and is_free:
                readback.update(adrift_s=now_s)  # its meter shows that only later
            self.readbacks.append(readback)
        self._find_crossed_wiring()
        self._weigh_failures(state)
        kept_s = longest_delay_s(setup) + longest_gap_s(setup.control.period_s)
        self.moves = self._followed(state.moves, now_s - kept_s)

    @property
    def learnt(self) -> dict[str, DeviceMemory]:
        return {each.name: each.learnt for each in self.readbacks}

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
        return [each for each in self.unanswered if not each.known.lockout]

    @property
    def unanswered(self) -> list[Readback]:
        """The devices whose commands have failed, with none followed since by any device."""
        followed_s = max(
            (r.known.followed_s for r in self.readbacks if r.known.followed_s is not None),
            default=-inf,
        )
        return [
            each
            for k, each in enumerate(self.readbacks)
            if k in self.drivers
            if each.known.failing_since_s is not None and each.known.failing_since_s > followed_s
        ]

    def availabilities(self, live: Collection[int] | None) -> dict[int, Availability]:
        """By controlled device. `live` is None while the topology is unknown."""
        return {k: self._availability(k, live is None or k in live) for k in self.drivers}

    def applied_to(self, state: ControllerState) -> ControllerState:
        devices = state.devices | {each.name: each.known for each in self.readbacks}
        return replace(state, devices=devices, moves=self.moves)

    def with_commands(self, state: ControllerState, commands: Iterable[Command]) -> ControllerState:
        """With these pending, and their moves presumed where a position will tell."""
        for command in commands:
            k = self.station.setup.network.device_index[command.device]
            readback, change = self.readbacks[k], command.to_setting - command.from_setting
            readback.known = state.device(command.device)
            self.drivers[k].note_command(readback, command)
            state = state.with_device(command.device, readback.known)
            if not readback.status.is_inferred:
                move = Move(command.device, change, command.issued_s, command.issued_s)
                state = replace(state, moves=(*state.moves, move))
        return state

    def signals_to_plants(self, commands: Iterable[Command]) -> list[Signal]:
        """What goes with these commands, and the refreshes of the other plants."""
        by_name, signals = {each.device: each for each in commands}, list[Signal]()
        for k, driver in self.drivers.items():
            if isinstance(driver, KvarSetpoint):
                if command := by_name.get(driver.name):
                    signals += driver.companions(self.readbacks[k], command)
                elif refresh := driver.refresh(self.readbacks[k]):
                    signals.append(refresh)
        return signals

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
        if awaits_retry(self.station, readback.known, self.now_s):
            return replace(found, unavailable=found.unavailable or _NOT_TAKEN)
        if self._is_heard and not readback.is_held:
            return replace(found, waiting=found.waiting or _TAKING)
        return found

    def _find_crossed_wiring(self) -> None:
        """A device stood still when it was commanded, and another moved that was not."""
        strayed_s = [(r.name, r.known.strayed_s) for r in self.readbacks if r.known.strayed_s]
        for k, driver in self.drivers.items() if strayed_s else ():
            readback, asked = self.readbacks[k], self.readbacks[k].known.overdue
            since_s = readback.known.ours_since_s  # else local control was at work
            if (
                not (asked and readback.known.failures)
                or since_s is None
                or since_s > asked.issued_s
            ):
                continue
            until_s = asked.issued_s + driver.allowed.policy.response_s
            until_s += longest_gap_s(self.station.setup.control.period_s)
            if any(
                n != readback.name and asked.issued_s < at_s <= until_s for n, at_s in strayed_s
            ):
                readback.lock_out(Reason.CROSSED_WIRING)

    def _weigh_failures(self, before: ControllerState) -> None:
        """Several that fail together, while none follows, point to the link and not to them."""
        has_link_again = before.site.fallback and any(
            each.known.followed_s != before.device(each.name).followed_s for each in self.readbacks
        )
        failing = {each.name for each in self.failing}
        blames_link = len(failing) > 1 and before.site.hand_backs.attempts <= _MOST_LINK_HAND_BACKS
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


def _watch(readback: Readback, is_generator: bool, setup: ControlSetup) -> None:
    """A device that is not ours to command."""
    readback.update(pending=None)
    readback.learn(unjudged_steps=0)
    if not is_generator:
        period_s = setup.control.period_s
        follow_position(readback, period_s, setup.timers, transit_s=period_s)
    elif readback.status.position is not None:
        readback.update(position=readback.status.position)
