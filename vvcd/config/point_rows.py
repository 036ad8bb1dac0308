"""The rows of points.csv as they are written, before the network is looked at."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from vvcd.config.findings import RefusalError, listed, nearest, quoted
from vvcd.config.numbers import Numbers
from vvcd.config.spellings import parse_quantity, unit_of_row
from vvcd.config.spreadsheet import Row, Sheet, from_inert, key_of, read_sheet
from vvcd.config.text import warn_of_guess
from vvcd.control.site.points import PHASE_PAIRS, Point
from vvcd.scada.node_ids import parse_node_id

REQUIRED = ("element", "quantity", "node_id")
_NUMERIC = ("scale", "offset", "accuracy_percent", "deadband_percent", "pulse_value", "interval_s")
COLUMNS = (*REQUIRED, "terminal", "phase", "unit", "model_name", "pulse_clear", *_NUMERIC)
# Files from before these may have columns of similar names.
_LATER = ("deadband_percent", "model_name", "pulse_value", "pulse_clear", "interval_s")
_INTERVALS_S = (1, 3600)
_LEAST_SCALE = 1e-30  # commands are divided by it
_PHASES = {name: k for k in (1, 2, 3) for name in (f"{k}", f"l{k}", "abc"[k - 1])} | {
    name: pair
    for pair, letters in PHASE_PAIRS.items()
    for way in (1, -1)
    for name in (letters.lower()[::way], "l{}l{}".format(*str(pair)[::way]))
}
_TRUTHS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_TERMINALS = {f"{k}": k for k in (1, 2, 3)}
_NAMESPACE, _IDENTIFIER = re.compile(r"nsu?=[^;]*", re.I), re.compile(r"[sigb]=.*", re.I)
_OWN_INTERVAL = re.compile(r"\W*interval[-_\s]+s\W*", re.I)
_NODE_ID = re.compile(r"(?:(ns|nsu)\s*=\s*([^;]+?)\s*;\s*)?([sigb])\s*=(.+)", re.I)


@dataclass(frozen=True)
class WrittenPoint:
    point: Point  # with the row's own phase, and no unit factor yet
    unit: str
    model_name: str


def read_point_sheet(path: Path) -> Sheet:
    sheet = read_sheet(path, _is_header, f"the columns {listed(REQUIRED)}", _rejoin_node_id)
    absent = [name for name in COLUMNS if sheet.column(name) is None]
    _check_other_headings(sheet, [name for name in absent if name not in _LATER])
    if missing := [name for name in REQUIRED if name in absent]:
        cause = f"the header has no column {listed(missing, 'or')}"
        raise sheet.findings.fatal(sheet.heading_line, cause, f"it needs {listed(REQUIRED)}")
    return sheet


class RowReader:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._columns = {name: k for name in COLUMNS if (k := sheet.column(name)) is not None}
        if _has_other_interval(sheet):
            del self._columns["interval_s"]
        self.rows = [row for row in sheet.rows if self.element(row)]
        self.skipped = [
            row
            for row in sheet.rows
            if not self.element(row) and any(row.cells[k] for k in self._columns.values())
        ]  # those with text only in other columns are notes
        numeric = [k for name, k in self._columns.items() if name in _NUMERIC]
        self._numbers = Numbers(replace(sheet, rows=self.rows), numeric)
        self._parsers: dict[str, Callable[[str], object]] = {
            "quantity": parse_quantity,
            "node_id": _node_id,
            "terminal": _terminal,
            "phase": _phase,
            "scale": self._scale,
            "offset": self._plain_number,
            "accuracy_percent": self._accuracy,
            "deadband_percent": self._deadband,
            "interval_s": self._interval,
            "pulse_value": self._pulse_value,
            "pulse_clear": partial(_choice, choices=_TRUTHS, remedy="use yes or no"),
        }

    def cell(self, row: Row, name: str) -> str:
        return row.cells[self._columns[name]] if name in self._columns else ""

    def element(self, row: Row) -> str:
        return self.cell(row, "element").lower()

    def read(self, row: Row) -> WrittenPoint | None:
        """None where a cell is bad; each such cell is noted."""
        if empty := [name for name in REQUIRED if not self.cell(row, name)]:
            cause = f"the row has no {listed(empty, 'or')}"
            self._sheet.findings.error(row.line, cause, "fill it in, or start the row with #")
            return None
        values = {
            name: self._value(row, name, parse)
            for name, parse in self._parsers.items()
            if self.cell(row, name)
        }
        if None in values.values():
            return None
        unit = self._value(row, "unit", partial(unit_of_row, self.cell(row, "quantity")))
        if unit is None:
            return None
        point = Point(self.element(row), line=row.line, **values)
        if self._sheet.encoding_is_guessed and not point.node_id.isascii():
            warn_of_guess(self._sheet.findings, row.line, point.node_id)
        return WrittenPoint(point, unit, self.cell(row, "model_name"))

    def _value(self, row: Row, name: str, parse: Callable[[str], object]) -> Any:
        try:
            return parse(self.cell(row, name))
        except RefusalError as refusal:
            self._sheet.findings.error(row.line, f"{name} {refusal.cause}", refusal.remedy)
            return None

    def _plain_number(self, cell: str) -> float:
        if cell.endswith("%"):
            raise RefusalError(f"{quoted(cell)} is a percentage", "write a plain number")
        return self._numbers.parse(cell)

    def _scale(self, cell: str) -> float:
        if abs(scale := self._plain_number(cell)) < _LEAST_SCALE:
            raise RefusalError("cannot be 0", "leave it empty for 1")
        return scale

    def _pulse_value(self, cell: str) -> float:
        word = cell.lower()
        return float(word == "true") if word in ("true", "false") else self._plain_number(cell)

    def _accuracy(self, cell: str) -> float:
        if not 0 < (percent := self._numbers.parse(cell)) <= 100:
            raise RefusalError(f"must be above 0 and at most 100, not {cell}")
        return percent

    def _deadband(self, cell: str) -> float:
        if not 0 <= (percent := self._numbers.parse(cell)) <= 100:
            raise RefusalError(f"must be from 0 to 100, not {cell}")
        return percent

    def _interval(self, cell: str) -> float:
        low, high = _INTERVALS_S
        if (interval_s := self._plain_number(cell)) and not low <= interval_s <= high:
            raise RefusalError(f"must be from {low} to {high} seconds, not {cell}")
        return interval_s


def _is_header(keys: list[str]) -> bool:
    """Two of the three are enough to tell what is wrong with the third."""
    return sum(key_of(name) in keys for name in REQUIRED) >= 2


def _has_other_interval(sheet: Sheet) -> bool:
    """Such as "Interval (s)", which in a SCADA export is each tag's scan rate."""
    column = sheet.column("interval_s")
    return column is not None and not _OWN_INTERVAL.fullmatch(sheet.headings[column])


def _check_other_headings(sheet: Sheet, absent: list[str]) -> None:
    """Other columns are welcome, but a misspelt scale would silently be 1."""
    known, line = {key_of(name) for name in COLUMNS}, sheet.heading_line
    if _has_other_interval(sheet):
        cause = "the column of intervals is not one that is read"
        sheet.findings.warn(line, cause, "if it marks slow meters, call it interval_s")
    for heading in sheet.headings:
        key, cause = key_of(heading), f"column {quoted(heading)} is not one that is read"
        if key in known:
            continue
        if near := nearest(key, absent, 0.8):
            sheet.findings.error(line, cause, f"did you mean {near}? If not, rename it")
        elif near := next((name for name in absent if name[:4] in key), None):
            sheet.findings.warn(line, cause, f"did you mean {near}?")


def _rejoin_node_id(sheet: Sheet, row: Row) -> Row | None:
    """In a file of semicolons, an unquoted ns=2;s=Name falls into two cells."""
    cells, at = row.cells, sheet.column("node_id") if sheet.delimiter == ";" else None
    if at is None or at + 1 >= len(cells):
        return row
    if not (_NAMESPACE.fullmatch(cells[at]) and _IDENTIFIER.fullmatch(cells[at + 1])):
        return row
    cells = [*cells[:at], f"{cells[at]};{cells[at + 1]}", *cells[at + 2 :]]
    if len(cells) == len(sheet.headings) or not any(cells[at + 1 :]):
        return Row(row.line, cells)
    cause = "it is unclear where the node id ends, since semicolons also separate the columns"
    sheet.findings.error(row.line, cause, "put the node id in double quotes")
    return None


def _node_id(cell: str) -> str:
    """Only the names of its parts may have any case, and spaces around them."""
    refusal = RefusalError(
        f"{quoted(cell)} is malformed", "write nsu=URI;s=Name, ns=2;s=Name or ns=2;i=1001"
    )
    if not (parts := _NODE_ID.fullmatch(cell)):
        raise refusal
    namespace = f"{parts[1].lower()}={parts[2]};" if parts[1] else ""
    node_id = from_inert(f"{namespace}{parts[3].lower()}={parts[4]}")
    try:
        parse_node_id(node_id)
    except ValueError:
        raise refusal from None
    return node_id


def _terminal(cell: str) -> int:
    return _choice(cell, _TERMINALS, "use 1 for the from or high side, 2 or 3")


def _phase(cell: str) -> int:
    return _choice(cell, _PHASES, "use 1, 2 or 3, or AB, BC or CA, or leave it empty for all")


def _choice(cell: str, choices: Mapping[str, int], remedy: str) -> int:
    # A column with gaps is often saved as 1.0.
    key = re.sub(r"^'|^0(?=\w)|[.,]0+$", "", cell.lower())
    key = re.sub(r"(?<=\w)[-– /](?=\w)", "", key)  # A-B
    if key not in choices:
        raise RefusalError(f"cannot be {quoted(cell)}", remedy)
    return choices[key]
