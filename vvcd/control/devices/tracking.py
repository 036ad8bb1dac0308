"""Reads back all devices, and says what each may do next."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from vvcd.control.devices.availability import Availability
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.readback import Readback
from vvcd.control.results.commands import Event, Verification
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.status import DeviceStatus


class Tracker:
    """Carries the devices' states through one cycle."""

    def __init__(
        self,
        drivers: Mapping[int, Driver],
        statuses: Mapping[str, DeviceStatus],
        state: ControllerState,
        now_s: float,
    ) -> None:
        self.drivers, self.now_s = drivers, now_s
        self.readbacks = [
            Readback(name, state.device(name), status, now_s) for name, status in statuses.items()
        ]
        for k, readback in enumerate(self.readbacks):
            if k in drivers:
                drivers[k].follow(readback)
            if readback.status.position is not None:
                readback.update(position=readback.status.position, seen_s=now_s)

    @property
    def verifications(self) -> tuple[Verification, ...]:
        return tuple(found for each in self.readbacks for found in each.verifications)

    @property
    def events(self) -> tuple[Event, ...]:
        return tuple(event for each in self.readbacks for event in each.events)

    def availabilities(self, live: Collection[int] | None) -> dict[int, Availability]:
        """By controlled device. `live` is None while the topology is unknown."""
        return {
            k: driver.availability(self.readbacks[k], live is None or k in live)
            for k, driver in self.drivers.items()
        }

    def applied_to(self, state: ControllerState) -> ControllerState:
        followed = {each.name: each.known for each in self.readbacks}
        return replace(state, devices=state.devices | followed)
