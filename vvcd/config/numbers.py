"""Numbers in a sheet, with decimal points or decimal commas."""

import re
from collections.abc import Iterable
from math import isfinite

from vvcd.config.findings import RefusalError, quoted
from vvcd.config.spreadsheet import Row, Sheet
from vvcd.config.workbook import ExactNumber

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234: a thousand, or one and a bit
_USUAL_MARK = {",": ".", ";": ","}  # by delimiter


class Numbers:
    """Reads the numbers of some columns, which together show the file's decimal mark."""

    def __init__(self, sheet: Sheet, columns: Iterable[int]) -> None:
        self._sheet = sheet
        cells = (row.cells[column] for column in columns for row in sheet.rows)
        typed = {_bare(cell) for cell in cells if not isinstance(cell, ExactNumber)}
        marks = {_evident_mark(cell) for cell in typed} - {None}
        self._marks = marks or {_USUAL_MARK.get(sheet.delimiter)}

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
        text = _bare(cell)
        either = None if isinstance(cell, ExactNumber) else _EITHER.fullmatch(text)
        if either and self._marks != {either[1]}:
            whole = text.replace(either[1], "")
            decimal = text.rstrip("0").rstrip(".,") if text.endswith("0") else f"{text}0"
            cause = f"{quoted(cell)} is ambiguous, as its {either[1]!r} may mark thousands"
            raise RefusalError(cause, f"write {whole} or {decimal}")
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise RefusalError(f"{quoted(cell)} is not a number", "write one such as -1.5")
            text = text.replace(grouped[1], "")
        if not isfinite(value := float(text.replace(",", "."))):
            raise RefusalError(f"{quoted(cell)} is too large")
        return value


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(_bare(cell)) or _GROUPED.fullmatch(_bare(cell)))


def _bare(cell: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a cell as text.
    return cell.removeprefix("'").removesuffix("%").strip().replace("−", "-").replace("–", "-")


def _evident_mark(text: str) -> str | None:
    if _EITHER.fullmatch(text):
        return None
    if plain := _PLAIN.fullmatch(text):
        return plain[1] or plain[2]
    grouped = _GROUPED.fullmatch(text)
    return grouped[2] if grouped else None
