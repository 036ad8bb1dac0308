"""Times of day and timestamps in a sheet. A column is read as a whole, since one cell may be
ambiguous where its neighbours are not."""

import re
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeVar

from dateutil import parser

from vvcd.config.findings import RefusalError, quoted
from vvcd.config.numbers import Numbers, is_number
from vvcd.config.spreadsheet import Sheet

TIME_HEADINGS = ("timestamp", "datetime", "time", "timeofday", "hour", "hours", "date")
_UNDATED_DAY = datetime(2001, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]))\s*(?:([ap])\.?\s?m\.?)?", re.I
)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(?:\d{4}|\d\d)\b")
_END_OF_DAY = re.compile(r"(?<=[\sT])24(?=:00(?::00)?$)")

Parsed = TypeVar("Parsed")


def has_time_heading(keys: list[str]) -> bool:
    return sum(map(bool, keys)) > 1 and any(key in TIME_HEADINGS for key in keys)


def time_columns(sheet: Sheet) -> list[int]:
    """The column that tells the time, after the column of dates if they stand apart."""
    found = [column for name in TIME_HEADINGS if (column := sheet.column(name)) is not None]
    dates, times = sheet.column("date"), found[0]
    is_apart = dates not in (None, times) and _holds_times_of_day(sheet, times)
    return [dates, times] if is_apart and dates is not None else [times]


def read_hours(sheet: Sheet) -> list[float | None]:
    """Each row's time of day, from 0 to 24. None where it is bad, which is noted."""
    column = time_columns(sheet)[-1]
    if _holds_times_of_day(sheet, column):
        return _times_of_day(sheet, column)
    return [
        None if when is None else when.hour + when.minute / 60 + when.second / 3600
        for when in _dated(sheet, column, date_matters=False)
    ]


def read_timestamps(sheet: Sheet) -> list[datetime | None]:
    """Each row's local time. None where it is bad, which is noted."""
    *date_column, column = time_columns(sheet)
    if not _holds_times_of_day(sheet, column):
        return _dated(sheet, column)
    days = _dated(sheet, date_column[0]) if date_column else [_UNDATED_DAY] * len(sheet.rows)
    return [
        None if day is None or hours is None else day + timedelta(seconds=round(hours * 3600))
        for day, hours in zip(days, _times_of_day(sheet, column), strict=True)
    ]


def _holds_times_of_day(sheet: Sheet, column: int) -> bool:
    cells = [row.cells[column] for row in sheet.rows if row.cells[column]]
    short = [cell for cell in cells if _CLOCK.fullmatch(cell) or _is_small_number(cell)]
    return 2 * len(short) >= len(cells)


def _is_small_number(cell: str) -> bool:
    return is_number(cell) and not re.match(r"\d{5}", cell)


def _each(sheet: Sheet, column: int, parse: Callable[[str], Parsed]) -> list[Parsed | None]:
    parsed: list[Parsed | None] = []
    for row in sheet.rows:
        try:
            if not row.cells[column]:
                raise RefusalError("is empty", "fill it in, or delete the row")
            parsed.append(parse(row.cells[column]))
        except RefusalError as refusal:
            cause = f"{sheet.headings[column]} {refusal.cause}"
            sheet.findings.error(row.line, cause, refusal.remedy)
            parsed.append(None)
    return parsed


def _times_of_day(sheet: Sheet, column: int) -> list[float | None]:
    numbers = Numbers(sheet, [column])
    hours = _each(sheet, column, lambda cell: _hours(cell, numbers))
    cells = [row.cells[column] for row in sheet.rows]
    plain = [h for h, cell in zip(hours, cells, strict=True) if h is not None and is_number(cell)]
    hundredths = {round(value % 1 * 100, 6) for value in plain}
    remedy = "write times as 13:30"
    if len(plain) > 2 and max(plain) <= 1:
        raise sheet.findings.fatal(0, "the times could be hours or fractions of a day", remedy)
    if hundredths - {0, 25, 50} and hundredths <= set(range(0, 60, 5)):
        raise sheet.findings.fatal(0, "a time such as 13.30 could be 13:30 or 13.3 hours", remedy)
    return hours


def _hours(cell: str, numbers: Numbers) -> float:
    hours = -1.0
    if clock := _CLOCK.fullmatch(cell):
        hour, minute = int(clock[1]), int(clock[2] or 0)
        second, half = float((clock[3] or "0").replace(",", ".")), (clock[4] or "").lower()
        if minute < 60 and second < 60 and not (half and hour > 12):
            hour = hour % 12 + 12 * (half == "p") if half else hour
            hours = hour + minute / 60 + second / 3600
    elif is_number(cell):
        hours = numbers.parse(cell)
    if not 0 <= hours <= 24:
        raise RefusalError(f"{quoted(cell)} is not a time of day", "write it as 13:30")
    return hours


def _dated(sheet: Sheet, column: int, date_matters: bool = True) -> list[datetime | None]:
    numbers, day_first = Numbers(sheet, [column]), _is_day_first(sheet, column, date_matters)
    stamps = _each(sheet, column, lambda cell: _timestamp(cell, day_first, numbers))
    # The first row's offset holds throughout, so that summer time makes no gap or repeat.
    zone = next((stamp.tzinfo for stamp in stamps if stamp and stamp.tzinfo), None)
    return [
        stamp.astimezone(zone).replace(tzinfo=None) if stamp and stamp.tzinfo else stamp
        for stamp in stamps
    ]


def _is_day_first(sheet: Sheet, column: int, date_matters: bool) -> bool:
    dates = [
        (row.line, found) for row in sheet.rows if (found := _YEAR_LAST.match(row.cells[column]))
    ]
    firsts, seconds = ({int(found[k]) for _, found in dates} for k in (1, 3))
    if not dates or max(firsts) > 12 or max(seconds) > 12:
        return bool(dates) and max(firsts) > 12
    if len(firsts) != len(seconds):  # a curve's days change more often than its months
        return len(firsts) > len(seconds)
    line, date = dates[0]
    if date[2] != "." and date_matters and any(found[1] != found[3] for _, found in dates):
        cause = f"{quoted(date[0])} could have the day or the month first"
        if len(firsts) > 1:
            raise sheet.findings.fatal(line, cause, "write dates as 2024-01-31")
        sheet.findings.warn(line, f"{cause}, and was read day first", "write it as 2024-01-31")
    return True


def _timestamp(cell: str, day_first: bool, numbers: Numbers) -> datetime:
    refusal = RefusalError(f"{quoted(cell)} is not a date and time", "write it as 2024-01-31 13:30")
    if is_number(cell):
        days = numbers.parse(cell)
        if not _SPREADSHEET_DAYS[0] < days < _SPREADSHEET_DAYS[1]:
            raise refusal
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400))
    text, ends_day = _END_OF_DAY.subn("00", cell)
    try:
        stamp = _parse_date(text, day_first)
    except (ValueError, OverflowError):
        raise refusal from None
    if not 1800 < stamp.year < 9000:
        raise refusal
    return stamp + timedelta(days=ends_day)


def _parse_date(text: str, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    year_last = _YEAR_LAST.match(text)
    # dateutil would swap day and month to make a date valid, and take a missing year from today.
    if year_last and int(year_last[3 if day_first else 1]) > 12:
        raise ValueError("no such month")
    with warnings.catch_warnings(action="ignore"):  # a zone's name: the time stays as written
        return parser.parse(text, default=datetime.min, dayfirst=day_first and bool(year_last))
