"""What the loads, the sun and the supply do over a day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vvcd.arrays import Floats
from vvcd.config.findings import quoted, suggestion
from vvcd.config.numbers import Numbers
from vvcd.config.spreadsheet import Sheet, read_sheet
from vvcd.config.times import has_time_heading, read_timestamps, time_columns
from vvcd.network.model import InjectorKind, Network

DAY_S = 86_400.0
STUDY_DAYS = ("winter", "sunny", "cloudy")
_MOST_DAYS = 366

# Every second hour from midnight, over the winter peak.
_HOMES = (0.48, 0.40, 0.39, 0.55, 0.74, 0.70, 0.73, 0.69, 0.80, 1.00, 0.95, 0.70)
_BUSINESSES = (0.42, 0.40, 0.41, 0.52, 0.86, 1.00, 0.98, 0.97, 0.92, 0.80, 0.60, 0.48)
# Load over the winter day's, the sun's peak over installed power, and half the daylight in hours.
_SEASONS = {
    "ordinary": (1.0, 0.7, 7.0),
    "winter": (1.0, 0.15, 4.0),
    "sunny": (0.45, 0.95, 7.5),
    "cloudy": (0.6, 0.95, 7.0),
}
_CLOUD_MINUTES, _CLEAR_MINUTES = 12, 18  # on average


@dataclass(frozen=True, eq=False)
class Day:
    """Curves over time. A load's is a factor on the model's power; a plant's, on the installed."""

    name: str
    times_s: Floats  # since midnight of its first date
    curves: Floats  # time, curve
    mix: Floats  # injector, curve; a row of zeros keeps the model's own power
    is_daily: bool = True  # else it ends with its last time

    @property
    def span_s(self) -> tuple[float, float]:
        if self.is_daily:
            return 0.0, DAY_S
        return self.times_s[0], 2 * self.times_s[-1] - self.times_s[-2]

    def levels(self, time_s: float) -> Floats:
        """By injector; NaN where it keeps the model's own power."""
        period = DAY_S if self.is_daily else None
        now = [np.interp(time_s, self.times_s, curve, period=period) for curve in self.curves.T]
        return np.where(self.mix.any(axis=1), self.mix @ now, np.nan)


def built_in_day(name: str, network: Network, seed: int) -> Day:
    """Each load is its own blend of homes and businesses."""
    kind, minutes = network.injectors.kind, np.arange(1440.0)
    if name == "steady":
        return Day(name, np.zeros(1), np.ones((1, 1)), np.zeros((len(kind), 1)))
    load, sun, half_day_h = _SEASONS[name]
    shapes = [
        load * np.interp(minutes / 120, range(12), each, period=12)
        for each in (_HOMES, _BUSINESSES)
    ]
    solar = sun * np.cos(np.clip((minutes / 60 - 12.5) / half_day_h, -1, 1) * np.pi / 2) ** 1.5
    random = np.random.default_rng([seed, 1])
    homes = random.beta(2, 1, len(kind))
    if name == "cloudy":
        solar *= _clouds(random)
    is_load = kind == InjectorKind.LOAD
    mix = np.array([homes * is_load, (1 - homes) * is_load, kind == InjectorKind.SOLAR], float).T
    return Day(name, 60 * minutes, np.array([*shapes, np.round(solar, 9)]).T, mix)


def _clouds(random: np.random.Generator) -> Floats:
    """The share of the sun that gets through, by minute."""
    shares: list[float] = []
    while len(shares) < 1440:
        shares += [1.0] * (2 + int(random.exponential(_CLEAR_MINUTES)))
        shares += [random.uniform(0.2, 0.5)] * (2 + int(random.exponential(_CLOUD_MINUTES)))
    return np.convolve(shares[:1440], np.ones(3) / 3, "same")


def read_day(path: Path, network: Network) -> Day:
    """A time column, and curves named `load`, `solar`, by class, or by element."""
    sheet = read_sheet(path, has_time_heading, "a time column")
    stamps = read_timestamps(sheet)
    columns = _curve_columns(sheet, network)
    numbers = Numbers(sheet, columns.values())
    curves = [[numbers.require(row, column) for column in columns.values()] for row in sheet.rows]
    sheet.findings.raise_errors()
    if len(stamps) < 2 or stamps[0] is None:
        raise sheet.findings.fatal(0, "a curve needs at least two rows")
    midnight = stamps[0].replace(hour=0, minute=0, second=0, microsecond=0)
    times_s = np.array([(stamp - midnight).total_seconds() for stamp in stamps if stamp])
    for k in np.flatnonzero(np.diff(times_s) <= 0)[:1].tolist():
        remedy = "sort the rows, and give each time once; across a clock change, add UTC offsets"
        raise sheet.findings.fatal(sheet.rows[k + 1].line, "the time doesn't rise", remedy)
    if times_s[-1] > _MOST_DAYS * DAY_S:
        raise sheet.findings.fatal(0, f"the curves span more than {_MOST_DAYS} days")
    values = np.array(curves, float)
    for row, column in np.argwhere(np.abs(values) > 10)[:1].tolist():
        cause = f"{list(columns)[column]} is {values[row, column]:g}"
        raise sheet.findings.fatal(
            sheet.rows[row].line, cause, "curves are factors: 1 is the model's power"
        )
    return Day(path.stem, times_s, values, _mix(list(columns), network), is_daily=False)


def _curve_columns(sheet: Sheet, network: Network) -> dict[str, int]:
    injectors, columns = network.injectors, {}
    known = {"load", "solar", *injectors.names, *filter(None, injectors.load_class)}
    for column, heading in enumerate(sheet.headings):
        name = heading.lower()
        if name in columns:
            sheet.findings.error(0, f"two columns are named {quoted(heading)}", "keep one")
        elif name in known:
            columns[name] = column
        elif name and column not in time_columns(sheet):
            cause = f"the column {quoted(heading)} names no load, plant or class"
            sheet.findings.error(0, cause, suggestion(name, sorted(known)) + ", or remove it")
    return columns


def _mix(names: list[str], network: Network) -> Floats:
    injectors = network.injectors
    usual = {InjectorKind.LOAD: "load", InjectorKind.SOLAR: "solar"}
    mix = np.zeros((len(injectors), len(names)))
    for k, own in enumerate(zip(injectors.names, injectors.load_class, strict=True)):
        chosen = [name for name in (*own, usual.get(injectors.kind[k])) if name in names]
        mix[k, [names.index(name) for name in chosen[:1] if name]] = 1
    return mix
