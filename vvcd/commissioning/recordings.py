"""The readings that calibration takes: those that the daemon stored, or an export's."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Floats
from vvcd.calibration.judgement import NoVerdictError
from vvcd.calibration.recording import Recording
from vvcd.config.findings import listed
from vvcd.config.loader import Site
from vvcd.control.measurements.recording import recording_of
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.errors import InputError, Problem
from vvcd.historian.export import Export
from vvcd.historian.sampling import Sampling
from vvcd.store.database import FILE_NAME, reading
from vvcd.store.readings import select_snapshots

_LEAST_TAGS = 0.5  # of the point list's meters
_LEAST_READ = 0.5  # of those, in a sample that is used
_MOST_VALUES = 20_000_000  # beyond this, the newest samples are taken

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Readings:
    source: str  # in words
    recording: Recording
    warnings: list[str]


def stored_readings(site: Site, span_s: Span) -> Readings:
    points, rows, times_s = site.setup.points, list[Floats](), list[float]()
    if not (site.state_dir / FILE_NAME).exists():
        remedy = "run the daemon in advisory mode for a week, or give an export with --history"
        raise NoVerdictError(f"no readings are stored in {site.state_dir}; {remedy}")
    places: dict[tuple[str, ...], list[int]] = {}
    with reading(site.state_dir) as database:
        for each in select_snapshots(database, *span_s):
            if each.node_ids not in places:
                index = {node_id: k for k, node_id in enumerate(each.node_ids)}
                places[each.node_ids] = [index.get(point.node_id, -1) for point in points]
            rows.append(np.append(each.values, np.nan)[places[each.node_ids]].astype(np.float32))
            times_s.append(each.time_s)
    newest = slice(-(_MOST_VALUES // len(points)), None)
    raw = np.array(rows[newest], float).reshape(-1, len(points))
    for k, point in enumerate(points):
        raw[:, k] = (raw[:, k] * point.scale + point.offset) * point.unit_factor
    return _readings("the stored readings", site.setup, np.array(times_s[newest]), raw, [])


def exported_readings(
    setup: ControlSetup, export: Export, span_s: Span = (-np.inf, np.inf)
) -> Readings:
    sampling = Sampling(export, setup.points)
    times_s = sampling.times_s[(sampling.times_s >= span_s[0]) & (sampling.times_s < span_s[1])]
    times_s = times_s[-(_MOST_VALUES // len(setup.points)) :]
    meters = [each for each in setup.points if each.is_prompt]
    present = sum(each.node_id in export.series for each in meters)
    if present < _LEAST_TAGS * len(meters):
        cause = f"has tags for only {present} of the site's {len(meters)} meters"
        raise InputError(Problem(export.name, cause, remedy="is it an export of another site?"))
    warnings = [*export.warnings, *sampling.warnings]
    return _readings(export.name, setup, times_s, sampling.values_at(times_s), warnings)


def _readings(
    source: str, setup: ControlSetup, times_s: Floats, values: Floats, warnings: list[str]
) -> Readings:
    """Of the network as it was switched for most of the time."""
    point_map, warnings = PointMap(setup), list(warnings)
    is_normal = ~(values[:, point_map.find(SITE, Quantity.ABNORMAL)] > 0.5).any(axis=1)
    states = np.nan_to_num(values[:, list(point_map.switches.values())].round(), nan=-1)
    usual = Counter(map(tuple, states[is_normal].tolist())).most_common(1)
    closed = dict(zip(point_map.switches, usual[0][0], strict=True)) if usual else {}
    is_normal &= (states == list(closed.values())).all(axis=1) if closed else True
    if not is_normal.all():
        warnings.append(f"{(~is_normal).sum():,} samples of other switching states are left out")
    closed_now = {name: bool(state) for name, state in closed.items() if state >= 0}
    recording = recording_of(setup, closed_now, times_s[is_normal], values[is_normal])
    is_read = np.isfinite(recording.values)
    if len(is_read) and (unread := np.flatnonzero(is_read.mean(axis=0) < 0.1).tolist()):
        names = listed(recording.names[row] for row in unread)
        warnings.append(f"{names}: hardly any value can be used, so it is not judged")
    is_used = is_read.sum(axis=1) >= max(_LEAST_READ * is_read.any(axis=0).sum(), 1)
    return Readings(source, recording.of_samples(is_used), warnings)
