"""All that the supervisor is told, beside the durable state: the settings, and the readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.site.points import Point
from vvcd.control.site.policy import DevicePolicy
from vvcd.wording import VoltageScale


@dataclass(frozen=True)
class DeviceSettings:
    policy: DevicePolicy
    low: float  # the settings that may be commanded
    high: float
    range_kvar: float = 0.0  # of a generator, at its widest
    least_power_factor: float = 0.0


class RelaySettings(NamedTuple):
    nominal_pu: float
    lowest_pu: float  # of its setpoint
    highest_pu: float


@dataclass(frozen=True, eq=False)
class Settings:
    points: Sequence[Point]
    is_automatic: bool
    period_s: float
    max_excursion_pu: float
    devices: Mapping[str, DeviceSettings]  # those that may be commanded
    relays: Mapping[str, RelaySettings]  # the taps and curves with a setpoint
    scale: VoltageScale = field(default_factory=VoltageScale)  # for messages


class Parallel(NamedTuple):
    """In step with the first of its group, a tap is at `offset + gain ×` that one's position."""

    gain: float
    offset: float


@dataclass(frozen=True, eq=False)
class VoltageMeters:
    """Those that read promptly. What a move does to them is from the model."""

    names: Sequence[str]
    readings_pu: Floats  # NaN where it is dead, or not trusted
    lowest_pu: Floats  # the limits at its bus
    highest_pu: Floats
    rises_pu: Callable[[str], Floats]  # for one step up of this device, or one kvar more
    per_setpoint: Callable[[str], Floats]  # for one pu more of this relay's setpoint
    on_supply_of: Callable[[str], Bools]  # which of them this device's source feeds


def _none(_: str) -> np.ndarray:
    return np.zeros(0, bool)


_NO_METERS = VoltageMeters((), np.zeros(0), np.zeros(0), np.zeros(0), _none, _none, _none)


@dataclass(frozen=True, eq=False)
class Readings:
    """Of one cycle. By default there are none."""

    positions: Mapping[str, float] = field(default_factory=dict)  # measured; or a plant's kvar
    active_kw: Mapping[str, float] = field(default_factory=dict)
    parallel: Sequence[Mapping[str, Parallel]] = ()  # the groups of taps, as now switched
    meters: VoltageMeters = _NO_METERS
    horizons_s: Mapping[str, float] = field(default_factory=dict)  # up to which positions show all
