"""Daily load curves: a column of times, and a column of factors per load class or load."""

from pathlib import Path

import numpy as np

from vvcd.config.curve_doubts import warn_of_gaps, warn_of_units
from vvcd.config.findings import listed, nearest, quoted
from vvcd.config.numbers import Numbers
from vvcd.config.spreadsheet import Row, Sheet, key_of, read_sheet
from vvcd.config.times import TIME_HEADINGS, has_time_heading, read_hours
from vvcd.control.site.setup import LoadCurves
from vvcd.network.model import InjectorKind, Network

_DEFAULT = "default"
_LARGEST_FACTOR = 10  # more is a percentage, or kW


def read_curve_sheet(path: Path) -> Sheet:
    return read_sheet(path, has_time_heading, "a column headed time, and one of factors")


def read_load_curves(path: Path, network: Network | None) -> tuple[LoadCurves, list[str]]:
    """With its warnings. Without a network, only the times can be checked."""
    sheet = read_curve_sheet(path)
    rows = _rows_by_hour(sheet)
    columns = _curve_columns(sheet, network) if network else {}
    numbers = Numbers(sheet, columns.values())
    factors = {name: _factors(sheet, numbers, rows, column) for name, column in columns.items()}
    sheet.findings.raise_errors()
    for name, column in columns.items():
        warn_of_units(sheet, column, factors[name])
    warn_of_gaps(sheet, list(rows.values()), np.diff([*rows, min(rows) + 24]))
    return LoadCurves(np.array(list(rows)), factors), sheet.findings.warnings


def _rows_by_hour(sheet: Sheet) -> dict[float, Row]:
    if not sheet.rows and not sheet.findings.errors:
        sheet.findings.error(sheet.heading_line, "no row follows the header", "add a day's factors")
    rows: dict[float, Row] = {}
    for row, hour in zip(sheet.rows, read_hours(sheet), strict=True):
        closes_the_day = hour == 0 and row is sheet.rows[-1] and 0 in rows
        if hour is not None and not closes_the_day and rows.setdefault(hour, row) is not row:
            cause = f"this time of day is also on line {rows[hour].line}"
            sheet.findings.error(row.line, cause, "give one day, with each time once")
    if 24 in rows:
        rows.setdefault(0, rows.pop(24))
    return dict(sorted(rows.items()))


def _curve_columns(sheet: Sheet, network: Network) -> dict[str, int]:
    injectors = network.injectors
    loads = np.flatnonzero(injectors.kind == InjectorKind.LOAD)
    classes = sorted({injectors.load_class[k] for k in loads} - {""})
    names = {_DEFAULT, *classes, *(injectors.names[k] for k in loads)}
    by_key = {key_of(name): name for name in (_DEFAULT, *classes)}
    choices = f"use a load's name, {listed([*classes, _DEFAULT], 'or')}"

    columns: dict[str, int] = {}
    for column, heading in enumerate(sheet.headings):
        name = heading.lower() if heading.lower() in names else by_key.get(key_of(heading))
        if name is None and heading and key_of(heading) not in TIME_HEADINGS:
            near = nearest(heading, names, 0.8)
            cause = f"column {quoted(heading)} is not used, as no load has that name or class"
            remedy = f"did you mean {near}?" if near else choices
            sheet.findings.warn(sheet.heading_line, cause, remedy)
        elif name is not None and columns.setdefault(name, column) != column:
            sheet.findings.error(sheet.heading_line, f"two columns are headed {name}", "keep one")
    if not columns:
        cause = "no column names a load or a load class of the model"
        sheet.findings.error(sheet.heading_line, cause, choices)
    return columns


def _factors(sheet: Sheet, numbers: Numbers, rows: dict[float, Row], column: int) -> np.ndarray:
    factors = np.array([numbers.require(row, column) for row in rows.values()], float)
    for row, factor in zip(rows.values(), factors, strict=True):
        if abs(factor) > _LARGEST_FACTOR:
            cause = f"{sheet.headings[column]} {row.cells[column]} is not a factor"
            sheet.findings.error(row.line, cause, "1 or 100% is the load that the model has")
            break
    return factors
