"""Rejects the readings that are wrong on their face, before any fit."""

from dataclasses import dataclass, fields, replace
from hashlib import blake2b

import numpy as np

from vvcd.arrays import Bools, Floats, Ints
from vvcd.control.memory import PointMemory
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import ANALOGUE, FLAGS, WRITTEN, Point, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.telemetry.image import ProcessImage, Quality
from vvcd.network.devices import Generator
from vvcd.network.model import InjectorKind, Network

_HIGHEST_VOLTAGE_PU = 1.5
_HEADROOM = 10  # times what the model has, before a flow can't be real
_FROZEN_CYCLES = 3
_FROZEN_DEVIATIONS = 4

_EXPLANATIONS = {
    Reason.BAD_STATUS: "the server gives no good value",
    Reason.OVERRIDDEN: "the value was entered by hand",
    Reason.NOT_A_NUMBER: "the value is not a finite number",
    Reason.TOO_OLD: "its timestamp is older than estimation.max_age_s",
    Reason.WRONG_UNIT: "it is far too large, as if in another unit; check its unit and scale",
    Reason.OUT_OF_RANGE: "no working element could give this value",
    Reason.FROZEN: "it stays exactly the same while the network changes",
}


@dataclass(frozen=True, eq=False)
class Readings:
    values: Floats  # by point; NaN where rejected
    is_overridden: Bools
    rejected: tuple[RejectedPoint, ...]
    memory: PointMemory


class Screen:
    def __init__(self, setup: ControlSetup) -> None:
        self._points, self._policy = setup.points, setup.estimation
        points, network = setup.points, setup.network
        self._is_read = np.array([p.quantity not in WRITTEN for p in points], bool)
        self._is_analogue = np.array([p.quantity in ANALOGUE for p in points], bool)
        self._is_whole = self._is_read & ~self._is_analogue
        self._is_injection = np.array([p.element in network.injectors.index for p in points], bool)
        ranges = _Ranges(network)
        self._low, self._high = np.array([ranges.of(p) for p in points], float).reshape(-1, 2).T
        self._keys = np.array([_key(point) for point in points], np.int64)

    def apply(self, image: ProcessImage, stored: PointMemory | None, now_s: float) -> Readings:
        memory = self._remembering(image.values, self._recalled(stored), now_s)
        values, analogue = image.values, self._is_analogue
        is_overridden = image.quality == Quality.OVERRIDDEN
        with np.errstate(invalid="ignore"):
            is_fraction = self._is_whole & (np.abs(values - np.round(values)) > 0.05)
        # Reporting by exception leaves an old timestamp on a zero, such as solar at night.
        tests = {
            Reason.BAD_STATUS: image.quality == Quality.BAD,
            Reason.NOT_A_NUMBER: ~np.isfinite(values),
            Reason.OVERRIDDEN: analogue & is_overridden,
            Reason.TOO_OLD: analogue & (image.age_s > self._policy.max_age_s) & (values != 0),
            Reason.WRONG_UNIT: analogue & (np.abs(values) > 3 * self._high),
            Reason.OUT_OF_RANGE: (values < self._low) | (values > self._high) | is_fraction,
            Reason.FROZEN: self._frozen(memory, now_s),
        }
        failed = np.array(list(tests.values())) & self._is_read
        is_rejected, reasons = failed.any(axis=0), list(tests)
        rejected = tuple(
            rejection(self._points, k, values[k], reasons[int(failed[:, k].argmax())])
            for k in np.flatnonzero(is_rejected).tolist()
        )
        screened = np.where(self._is_whole, np.round(values), values)
        return Readings(np.where(is_rejected, np.nan, screened), is_overridden, rejected, memory)

    def _recalled(self, stored: PointMemory | None) -> PointMemory:
        if stored and np.array_equal(stored.keys, self._keys):
            return stored
        size = len(self._keys)
        unknown, never = np.full(size, np.nan), np.zeros(size, bool)
        blank = PointMemory(
            self._keys, unknown, np.zeros(size), np.zeros(size), unknown.copy(), never
        )
        if stored:
            _, now, then = np.intersect1d(self._keys, stored.keys, return_indices=True)
            for each in fields(blank):
                getattr(blank, each.name)[now] = getattr(stored, each.name)[then]
        return blank

    def _remembering(self, values: Floats, memory: PointMemory, now_s: float) -> PointMemory:
        has_changed = values != memory.values
        return replace(
            memory,
            values=values.copy(),
            changed_s=np.where(has_changed, now_s, memory.changed_s),
            repeats=np.where(has_changed, 0, memory.repeats + 1),
            is_frozen=memory.is_frozen & ~has_changed,
        )

    def _frozen(self, memory: PointMemory, now_s: float) -> Bools:
        # A plant may well hold its output exactly; a voltage or a flow doesn't.
        # A zero is never frozen, since it may be an outage that the interlocks must see.
        varies = self._is_analogue & (memory.values != 0) & (memory.repeats >= _FROZEN_CYCLES)
        is_still = ~self._is_injection & (now_s - memory.changed_s > self._policy.frozen_s)
        return varies & (is_still | memory.is_frozen)


def with_fit(memory: PointMemory, points: Ints, fitted: Floats, deviations: Floats) -> PointMemory:
    """A value that stands still while its estimate moves away is frozen until it changes."""
    repeats, fitted_then, is_frozen = (
        memory.repeats[points],
        memory.fitted_then.copy(),
        memory.is_frozen.copy(),
    )
    then = np.where(repeats > 0, fitted_then[points], np.nan)
    fitted_then[points] = then = np.where(np.isnan(then), fitted, then)
    is_behind = np.abs(fitted - then) > _FROZEN_DEVIATIONS * deviations
    is_frozen[points] |= is_behind & (repeats >= _FROZEN_CYCLES)
    return replace(memory, fitted_then=fitted_then, is_frozen=is_frozen)


def _key(point: Point) -> int:
    identity = repr((point.name, point.node_id, point.scale, point.offset, point.unit_factor))
    return int.from_bytes(blake2b(identity.encode(), digest_size=8).digest(), signed=True)


def rejection(
    points: tuple[Point, ...], k: int, value: float, reason: Reason, message: str = ""
) -> RejectedPoint:
    shown = float(value) if np.isfinite(value) else None
    return RejectedPoint(int(k), points[k].name, shown, reason, message or _EXPLANATIONS[reason])


class _Ranges:
    """What each kind of point can read at all."""

    def __init__(self, network: Network) -> None:
        self._network, injectors = network, network.injectors
        nominal_kva = np.bincount(
            injectors.leg_injector, np.abs(injectors.power_kva), len(injectors)
        )
        self._size_kva = np.maximum(nominal_kva, injectors.installed_kw)
        for device in network.devices:
            if isinstance(device, Generator):
                self._size_kva[device.injector] = max(self._size_kva[device.injector], device.span)
        self._most_kva = _HEADROOM * max(self._size_kva.sum(), 100)

    def of(self, point: Point) -> tuple[float, float]:
        network = self._network
        if point.quantity is Quantity.VOLTAGE:
            return -0.01, _HIGHEST_VOLTAGE_PU
        if point.quantity is Quantity.POSITION:
            device = network.devices[network.device_index[point.element]]
            return device.low - 0.05, device.high + 0.05
        if point.quantity in FLAGS:
            return -0.05, 1.05
        if point.quantity is Quantity.CURRENT:
            return -1.0, np.inf
        if point.element in network.injectors.index and point.quantity in ANALOGUE:
            return self._of_injector(point, network.injectors.index[point.element])
        return -self._most_kva, self._most_kva

    def _of_injector(self, point: Point, injector: int) -> tuple[float, float]:
        size_kva, kind = self._size_kva[injector], self._network.injectors.kind[injector]
        if size_kva == 0:
            return -self._most_kva, self._most_kva
        most_kva = (_HEADROOM if kind == InjectorKind.LOAD else 2) * size_kva + 5
        only_produces = kind == InjectorKind.SOLAR and point.quantity is Quantity.ACTIVE_POWER
        return -0.05 * size_kva if only_produces else -most_kva, most_kva
