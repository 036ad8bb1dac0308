"""Where the estimate takes each device to be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.curves import followed_curves
from vvcd.control.results.reasons import Reason
from vvcd.control.site.point_map import PointMap
from vvcd.network.devices import Device, Generator
from vvcd.powerflow.inverters import Curves

# Standard deviations: steps of a tap or bank, and shares of a generator's range.
_UNMETERED = (0.3, 0.05)
_LAST_KNOWN = (0.5, 0.1)
_MAY_HAVE_MOVED = (1.0, 0.3)
_AS_READ_SHARE, _UNKNOWN_SHARE = 0.5, 0.25  # of the range; the reading itself decides


class Settings(NamedTuple):
    values: Floats  # by meter, with each position as it is taken to be
    assumed: Floats  # by device
    spread: Floats
    curves: Curves = ()


def assume_settings(
    devices: Sequence[Device], point_map: PointMap, tracker: Tracker, values: Floats
) -> Settings:
    """A command that may be on its way counts as carried out."""
    values, assumed = values.copy(), []
    commanded = {move.device: move.change for move in tracker.moves if move.latest_s is None}
    for device, readback in zip(devices, tracker.readbacks, strict=True):
        known, change = readback.known, commanded.get(device.name, 0.0)
        rows = [point_map.meter_row[point] for point in point_map.position_points(device)]
        if not isinstance(device, Generator):
            values[rows] = np.clip(values[rows] + change, device.low, device.high)
        if readback.status.is_by_hand or known.is_in_doubt:
            values[rows] = np.nan
        assumed.append(_assumed_setting(device, readback, values[rows], change))
        if readback.status.is_bypassed and not isinstance(device, Generator):
            values[rows], assumed[-1] = np.nan, (device.neutral, 0.0)
        if known.lockout is Reason.OPPOSITE_EFFECT or readback.learnt.is_contradicted:
            values[rows] = np.nan  # its position doesn't mean what it says
    # A curve may be off, so a plant's meter has the say where there is one.
    followed = followed_curves(devices, tracker)
    curves = tuple(each for each in followed if tracker.readbacks[each[0]].status.position is None)
    for k, _ in curves:
        assumed[k] = 0.0, _LAST_KNOWN[1] * devices[k].span
    means, spreads = np.array(assumed, float).reshape(-1, 2).T
    return Settings(values, means, spreads, curves)


def _assumed_setting(
    device: Device, readback: Readback, readings: Floats, commanded: float
) -> tuple[float, float]:
    """With the standard deviation, if its reading is left aside."""
    known = readback.known

    def of_its_kind(spreads: tuple[float, float]) -> float:
        return spreads[1] * device.span if isinstance(device, Generator) else spreads[0]

    if readback.status.is_inferred:
        return (
            device.initial if known.position is None else known.position,
            _UNKNOWN_SHARE * device.span,
        )
    if not len(readings):
        return device.initial, of_its_kind(_UNMETERED)
    if np.isfinite(readings).all():
        return float(readings.sum()), _AS_READ_SHARE * device.span
    by_hand = readback.status.position if readback.status.is_by_hand else None
    last = known.position if by_hand is None else by_hand
    if last is None or known.is_adrift:
        return device.initial if last is None else last, _UNKNOWN_SHARE * device.span
    if known.unconfirmed:
        return last, abs(known.unconfirmed.position - last)
    # It is not commanded while unseen, but a command may have been under way.
    return last + commanded, of_its_kind(
        _MAY_HAVE_MOVED if known.pending or known.overdue else _LAST_KNOWN
    )
