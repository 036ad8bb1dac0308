"""Holds a reloaded model against the live readings, beside the model that is in force."""

from dataclasses import dataclass

import numpy as np

from vvcd.calibration.moment import fit_now
from vvcd.control.measurements.image import ProcessImage, Quality
from vvcd.control.measurements.recording import recording_now
from vvcd.control.site.setup import ControlSetup
from vvcd.network.changes import changes_between, load_kw

_MOST_LEVEL, _LEAST_LEVEL = 1.3, 0.05  # of the load that is drawn, over the model's
_LEVEL_RATIO = 1.5  # by which it must also be worse than the old model's
_WORSE_MISFIT = 30.0  # χ², beyond that of a sound site


@dataclass(frozen=True)
class Vetting:
    changes: list[str]
    objection: str = ""
    is_judged: bool = True


def vet(
    old: ControlSetup, new: ControlSetup, image: ProcessImage | None, peak_kw: float
) -> Vetting:
    """`image` has the old points. `peak_kw` is the most that was drawn in the last day."""
    if not (changes := changes_between(old.network, new.network)):
        return Vetting([])
    if image is None:
        return Vetting(changes, is_judged=False)
    values = np.where(image.quality == Quality.BAD, np.nan, image.values)
    raw = {
        point.node_id: point.to_raw(value) for point, value in zip(old.points, values, strict=True)
    }
    new_values = np.array([each.from_raw(raw.get(each.node_id, np.nan)) for each in new.points])
    before, after = fit_now(recording_now(old, values)), fit_now(recording_now(new, new_values))
    if before is None or (after and not after.readings):
        return Vetting(changes, is_judged=False)
    if after is None:
        return Vetting(changes, "no power flow of it fits them")
    drawn_kw = max(before.level * load_kw(old.network), peak_kw)
    was, now = (drawn_kw / max(load_kw(each.network), 1e-9) for each in (old, new))
    if now > max(_MOST_LEVEL, _LEVEL_RATIO * was) or now < min(_LEAST_LEVEL, was / _LEVEL_RATIO):
        shown = f"they show {drawn_kw:,.0f} kW of load, and it has {load_kw(new.network):,.0f}"
        return Vetting(changes, shown)
    if after.excess > 2 * before.excess + _WORSE_MISFIT:
        return Vetting(
            changes, f"it fits them far worse than the one in force, most at {after.worst}"
        )
    return Vetting(changes)
