"""A device's own points, in one cycle."""

from dataclasses import dataclass
from math import inf, isfinite

from vvcd.arrays import Bools, Floats
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import Quantity
from vvcd.control.telemetry.screening import Readings
from vvcd.network.devices import Device, Generator

_FLAGS = (Quantity.REMOTE, Quantity.BLOCKED)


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
    reads_withheld: bool | None  # by flags that are readable; None if that can't be told
    is_inferred: bool = False  # its position is the estimate's, for want of a point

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
    remote, blocked = (_at(values, point_map.find(device.name, each)) for each in _FLAGS)
    is_remote, is_blocked = all(each == 1 for each in remote), any(each != 0 for each in blocked)
    reads_withheld = 0 in remote or 1 in blocked
    return DeviceStatus(
        position=_total(values, points),
        is_by_hand=any(_at(readings.is_overridden, points)),
        is_remote=is_remote,
        is_blocked=is_blocked,
        active_kw=_total(values, active) if isinstance(device, Generator) else None,
        is_zero=all(_at(readings.is_zero, points)),
        deadband=sum(_at(readings.deadbands, points), 0.0),
        horizon_s=min(_at(readings.timing.horizon_s, points), default=inf),
        cautious_horizon_s=min(_at(readings.timing.cautious_horizon_s, points), default=inf),
        news_s=readings.timing.news_s,
        reads_withheld=reads_withheld if reads_withheld or (is_remote and not is_blocked) else None,
    )


def _at(values: Floats | Bools, points: list[int]) -> list[float]:
    """For a point or two, plain numbers are many times quicker than an array."""
    return [values.item(k) for k in points]


def _total(values: Floats, points: list[int]) -> float | None:
    total = sum(_at(values, points), 0.0)
    return total if points and isfinite(total) else None
