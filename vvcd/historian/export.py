"""An export as a series for each tag of the site."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vvcd.arrays import Floats
from vvcd.config.findings import Findings, listed, quoted
from vvcd.control.site.points import Point
from vvcd.historian.cells import Qualities, Values
from vvcd.historian.clocks import Clock, evident_zone
from vvcd.historian.layout import Column, Tags, rejoined
from vvcd.historian.stamps import UNREADABLE, Stamps
from vvcd.historian.tables import Table, read_tables

_BUSIEST_TAGS = 20


@dataclass(frozen=True, eq=False)
class Series:
    times_s: Floats  # rising, on a clock that never changes
    values: np.ndarray  # raw; NaN where the export says that it is bad


@dataclass(frozen=True, eq=False)
class Export:
    name: str
    series: dict[str, Series]  # by node id
    clock: Clock
    warnings: list[str]


@dataclass(frozen=True)
class Dialect:
    """What the user says where the export doesn't."""

    day_first: bool | None = None
    zone: ZoneInfo | None = None


def read_export(
    path: Path,
    points: Sequence[Point],
    dialect: Dialect,
    progress: Callable[[float], None] = lambda _: None,
) -> Export:
    reader = _Reader(Tags(points), Findings(path.name))
    read_tables(path, reader.tags, reader.take, progress)
    return reader.conclude(dialect)


class _Samples:
    """In the export's order, and packed: a year has ten million."""

    def __init__(self) -> None:
        self.stamps, self.values = array("i"), array("f")
        self.marks, self.qualities = array("B"), array("H")


class _Reader:
    def __init__(self, tags: Tags, findings: Findings) -> None:
        self.tags, self._findings, self._delimiter = tags, findings, ""
        self._stamps, self._values, self._qualities = Stamps(), Values(), Qualities()
        self._samples: dict[str, _Samples] = defaultdict(_Samples)
        self._is_utc = False
        self._undated, self._first_undated = 0, (0, "")

    def take(self, table: Table) -> None:
        layout, self._delimiter = table.layout, table.delimiter
        by_time: dict[tuple[int, ...], list[Column]] = defaultdict(list)
        for column in layout.columns:
            by_time[column.times].append(column)
            self._is_utc |= column.is_utc
        for line, cells in table.rows:
            if len(cells) != layout.width:
                cells = self._fitted(line, cells, table)
            node_id = None if layout.tag is None else self.tags.find(cells[layout.tag])
            if node_id or layout.tag is None:
                for times, columns in by_time.items():
                    self._take_row(line, cells, times, columns, node_id)

    def _take_row(
        self,
        line: int,
        cells: list[str],
        times: tuple[int, ...],
        columns: list[Column],
        node_id: str | None,
    ) -> None:
        when = cells[times[0]]
        if len(times) > 1:  # a workbook gives a date with the time of midnight
            when = f"{when.removesuffix(' 00:00:00')} {cells[times[1]]}"
        if (stamp := self._stamps.add(when, line)) == UNREADABLE:
            if any(cells[each.index].strip()[:1].isdigit() for each in columns):
                self._undated += 1
                self._first_undated = self._first_undated if self._undated > 1 else (line, when)
            return
        for column in columns:
            cell, quality = cells[column.index], 0
            if column.quality is not None:
                quality = self._qualities.add(cells[column.quality], column.is_flaw)
            if cell and not cell.isspace():
                value, mark = self._values.read(cell, line)
            elif quality or node_id:
                value, mark = np.nan, 0
            else:
                continue  # by exception, it has not changed
            samples = self._samples[node_id or column.node_id or ""]
            samples.stamps.append(stamp)
            samples.values.append(value)
            samples.marks.append(mark)
            samples.qualities.append(quality)

    def _fitted(self, line: int, cells: list[str], table: Table) -> list[str]:
        cells, width = rejoined(cells) if table.delimiter == ";" else cells, table.layout.width
        if table.delimiter and any(map(str.strip, cells[width:])) and not cells[0].startswith("#"):
            cause = f"the row has {len(cells)} cells, but the header has {width}"
            remedy = (
                f"put quotes around any cell with a {table.delimiter!r}, such as a decimal comma"
            )
            raise self._findings.fatal(line, cause, remedy)
        return cells + [""] * (width - len(cells))

    def conclude(self, dialect: Dialect) -> Export:
        findings = self._findings
        self._check_rows()
        clock_s, offsets_s = self._stamps.resolve(dialect.day_first, findings)
        offsets_s = np.where(np.isnan(offsets_s) & self._is_utc, np.float32(0), offsets_s)
        orders = {name: _order(clock_s, each) for name, each in self._samples.items()}
        clock = self._clock(clock_s, offsets_s, orders, dialect.zone)
        factors = self._values.factors(self._delimiter, findings).astype(np.float32)
        size, series = len(self._qualities), {}
        counts = sum(np.bincount(each.qualities, minlength=size) for each in self._samples.values())
        is_good = self._qualities.are_good(np.asarray(counts), findings)
        for name, order in orders.items():
            own = self._samples.pop(name)
            stamps = np.asarray(own.stamps)[order]
            as_stated_s = clock_s[stamps] - offsets_s[stamps]
            times_s = np.where(np.isnan(as_stated_s), clock.utc_s(clock_s[stamps]), as_stated_s)
            is_sound = is_good[np.asarray(own.qualities)]
            values = np.where(is_sound, own.values * factors[np.asarray(own.marks)], np.nan)
            series[name] = _series(times_s, values[order])
        self._say_what_is_bad(np.asarray(counts) * ~is_good)
        return Export(findings.file, series, clock, findings.warnings)

    def _check_rows(self) -> None:
        line, when = self._first_undated
        cause = f"{quoted(when)} is not a date and time"
        dated = max((len(each.stamps) for each in self._samples.values()), default=0)
        if self._undated > dated:
            raise self._findings.fatal(line, cause, "export times as 2024-01-31 13:30")
        if not dated:
            examples = listed(map(quoted, self.tags.node_ids[:2]))
            remedy = f"a tag is a point's node id, such as {examples}, or just its identifier"
            raise self._findings.fatal(0, "has no value of any tag in the point list", remedy)
        if self._undated:
            self._findings.warn(line, f"{cause}; {self._undated:,} such rows are left out")

    def _clock(
        self,
        clock_s: Floats,
        offsets_s: np.ndarray,
        orders: dict[str, slice],
        zone: ZoneInfo | None,
    ) -> Clock:
        is_stated = np.isfinite(offsets_s)
        busiest = sorted(orders, key=lambda name: -len(self._samples[name].stamps))[:_BUSIEST_TAGS]
        stamps = [np.asarray(self._samples[name].stamps)[orders[name]] for name in busiest]
        if zone is None and is_stated.all():
            utc_s = clock_s[stamps[0]] - offsets_s[stamps[0]]
            order = np.argsort(utc_s)
            return Clock.as_shown(utc_s[order], offsets_s[stamps[0]][order])
        if zone is None and is_stated.any():
            raise self._findings.fatal(0, "only some times have a zone", "add --time-zone")
        if zone is None and (zone := evident_zone([clock_s[each] for each in stamps])):
            cause = f"the times were read with daylight saving time as in {zone}"
            self._findings.warn(0, cause, "if that is wrong, add --time-zone")
        return Clock.of_zone(zone or ZoneInfo("UTC"), clock_s.min(), clock_s.max())

    def _say_what_is_bad(self, by_quality: np.ndarray) -> None:
        counts = [f"{n:,} × {quoted(text)}" for text, n in self._values.texts.most_common()]
        qualities = zip(self._qualities.texts, by_quality.tolist(), strict=True)
        counts += [f"{n:,} of quality {quoted(text)}" for text, n in qualities if n]
        if counts:
            self._findings.warn(0, f"values that are not used: {listed(counts)}")


def _order(clock_s: Floats, samples: _Samples) -> slice:
    """Some exports have the newest first."""
    is_reversed = np.sign(np.diff(clock_s[np.asarray(samples.stamps)])).sum() < 0
    return slice(None, None, -1 if is_reversed else 1)


def _series(times_s: Floats, values: np.ndarray) -> Series:
    """Of two values for one time, the later stands."""
    order = np.argsort(times_s, kind="stable")
    kept = order[np.diff(times_s[order], append=np.inf) > 0]
    return Series(times_s[kept], values[kept].astype(np.float32))
