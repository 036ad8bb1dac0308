"""Tables as spreadsheets save them and people type them: the one place that reads them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice, pairwise
from pathlib import Path

from vvcd.config.findings import Findings, listed, quoted
from vvcd.config.text import WORKBOOK_MARKS, as_text, read_bytes
from vvcd.config.workbook import ExactNumber, open_worksheets

MOST_MEGABYTES, _MOST_UNPACKED_MEGABYTES = 20, 200
_MOST_ROWS, _MOST_CELLS = 200_000, 10_000_000
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_TEXT_FORMULA = re.compile(r'="(.*)"')  # how exports keep a spreadsheet from retyping a cell
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
_CELL_START, _FORMULA = r"(?<![^;])", r"""(?='*[ "]*[=+\-@])"""
_INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060"
_PADDING = re.compile(rf"^[\s{_INVISIBLE}]+|(?<![\s{_INVISIBLE}])[\s{_INVISIBLE}]+$")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # trimmed


@dataclass(frozen=True, eq=False)
class Sheet:
    headings: list[str]
    heading_line: int
    rows: list[Row]  # none is empty, and each has a cell for every heading
    findings: Findings
    delimiter: str = ""  # a workbook has none
    encoding_is_guessed: bool = False
    workbook_part: str = ""

    def column(self, heading: str) -> int | None:
        found = [k for k, each in enumerate(self.headings) if key_of(each) == key_of(heading)]
        if len(found) > 1:
            cause = f"{len(found)} columns are headed {heading}"
            raise self.findings.fatal(self.heading_line, cause, "keep one")
        return found[0] if found else None


# Mends a row that a delimiter inside an unquoted cell has split, given the sheet so far.
Mender = Callable[[Sheet, Row], Row | None]
HeaderTest = Callable[[list[str]], bool]  # is given a row's `key_of`s


@lru_cache
def key_of(heading: str) -> str:
    """What is left to compare when case, spaces and punctuation don't count."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def inert(text: str) -> str:
    """With an apostrophe before whatever a spreadsheet would run as a formula."""
    return re.sub(_CELL_START + _FORMULA, "'", text)


def from_inert(cell: str) -> str:
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", cell)


def read_sheet(path: Path, is_header: HeaderTest, wanted: str, mend: Mender | None = None) -> Sheet:
    """From CSV or a workbook. `wanted` says in words what `is_header` looks for."""
    data, findings = read_bytes(path, MOST_MEGABYTES), Findings(path.name)
    read = _read_workbook if data.startswith(WORKBOOK_MARKS) else _read_csv
    sheet, rows = read(data, is_header, wanted, findings)
    width = len(sheet.headings)
    rows = [row for row in rows if not _is_filler(row, sheet.headings)]
    if mend:
        rows = [mended for row in rows if (mended := mend(sheet, row))]
    usual_width = max(width, min((len(row.cells) for row in rows), default=0))
    for row in rows:
        if not sheet.delimiter or _fits(sheet, row, usual_width):
            sheet.rows.append(Row(row.line, row.cells[:width] + [""] * (width - len(row.cells))))
    return sheet


def _read_csv(
    data: bytes, is_header: HeaderTest, wanted: str, findings: Findings
) -> tuple[Sheet, list[Row]]:
    text = as_text(data, findings)
    lines = text.content.split("\n", _MOST_TITLE_LINES)
    line, delimiter = _find_header(lines[:_MOST_TITLE_LINES], is_header, wanted, findings)
    header, *rows = _rows(_split("\n".join(lines[line - 1 :]), delimiter, line, findings), findings)
    return Sheet(header.cells, line, [], findings, delimiter, text.encoding_is_guessed), rows


def _read_workbook(
    data: bytes, is_header: HeaderTest, wanted: str, findings: Findings
) -> tuple[Sheet, list[Row]]:
    with open_worksheets(data, findings, _MOST_UNPACKED_MEGABYTES) as worksheets:
        headers = {}
        for worksheet in worksheets:
            for line, cells in enumerate(islice(worksheet.rows, _MOST_TITLE_LINES), 1):
                if is_header([key_of(cell) for cell in cells]):
                    headers[worksheet] = line, cells
                    break
        if not headers:
            raise findings.fatal(0, f"no visible sheet has a header row with {wanted}")
        if len(headers) > 1:
            cause = f"the sheets {listed(quoted(each.title) for each in headers)} all have a table"
            raise findings.fatal(0, cause, "only one is read, so join them or hide the others")
        worksheet, (line, cells) = headers.popitem()
        header, *rows = _rows(enumerate(chain([cells], worksheet.rows), line), findings)
    return Sheet(header.cells, line, [], findings, workbook_part=worksheet.part), rows


def _find_header(
    lines: list[str], is_header: HeaderTest, wanted: str, findings: Findings
) -> tuple[int, str]:
    declared = _SEPARATOR_LINE.match(lines[0])
    delimiters = (declared[1] if declared and declared[1] != '"' else "") + _DELIMITERS
    for number, line in enumerate(lines, 1):
        for delimiter in delimiters:
            cells = next(_reader(line[: csv.field_size_limit()], delimiter, strict=False), [])
            if is_header([key_of(cell) for cell in cells]):
                return number, delimiter
    first = next(islice(filter(str.strip, lines), bool(declared), None), None)
    if first is None:
        raise findings.fatal(0, "is empty", f"it needs a header row with {wanted}")
    remedy = f"columns are separated by commas, semicolons or tabs, and it starts {quoted(first)}"
    raise findings.fatal(0, f"has no header row with {wanted}", remedy)


def _reader(content: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=strict
    )


def _split(
    content: str, delimiter: str, line: int, findings: Findings
) -> Iterator[tuple[int, list[str]]]:
    # Strict, or an unclosed quote would swallow the rows below. Spaces may still follow a quote.
    content = re.sub(rf'"[ \xa0]+(?={re.escape(delimiter)}|$)', '"', content, flags=re.MULTILINE)
    try:
        for cells in _reader(content, delimiter, strict=True):
            yield line, cells
            line += 1 + "".join(cells).count("\n")
    except csv.Error:
        remedy = "close it, and double any quote inside a quoted cell"
        raise findings.fatal(line, "a quoted cell starts here and does not end", remedy) from None


def _rows(lines: Iterable[tuple[int, list[str]]], findings: Findings) -> list[Row]:
    rows: list[Row] = []
    count = 0
    for line, cells in lines:
        if any(cells):
            rows.append(Row(line, [_trimmed(cell) for cell in cells]))
            count += max(len(cells), len(rows[0].cells))
            if len(rows) > _MOST_ROWS or count > _MOST_CELLS:
                limit = f"{_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells"
                raise findings.fatal(line, f"the table is larger than the limit of {limit}")
    return rows


def _trimmed(cell: str) -> str:
    if isinstance(cell, ExactNumber):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _PADDING.sub("", cell))
    cell = cell.strip()
    formula = _TEXT_FORMULA.fullmatch(cell)
    return formula[1] if formula else cell


def _is_filler(row: Row, headings: list[str]) -> bool:
    """An empty row, a comment, or the header again where two lists were joined."""
    if not any(row.cells):
        return True
    is_comment = re.match(r"#(?![A-Z/0]+[!?]|N/A|#|\d*$)", row.cells[0])  # not #REF! or the like
    return bool(is_comment) or row.cells == headings


def _fits(sheet: Sheet, row: Row, usual_width: int) -> bool:
    may_be_split_number = (
        sheet.delimiter == ","
        and len(row.cells) > usual_width
        and any(a.lstrip("-").isdigit() and b.isdigit() for a, b in pairwise(row.cells))
    )
    if not may_be_split_number and not any(row.cells[len(sheet.headings) :]):
        return True
    cause = f"the row has {len(row.cells)} cells, but the header has {len(sheet.headings)}"
    such_as = ", such as a decimal comma" if sheet.delimiter == "," else ""
    remedy = f"put quotes around any cell with a {sheet.delimiter!r} in it{such_as}"
    sheet.findings.error(row.line, cause, remedy)
    return False
