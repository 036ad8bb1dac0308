"""Numbers in a sheet, with decimal points or decimal commas."""

import re
from collections.abc import Iterable
from math import isfinite
from typing import NamedTuple

from vvcd.config.findings import RefusalError, quoted
from vvcd.config.spreadsheet import Row, Sheet
from vvcd.config.workbook import ExactNumber

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234: a thousand, or one and a bit
USUAL_MARK = {",": ".", ";": ","}  # by delimiter


class Numbers:
    """Reads the numbers of some columns, which together show the file's decimal mark."""

    def __init__(self, sheet: Sheet, columns: Iterable[int]) -> None:
        self._sheet = sheet
        cells = (row.cells[column] for column in columns for row in sheet.rows)
        typed = map(typed_number, {cell for cell in cells if not isinstance(cell, ExactNumber)})
        marks = {each.mark for each in typed if each and each.mark and not each.is_in_doubt}
        self._marks = marks or {USUAL_MARK.get(sheet.delimiter, "")}

    def read(self, row: Row, column: int, percent: float = 0.01) -> float | None:
        """None for an empty cell, and for a bad one, which is noted. `percent` is what 1% is."""
        cell = row.cells[column]
        try:
            return self.parse(cell) * (percent if cell.endswith("%") else 1) if cell else None
        except RefusalError as refusal:
            cause = f"{self._sheet.headings[column]} {refusal.cause}"
            self._sheet.findings.error(row.line, cause, refusal.remedy)
            return None

    def require(self, row: Row, column: int) -> float | None:
        if not row.cells[column]:
            cause = f"{self._sheet.headings[column]} is empty"
            self._sheet.findings.error(row.line, cause, "fill it in, or delete the row")
        return self.read(row, column)

    def parse(self, cell: str) -> float:
        if (typed := typed_number(cell)) is None:
            raise RefusalError(f"{quoted(cell)} is not a number", "write one such as -1.5")
        if typed.is_in_doubt and self._marks != {typed.mark}:
            text = _bare(cell)
            decimal = text.rstrip("0").rstrip(".,") if text.endswith("0") else f"{text}0"
            cause = f"{quoted(cell)} is ambiguous, as its {typed.mark!r} may mark thousands"
            raise RefusalError(cause, f"write {text.replace(typed.mark, '')} or {decimal}")
        if not isfinite(typed.value):
            raise RefusalError(f"{quoted(cell)} is too large")
        return typed.value


class Typed(NamedTuple):
    value: float
    mark: str  # the decimal one, if it has any
    is_in_doubt: bool = False  # that may mark thousands instead


def typed_number(cell: str) -> Typed | None:
    text = _bare(cell)
    if plain := _PLAIN.fullmatch(text):
        value = float(text.replace(",", "."))
        if isinstance(cell, ExactNumber):
            return Typed(value, "")
        return Typed(value, plain[1] or plain[2] or "", bool(_EITHER.fullmatch(text)))
    if grouped := _GROUPED.fullmatch(text):
        return Typed(float(text.replace(grouped[1], "").replace(",", ".")), grouped[2] or "")
    return None


def is_number(cell: str) -> bool:
    return typed_number(cell) is not None


def _bare(cell: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a cell as text.
    return cell.removeprefix("'").removesuffix("%").strip().replace("−", "-").replace("–", "-")
