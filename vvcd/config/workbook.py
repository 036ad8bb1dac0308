"""The cells of an .xlsx workbook, as the text that they stand for."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import repeat
from typing import Any

from vvcd.config.findings import Findings
from vvcd.errors import InputError

_LAST_ROW = 2**20
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_LITERALS = re.compile(r'"[^"]*"|\\.')  # in a number format


class ExactNumber(str):
    """From a cell that holds a number: its point is a decimal point, whatever the locale."""


@dataclass(frozen=True, eq=False)
class Worksheet:
    title: str
    part: str  # its file in the archive
    rows: Iterator[list[str]]  # from the first, empty ones too


@contextmanager
def open_worksheets(
    data: bytes, findings: Findings, most_megabytes: int
) -> Iterator[list[Worksheet]]:
    """The visible ones. Their rows are parsed as they are asked for, and can fail only then."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of features that are not read
            yield _worksheets(data, findings, most_megabytes)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets any kind through
        cause = "is a workbook or an archive that cannot be read"
        raise findings.fatal(0, cause, "save it as .xlsx with no password, or as CSV") from error


def _worksheets(data: bytes, findings: Findings, most_megabytes: int) -> list[Worksheet]:
    from openpyxl.reader.excel import ExcelReader

    values, formulas = (
        ExcelReader(io.BytesIO(data), read_only=True, data_only=is_values, keep_links=False)
        for is_values in (True, False)
    )
    if sum(each.file_size for each in values.archive.infolist()) > most_megabytes * 1e6:
        raise findings.fatal(0, f"unpacks to more than the limit of {most_megabytes} MB")
    values.read()
    formulas.read()
    parts = {sheet.name: relation.target for sheet, relation in values.parser.find_sheets()}
    found = []
    for sheet in values.wb.worksheets:
        if sheet.sheet_state == "visible":
            xml = values.archive.read(parts[sheet.title])
            sources = _cells(formulas.wb[sheet.title]) if _FORMULA.search(xml) else repeat(())
            rows = map(_texts, _cells(sheet), sources)
            found.append(Worksheet(sheet.title, parts[sheet.title], _unmerged(rows, xml)))
    return found


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise ValueError("no spreadsheet has so many rows")
        yield cells


def _texts(cells: tuple[Any, ...], sources: tuple[Any, ...]) -> list[str]:
    texts = [_text(cell) for cell in cells]
    for k, source in enumerate(sources):
        # A formula that was never calculated must not pass for an empty cell.
        if source.data_type == "f" and cells[k].value is None and cells[k].data_type != "str":
            texts[k] = str(getattr(source.value, "text", source.value))
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if "%" in _LITERALS.sub("", cell.number_format):
        return ExactNumber(f"{100 * value:.15g}%")
    return ExactNumber(value)


def _unmerged(rows: Iterator[list[str]], xml: bytes) -> Iterator[list[str]]:
    """A cell that is merged over several rows counts in each."""
    from openpyxl.worksheet.cell_range import CellRange

    starting = defaultdict(list)
    for area in (CellRange(each.decode()) for each in _MERGED.findall(xml)):
        starting[area.min_row].append(area)
    carried: list[tuple[int, int, str]] = []  # column, last row and text
    for number, texts in enumerate(rows, 1):
        carried = [each for each in carried if each[1] >= number]
        for column, _, text in carried if texts else ():
            texts += [""] * (column + 1 - len(texts))
            texts[column] = text
        for area in starting.get(number, ()):
            if area.min_col <= len(texts):
                carried.append((area.min_col - 1, area.max_row, texts[area.min_col - 1]))
        yield texts
