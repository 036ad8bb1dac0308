"""Timestamps as historians and spreadsheets write them. Which of day and month comes first is left
open until all have been seen."""

import re
import warnings
from array import array
from contextlib import suppress
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from vvcd.arrays import Floats
from vvcd.config.findings import Findings, quoted

DAY_S = 86_400
UNREADABLE = -1
_MOST_KEPT = 100_000
_CLOCK = r"(\d\d?)[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?"
_ZONE = r"\s*([a-z]{1,4})?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
_DATED = re.compile(rf"(.*?\d.*?)(?:[\sT,_]+{_CLOCK}{_ZONE})?", re.I)
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?:\s*[ap]m)?)[\s,]+(\S*\d[-./].*)", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)?(Z?)")
_NUMERIC = re.compile(r"(?:[^\W\d]+[.,\s]+)?(\d{1,4})([-./])\s?(\d\d?)\2\s?(\d{1,4})\.?")
_SPREADSHEET_DAYS, _SPREADSHEET_1970 = (20_000, 80_000), 25_569
_ZONES_H = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}


_MONTHS = (
    "jan january januar janv janvier ene enero gen",
    "feb february februar févr février febrero fev",
    "mar march mär mrz märz mars marzo mrt",
    "apr april avr avril abr abril",
    "may mai mayo mag mei",
    "jun june juni juin junio giu",
    "jul july juli juil juillet julio lug",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set",
    "oct october okt oktober octobre octubre ott out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)


class _Regional(parser.parserinfo):
    MONTHS: Any = [tuple(each.split()) for each in _MONTHS]  # noqa: RUF012 - as dateutil has it


class _Day(NamedTuple):
    text: str
    line: int
    day_first: date | None  # as it reads either way
    month_first: date | None


class Stamps:
    def __init__(self) -> None:
        self._known: dict[str, int] = {}
        self._day_numbers: dict[str, int] = {}
        self._days: list[_Day] = []
        self._day, self._seconds, self._offset_s = array("i"), array("f"), array("f")

    def add(self, text: str, line: int) -> int:
        """Its number, or UNREADABLE."""
        if (number := self._known.get(text)) is None:
            if len(self._known) > _MOST_KEPT:
                self._known.clear()
            number = self._known[text] = self._parse(" ".join(text.strip("\"'= \t").split()), line)
        return number

    def resolve(self, day_first: bool | None, findings: Findings) -> tuple[Floats, np.ndarray]:
        """By number: seconds from 1970 on its own clock, and that clock's offset or NaN."""
        self._check_years(findings)
        day_first = self._is_day_first(findings) if day_first is None else day_first
        days_s = []
        for each in self._days:
            if (day := each.day_first if day_first else each.month_first) is None:
                first = "day" if day_first else "month"
                cause = f"{quoted(each.text)} is no date with the {first} first"
                raise findings.fatal(each.line, cause, "write all dates alike")
            days_s.append((day - date(1970, 1, 1)).total_seconds())
        clock_s = np.array(days_s)[np.asarray(self._day)] + np.round(np.asarray(self._seconds))
        return clock_s, np.asarray(self._offset_s)

    def _is_day_first(self, findings: Findings) -> bool:
        for each in self._days:
            if not (each.day_first and each.month_first):
                return each.day_first is not None
        for each in self._days:
            if each.day_first != each.month_first and "." not in each.text:
                cause = f"{quoted(each.text)} could have the day or the month first"
                raise findings.fatal(
                    each.line, cause, "which is it? Add --day-first or --month-first"
                )
        return True

    def _check_years(self, findings: Findings) -> None:
        days = {each.day_first for each in self._days if each.day_first}
        if len(days) > 1 and len({(each.month, each.day) for each in days}) == 1:
            cause = f"{quoted(self._days[0].text)} seems to have the year first, in two digits"
            raise findings.fatal(self._days[0].line, cause, "export dates as 2024-01-31")

    def _parse(self, text: str, line: int) -> int:
        found = _DATED.fullmatch(_usual_form(text))
        if not found:
            return UNREADABLE
        day, hour, minute, second, half, zone, sign, hours, minutes = found.groups()
        if day not in self._day_numbers:
            ways = _dates(day)
            self._day_numbers[day] = len(self._days) if any(ways) else UNREADABLE
            self._days += [_Day(day, line, *ways)] if any(ways) else []
        hour, minute = int(hour or 0), int(minute or 0)
        seconds = float((second or "0").replace(",", "."))
        is_bad = hour > (12 if half else 24) or minute > 59 or seconds >= 61
        if (
            is_bad
            or self._day_numbers[day] == UNREADABLE
            or (zone and zone.lower() not in _ZONES_H)
        ):
            return UNREADABLE
        hour = hour % 12 + 12 * (half.lower() == "p") if half else hour
        offset_s = _ZONES_H[zone.lower()] * 3600.0 if zone else np.nan
        if sign:
            offset_s = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
        self._day.append(self._day_numbers[day])
        self._seconds.append(hour * 3600 + minute * 60 + seconds)
        self._offset_s.append(offset_s)
        return len(self._day) - 1


def _usual_form(text: str) -> str:
    """The date, and then the time."""
    if compact := _COMPACT.fullmatch(text):
        return "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00"))
    if swapped := _CLOCK_FIRST.fullmatch(text):
        return f"{swapped[2]} {swapped[1]}"
    if not re.fullmatch(r"\d{5,13}([.,]\d+)?", text):
        return text
    number = float(text.replace(",", "."))
    if _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1]:
        return str(np.datetime64(round((number - _SPREADSHEET_1970) * DAY_S), "s"))
    seconds = number / 1000 if number > 1e11 else number
    return f"{np.datetime64(round(seconds), 's')}Z" if 6e8 < seconds < 4e9 else ""


def _dates(text: str) -> tuple[date | None, date | None]:
    """With the day first, and with the month first."""
    if numeric := _NUMERIC.fullmatch(text):
        first, second, third = (int(numeric[k]) for k in (1, 3, 4))
        if len(numeric[1]) == 4:
            return (_date(first, second, third),) * 2
        year = third + 2000 * (len(numeric[4]) == 2)
        return _date(year, second, first), _date(year, first, second)
    if not re.search(r"[^\W\d]{3}", text) or len(re.findall(r"\d+", text)) != 2:
        return None, None
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        found = parser.parse(text.replace(".", " "), _Regional(dayfirst=True), default=datetime.min)
        return (_date(found.year, found.month, found.day),) * 2
    return None, None


def _date(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day) if 1980 <= year < 2100 else None
    return None
