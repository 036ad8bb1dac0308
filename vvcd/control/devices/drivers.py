"""Which way each device is commanded. A new way is a new file, and an entry here."""

from vvcd.control.devices.curve_reference import CurveReference
from vvcd.control.devices.driver import Driver
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.devices.position_command import PositionCommand
from vvcd.control.devices.power_factor import PowerFactor, UnsignedPowerFactor
from vvcd.control.devices.pulses import CloseTrip, RaiseLower
from vvcd.control.devices.relay_setpoint import RelaySetpoint
from vvcd.control.devices.unread_relay import UnreadRelay
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.setup import ControlSetup
from vvcd.network.devices import DeviceKind

_WAYS: dict[DeviceKind, tuple[type[Driver], ...]] = {
    DeviceKind.TAP: (PositionCommand, RaiseLower, RelaySetpoint, UnreadRelay),
    DeviceKind.CAPACITOR: (PositionCommand, CloseTrip),
    DeviceKind.GENERATOR: (KvarSetpoint, UnsignedPowerFactor, PowerFactor, CurveReference),
}


def make_drivers(setup: ControlSetup, point_map: PointMap) -> dict[int, Driver]:
    """By device, for the controlled ones: the first way whose points it has."""
    return {
        k: next(
            way(device, setup, point_map)
            for way in _WAYS[device.kind]
            if all(point_map.find(device.name, each) for each in (*way.written, *way.read))
        )
        for k, device in enumerate(setup.network.devices)
        if device.name in setup.controlled
    }
