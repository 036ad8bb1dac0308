"""The faults of a run, each with the points, devices or loads that it strikes."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import get_args

import numpy as np

from vvcd.arrays import Bools, Ints
from vvcd.config.findings import quoted, suggestion
from vvcd.control.site.points import ANALOGUE, PULSES, SITE, WRITTEN, Point, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.errors import InputError, Problem
from vvcd.network.model import BranchKind, InjectorKind
from vvcsim.scenario import DeviceFault, Fault, MeterFault, Request, WriteFault

_OF_POINTS = (*get_args(MeterFault), *get_args(WriteFault), "overcurrent", "dead_tag")
_OF_READ_BACKS = ("glitch", "meter_bad", "meter_late")
_OF_ONE_KIND = {
    "protection_trip": "capacitor",
    "bypassed": "tap",
    "own_curve": "generator",
    "reverts": "generator",
}
_NEEDED_POINTS = {
    "switched_to_auto": {Quantity.MANUAL},
    "switched_to_manual": {Quantity.MANUAL},
    "reset": {Quantity.RESET},
    "retuned": {Quantity.SETPOINT},
    "crossed_wiring": {Quantity.RAISE, Quantity.CLOSE},
}


@dataclass(eq=False)
class Strike:
    fault: Fault
    targets: Ints  # points, devices or injectors, by the kind
    names: tuple[str, ...]  # of their elements
    is_active: bool = False


class Faults:
    def __init__(self, setup: ControlSetup, is_solar: Bools, random: np.random.Generator) -> None:
        self._setup, self._is_solar, self._random = setup, is_solar, random
        self._strikes: list[Strike] = []
        self._count = 0

    def add(self, fault: Fault) -> None:
        self._count += 1
        if fault.kind == "glitch" and fault.duration_s is None:
            fault = fault.model_copy(update={"duration_s": self._setup.control.period_s})
        candidates = self._candidates(fault)
        element = fault.element.strip().lower() if fault.element is not None else None
        chosen = [k for k, name in candidates.items() if element in (None, name)]
        if not chosen:
            raise InputError(self._unmatched(fault, candidates))
        chosen = sorted(self._random.choice(chosen, ceil(fault.fraction * len(chosen)), False))
        names = tuple(candidates[k] for k in chosen)
        self._strikes.append(Strike(fault, np.array(chosen, int), names))

    def advance(self, now_s: float) -> list[Strike]:
        """Gives those that begin now, even if they were too short to be still active."""
        begun = [s for s in self._strikes if not s.is_active and s.fault.start_s <= now_s]
        for strike in self._strikes:
            strike.is_active = strike.fault.is_active(now_s)
        self._strikes = [s for s in self._strikes if s.is_active or s.fault.start_s > now_s]
        return begun

    def active(self, *kinds: str) -> Iterator[Strike]:
        return (each for each in self._strikes if each.is_active and each.fault.kind in kinds)

    def all_active(self) -> list[Strike]:
        return [each for each in self._strikes if each.is_active]

    def total_value(self, *kinds: str) -> float:
        """Of those that are active or still to come."""
        return sum(each.fault.value for each in self._strikes if each.fault.kind in kinds)

    def on(self, target: int, *kinds: str) -> Fault | None:
        if not self._strikes:  # the usual case, and asked for each device at each step
            return None
        return next((each.fault for each in self.active(*kinds) if target in each.targets), None)

    def requested(self, point: int) -> float | None:
        """The latest that stands."""
        standing = [each.fault for each in self.active(*get_args(Request)) if point in each.targets]
        return max(standing[::-1], key=lambda each: each.start_s).value if standing else None

    def of_site(self, kind: str) -> Fault | None:
        return next((each.fault for each in self.active(kind) if SITE in each.names), None)

    def _candidates(self, fault: Fault) -> dict[int, str]:
        network, kind = self._setup.network, fault.kind
        injectors, branches = network.injectors, network.branches
        if kind in _OF_POINTS:
            return {k: p.element for k, p in enumerate(self._setup.points) if _applies(fault, p)}
        if kind in get_args(Request):
            return {k: p.element for k, p in enumerate(self._setup.points) if p.quantity == kind}
        if kind in get_args(DeviceFault):
            devices = {k: device.name for k, device in enumerate(network.devices)}
            if only := _OF_ONE_KIND.get(kind):
                return {k: devices[k] for k in devices if network.devices[k].kind == only}
            if needed := _NEEDED_POINTS.get(kind):
                having = {p.element for p in self._setup.points if p.quantity in needed}
                return {k: name for k, name in devices.items() if name in having}
            return devices | {-1: SITE} if kind == "blocked" else devices
        if kind in ("load_step", "solar_step"):
            chosen = injectors.kind == InjectorKind.LOAD if kind == "load_step" else self._is_solar
            return {int(k): injectors.names[k] for k in np.flatnonzero(chosen)}
        if kind in ("open", "close"):
            series = np.flatnonzero(branches.kind <= BranchKind.TRANSFORMER)
            names = [*(s.name for s in network.switches), *(branches.names[k] for k in series)]
            return dict(enumerate(dict.fromkeys(names)))
        return {-1: SITE}

    def _unmatched(self, fault: Fault, candidates: dict[int, str]) -> Problem:
        names, place = list(dict.fromkeys(candidates.values())), f"fault {self._count}"
        if not names:
            cause = f"the site has nothing that {fault.kind} could strike"
            remedy = "check that points.csv has a row for it, and the fault's quantity and phase"
            return Problem("the scenario", cause, place, remedy)
        cause = f"{fault.kind} cannot strike {quoted(str(fault.element))}"
        return Problem("the scenario", cause, place, suggestion(str(fault.element), names))


def _applies(fault: Fault, point: Point) -> bool:
    if fault.phase not in (None, point.phase):
        return False
    is_of_writing = fault.kind in get_args(WriteFault)
    may_be_read_back = fault.kind in _OF_READ_BACKS and point.quantity not in PULSES
    if (point.quantity in WRITTEN) != is_of_writing and not may_be_read_back:
        return False
    if fault.kind == "overcurrent":
        return point.quantity is Quantity.CURRENT
    if fault.quantity is not None:
        return point.quantity == fault.quantity.lower()
    return (
        point.quantity in ANALOGUE
        or fault.kind == "glitch"
        or fault.kind not in get_args(MeterFault)
    )
