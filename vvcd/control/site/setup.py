"""All that the cycle knows of a site. It stays the same until a reload."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from vvcd.arrays import Floats
from vvcd.control.site.points import Point
from vvcd.control.site.policy import (
    ControlPolicy,
    DevicePolicy,
    EstimationPolicy,
    LimitPolicy,
    SteppingPolicy,
)
from vvcd.control.site.timers import Timers
from vvcd.control.site.trial import TrialSchedule
from vvcd.network.devices import Relay
from vvcd.network.model import Network


@dataclass(frozen=True)
class ControlledDevice:
    policy: DevicePolicy  # its kind's table, with its own overrides
    low: float  # the settings that may be commanded: the model's range, or a part of it
    high: float


@dataclass(frozen=True, eq=False)
class LoadCurves:
    """Factors on the model's loads over a day, by load name, else by class, else "default"."""

    hours: Floats  # local time of day, rising, from 0 to below 24
    factors: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class ControlSetup:
    network: Network  # with the site's limits, load laws and declared devices applied
    points: tuple[Point, ...]
    controlled: Mapping[str, ControlledDevice]  # those with command points, unless taken out
    control: ControlPolicy = field(default_factory=ControlPolicy)
    limits: LimitPolicy = field(default_factory=LimitPolicy)
    estimation: EstimationPolicy = field(default_factory=EstimationPolicy)
    load_curves: LoadCurves | None = None
    relays: Mapping[str, Relay] = field(default_factory=dict)  # of the taps with a setpoint
    trial: TrialSchedule | None = None

    @cached_property
    def timers(self) -> Timers:
        policies = (each.policy for each in self.controlled.values())
        dwells_s = (each.dwell_s for each in policies if isinstance(each, SteppingPolicy))
        return Timers.of(self.control.period_s, dwells_s)
