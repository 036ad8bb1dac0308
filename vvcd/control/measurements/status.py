"""A device's position and power, in one cycle."""

from dataclasses import dataclass
from math import inf, isfinite

from vvcd.arrays import Bools, Floats
from vvcd.control.measurements.screening import Readings
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.network.devices import Device, Generator


@dataclass(frozen=True)
class DeviceStatus:
    position: float | None
    is_by_hand: bool  # the position was entered, not measured
    active_kw: float | None  # of a generator
    is_zero: bool  # its position is, on the server
    deadband: float  # of its position
    horizon_s: float  # its position shows all that happened before this
    cautious_horizon_s: float  # see `Timing`
    news_s: float  # when any of the site's analogue readings last changed
    is_inferred: bool = False  # its position is the estimate's, for want of a point
    is_bypassed: bool = False  # so that it acts as at neutral, whatever its position

    @property
    def measured_position(self) -> float | None:
        return None if self.is_by_hand else self.position


def device_status(device: Device, point_map: PointMap, readings: Readings) -> DeviceStatus:
    values, points = readings.values, point_map.position_points(device)
    active = point_map.find(device.name, Quantity.ACTIVE_POWER)
    return DeviceStatus(
        position=_total(values, points),
        is_by_hand=any(_at(readings.is_overridden, points)),
        active_kw=_total(values, active) if isinstance(device, Generator) else None,
        is_zero=all(_at(readings.is_zero, points)),
        deadband=sum(_at(readings.deadbands, points), 0.0),
        horizon_s=min(_at(readings.timing.horizon_s, points), default=inf),
        cautious_horizon_s=min(_at(readings.timing.cautious_horizon_s, points), default=inf),
        news_s=readings.timing.news_s,
        is_bypassed=_total(values, point_map.find(device.name, Quantity.BYPASSED)) == 1,
    )


def _at(values: Floats | Bools, points: list[int]) -> list[float]:
    """For a point or two, plain numbers are many times quicker than an array."""
    return [values.item(k) for k in points]


def _total(values: Floats, points: list[int]) -> float | None:
    total = sum(_at(values, points), 0.0)
    return total if points and isfinite(total) else None
