"""The kvar that cost no plant its kW.

An inverter with reactive priority cuts its kW to make its kvar, and its meter then no longer says
what the sun offers. So each plant is left room for more kW than it shows, and far more once it is
full. Unless it is known to have active priority, every plant is taken to be such a one.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.devices.tracking import Tracker
from vvcd.control.site.policy import GeneratorPolicy
from vvcd.network.devices import Generator
from vvcd.network.model import InjectorKind
from vvcd.optimization.curtailment import least_kw
from vvcd.optimization.problem import Problem
from vvcd.powerflow.flow import Flow, Loading

# Factors on its kW. Kvar are taken back at the first, and given only up to the second.
_KEPT, _AIMED = 1.03, 1.07
_WHEN_HIDDEN = 1.25  # the sun is, by a cloud or by the plant's own kvar
_LEAST_ROOM = 0.35  # of its rating, even at night: with no room, it could never show the sunrise
_FULL_SHARE = 0.99  # of its rating
_LEAST_KVAR_SHARE = 0.05  # of its rating; less cuts nothing to speak of


@dataclass(frozen=True)
class _Plant:
    variable: int
    number: int  # among the devices
    device: Generator
    active_kw: float
    installed_kw: float
    kvar: float

    @property
    def is_full(self) -> bool:
        rated_kva = self.device.rated_kva
        has_kvar = (
            self.device.priority != "active" and abs(self.kvar) > _LEAST_KVAR_SHARE * rated_kva
        )
        return has_kvar and hypot(self.active_kw, self.kvar) >= _FULL_SHARE * rated_kva

    @property
    def may_hide_sun(self) -> bool:
        """One that gives its installed kW has no more to show."""
        return self.is_full and not 0 < self.installed_kw <= self.active_kw * _KEPT

    def range_kvar(self, active_kw: float, factor: float) -> tuple[float, float]:
        """With room for so many more kW; but it can't give more than is installed."""
        factor = 1.0 if self.device.priority == "active" else factor
        most_kw = max(self.installed_kw, self.active_kw)
        # The least power factor counts from the kW that it has.
        low, high = self.device.range_kvar(self.active_kw)
        reach = sqrt(max(self.device.rated_kva**2 - min(active_kw * factor, most_kw) ** 2, 0))
        return float(np.clip(low, -reach, reach)), float(np.clip(high, -reach, reach))


class KvarRoom:
    """One cycle's, for the plants that vvcd can command."""

    def __init__(
        self, problem: Problem, flow: Flow, tracker: Tracker, inhibits: Collection[int]
    ) -> None:
        self._flow, self._tracker, network = flow, tracker, problem.circuit.network
        self._injectors = injectors = network.injectors
        self._plants = [
            _Plant(
                variable,
                k,
                device,
                self._kw(flow.loading, device.injector),
                float(injectors.installed_kw[device.injector]),
                float(flow.settings[k]),
            )
            for variable, k in enumerate(problem.controls.leads.tolist())
            if isinstance(device := network.devices[k], Generator)
            if k in tracker.drivers and k not in inhibits
        ]

    def applied_to(
        self,
        problem: Problem,
        brightest: Loading,
        availabilities: dict[int, Availability],
        is_in_violation: bool,
    ) -> Problem:
        low, high = problem.low.copy(), problem.high.copy()
        for plant in self._plants:
            bright_kw, own = self._kw(brightest, plant.device.injector), plant.variable
            bright_kw *= _WHEN_HIDDEN if bright_kw > _WHEN_HIDDEN * plant.active_kw else 1
            if plant.device.priority != "active":
                bright_kw = max(bright_kw, _LEAST_ROOM * plant.device.rated_kva)
            kept, ends = plant.range_kvar(bright_kw, _KEPT), plant.range_kvar(bright_kw, _AIMED)
            if plant.may_hide_sun:
                ends = self._well_inside(plant, plant.range_kvar(bright_kw, _WHEN_HIDDEN))
            if kept[0] <= plant.kvar <= kept[1] or plant.device.priority == "active":
                ends = min(ends[0], plant.kvar), max(ends[1], plant.kvar)
                if availabilities[plant.number].is_paced and not is_in_violation:
                    ends = plant.kvar, plant.kvar
            low[own], high[own] = np.clip(self._by_writes(plant, ends), low[own], high[own])
        return replace(problem, low=low, high=high)

    def for_a_limit(self, problem: Problem) -> tuple[Floats, Floats]:
        """The widest ranges: with no room for the sun, and with curtailment where it may be."""
        low, high = problem.low.copy(), problem.high.copy()
        for plant in self._plants:
            own, allowed = plant.variable, self._tracker.drivers[plant.number].allowed
            ends = plant.range_kvar(plant.active_kw, 1 / _FULL_SHARE)
            if plant.device.may_curtail:
                ends = plant.device.range_kvar(least_kw(plant.device, plant.active_kw * _KEPT))
            low[own], high[own] = np.clip(self._by_writes(plant, ends), allowed.low, allowed.high)
        return low, high

    @property
    def curtailed_kw(self) -> dict[int, float]:
        """By device. The other solar plants tell the sun; without any, it is taken to be full."""
        if not (full := [each for each in self._plants if each.is_full]):
            return {}
        injectors, held = self._injectors, [each.device.injector for each in full]
        is_free = (injectors.kind == InjectorKind.SOLAR) & (injectors.installed_kw > 0)
        free = np.setdiff1d(np.flatnonzero(is_free), held).tolist()
        shares = [self._kw(self._flow.loading, k) / injectors.installed_kw[k] for k in free]
        sun, found = min(float(np.median(shares or [1])), 1), {}
        for plant in full:
            rated_kva = plant.device.rated_kva
            left_kw = sqrt(max(rated_kva**2 - plant.kvar**2, 0))
            found[plant.number] = max(min(sun * plant.installed_kw, rated_kva) - left_kw, 0)
        return found

    def _well_inside(self, plant: _Plant, ends: tuple[float, float]) -> tuple[float, float]:
        """A smaller change than its deadband would never be sent."""
        policy = self._tracker.drivers[plant.number].allowed.policy
        assert isinstance(policy, GeneratorPolicy)
        if max(ends[1], -ends[0]) >= abs(plant.kvar):
            return ends
        reach = max(abs(plant.kvar) - 1.5 * policy.deadband_of(plant.device.span), 0)
        return max(ends[0], min(-reach, ends[1])), min(ends[1], max(reach, ends[0]))

    def _by_writes(self, plant: _Plant, ends: tuple[float, float]) -> Floats:
        driver = self._tracker.drivers[plant.number]
        assert isinstance(driver, KvarSetpoint)
        low, high = driver.reach_kvar(self._tracker.readbacks[plant.number])
        return np.clip(ends, min(low, plant.kvar), max(high, plant.kvar))

    def _kw(self, loading: Loading, injector: int) -> float:
        return abs(float(loading.power_kva.real[self._injectors.legs(injector)].sum()))
