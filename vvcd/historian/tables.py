"""The rows of an export, one at a time, since a year of them need not fit in memory as text."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from vvcd.config.findings import Findings, listed, quoted
from vvcd.config.text import WORKBOOK_MARKS, evident_encoding, read_bytes
from vvcd.config.workbook import open_worksheets
from vvcd.errors import InputError, Problem
from vvcd.historian.layout import Layout, Tags, layout_of

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MOST_WORKBOOK_MEGABYTES, _MOST_UNPACKED_MEGABYTES = 150, 500
_LINES_PER_REPORT = 2000


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Rows from another program may stand in a UTF-8 file."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_cp1252", _as_cp1252)


@dataclass(frozen=True, eq=False)
class Table:
    layout: Layout
    rows: Iterator[tuple[int, list[str]]]  # with their lines
    delimiter: str = ""


def read_tables(
    path: Path, tags: Tags, take: Callable[[Table], None], progress: Callable[[float], None]
) -> None:
    """A workbook may have several, such as one for each month."""
    try:
        if not path.is_file():
            read_bytes(path, 0)  # says why
        with path.open("rb") as file:
            start = file.peek(4096)
            if start.startswith(WORKBOOK_MARKS):
                _read_workbook(path, tags, take)
            else:
                encoding = evident_encoding(start) or "utf-8"
                text = io.TextIOWrapper(file, encoding, "as_cp1252")
                size = max(path.stat().st_size, 1)
                take(_table(path, text, tags, lambda: progress(file.tell() / size)))
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be read: {error.strerror}")) from None


def _read_workbook(path: Path, tags: Tags, take: Callable[[Table], None]) -> None:
    data, findings = read_bytes(path, _MOST_WORKBOOK_MEGABYTES), Findings(path.name)
    has_a_table = False
    with open_worksheets(data, findings, _MOST_UNPACKED_MEGABYTES) as worksheets:
        for worksheet in worksheets:
            rows = enumerate(worksheet.rows, 1)
            headers = (layout_of(cells, tags) for _, cells in islice(rows, _MOST_TITLE_LINES))
            if layout := next(filter(None, headers), None):
                take(Table(layout, rows))
                has_a_table = True
    if not has_a_table:
        raise _no_header(path, tags)


def _table(path: Path, text: Iterator[str], tags: Tags, report: Callable[[], None]) -> Table:
    lines = (line.replace("\ufeff", "").replace("\0", "") for line in text)
    first = list(islice(lines, _MOST_TITLE_LINES))
    found = [
        (len(layout.columns) if layout.tag is None else len(tags.node_ids), -number, each, layout)
        for number, line in enumerate(first, 1)
        for each in _DELIMITERS
        if (layout := layout_of(_cells(line, each), tags))
    ]
    if not found:
        raise _no_header(path, tags)
    _, back, delimiter, layout = max(found, key=lambda each: each[:2])

    def rows() -> Iterator[tuple[int, list[str]]]:
        # Line by line, so that an unclosed quote can't swallow the rows below.
        for number, line in enumerate(chain(first[-back:], lines), 1 - back):
            is_quoted = '"' in line
            yield (
                number,
                _cells(line, delimiter) if is_quoted else line.rstrip("\n").split(delimiter),
            )
            if number % _LINES_PER_REPORT == 0:
                report()

    return Table(layout, rows(), delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _no_header(path: Path, tags: Tags) -> InputError:
    cause = "has no header with a time and the site's tags, nor with time, tag and value"
    examples = listed(map(quoted, tags.node_ids[:2]))
    remedy = f"a tag is a point's node id, such as {examples}, or just its identifier"
    return Findings(path.name).fatal(0, cause, remedy)
