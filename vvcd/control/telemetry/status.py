"""A device's own points, in one cycle."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.telemetry.screening import Readings
from vvcd.network.devices import Device, Generator


@dataclass(frozen=True)
class DeviceStatus:
    position: float | None
    is_by_hand: bool  # the position was entered, not measured
    is_remote: bool
    is_blocked: bool
    active_kw: float | None  # of a generator
    is_zero: bool  # its position is, on the server
    deadband: float  # of its position
    horizon_s: float  # its position shows all that happened before this
    cautious_horizon_s: float  # see `Timing`
    news_s: float  # when any of the site's analogue readings last changed

    @property
    def measured_position(self) -> float | None:
        return None if self.is_by_hand else self.position

    @property
    def is_withheld(self) -> bool:
        """In local, or blocked: free not to follow."""
        return self.is_blocked or not self.is_remote


def device_status(device: Device, point_map: PointMap, readings: Readings) -> DeviceStatus:
    """A flag that can't be read counts as set against moving."""
    values, points = readings.values, point_map.position_points(device)
    active = point_map.find(device.name, Quantity.ACTIVE_POWER)
    return DeviceStatus(
        position=_total(values, points),
        is_by_hand=bool(readings.is_overridden[points].any()),
        is_remote=bool((values[point_map.find(device.name, Quantity.REMOTE)] == 1).all()),
        is_blocked=bool((values[point_map.find(device.name, Quantity.BLOCKED)] != 0).any()),
        active_kw=_total(values, active) if isinstance(device, Generator) else None,
        is_zero=bool(readings.is_zero[points].all()),
        deadband=float(readings.deadbands[points].sum()),
        horizon_s=float(readings.timing.horizon_s[points].min(initial=np.inf)),
        cautious_horizon_s=float(readings.timing.cautious_horizon_s[points].min(initial=np.inf)),
        news_s=readings.timing.news_s,
    )


def _total(values: Floats, points: list[int]) -> float | None:
    total = float(values[points].sum())
    return total if points and np.isfinite(total) else None
