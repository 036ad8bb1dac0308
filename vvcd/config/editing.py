"""Changes single cells of a table and single strings of site.toml, and leaves the rest as it is."""

import io
import re
import tomllib
import zipfile
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, repeat
from typing import Any

from vvcd.config.document import as_toml
from vvcd.config.spreadsheet import Sheet
from vvcd.config.text import rewritten

Edits = Mapping[int, Mapping[int, str]]  # by line, then by column

_LINE_END = re.compile(r"\r\r\n|\r\n|\r|\n")
_TOML_TEXT = re.compile(
    r'''#[^\r\n]*|"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\]|\\.)*"|'[^']*\'''', re.DOTALL
)


def with_strings(data: bytes, change: Callable[[str], str]) -> bytes:
    """Of a TOML file: its quoted keys and values."""

    def changed(token: re.Match[str]) -> str:
        if token[0].startswith("#"):
            return token[0]
        old = tomllib.loads(f"text = {_LINE_END.sub(chr(10), token[0])}")["text"]
        return token[0] if (new := change(old)) == old else as_toml(new)

    return rewritten(data, lambda text: _TOML_TEXT.sub(changed, text))


def with_cells(data: bytes, sheet: Sheet, edits: Edits) -> bytes:
    """Of the file that `sheet` was read from."""
    if sheet.workbook_part:
        return _edited_workbook(data, sheet, edits)
    return rewritten(data, lambda text: _edited_csv(text, sheet, edits))


def _edited_csv(text: str, sheet: Sheet, edits: Edits) -> str:
    starts = [int(text.startswith("\ufeff")), *(end.end() for end in _LINE_END.finditer(text))]
    cells = {sheet.heading_line: sheet.headings} | {row.line: row.cells for row in sheet.rows}
    pieces, done = [], 0
    for line in sorted(edits):
        fields = list(_fields(text, starts[line - 1], sheet.delimiter, cells[line]))
        pieces.append(text[done : starts[line - 1]])
        done = starts[line - 1] + len(sheet.delimiter.join(fields))
        for column, cell in edits[line].items():
            fields += [""] * (column + 1 - len(fields))
            needs_quotes = '"' in cell or sheet.delimiter in cell
            fields[column] = '"' + cell.replace('"', '""') + '"' if needs_quotes else cell
        pieces.append(sheet.delimiter.join(fields))
    return "".join(pieces) + text[done:]


def _fields(text: str, at: int, delimiter: str, cells: list[str]) -> Iterator[str]:
    """Of the row that starts here, as they are written. `cells` is how they were read."""
    quoted, plain = r'[ \ufeff]*"(?:[^"]|"")*"[ \xa0]*', rf"[^{re.escape(delimiter)}\r\n\x1a]*"
    for cell in chain(cells, repeat("")):
        # An unquoted node id has a semicolon of its own.
        own = f"(?:{re.escape(delimiter)}{plain})?" if delimiter in cell else ""
        field = re.compile(f"{quoted}|{plain}{own}").match(text, at)
        assert field is not None
        yield field[0]
        if not text.startswith(delimiter, field.end()):
            return
        at = field.end() + 1


def _edited_workbook(data: bytes, sheet: Sheet, edits: Edits) -> bytes:
    """In the sheet's XML: saved by openpyxl, it would lose its pictures and formulas' results."""
    from defusedxml.minidom import parseString

    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(edited, "w") as new:
        for part in old.infolist():
            content = old.read(part)
            if part.filename == sheet.workbook_part:
                document = parseString(content)
                _edit_worksheet(document, sheet, edits)
                content = document.toxml("utf-8")
            new.writestr(part, content)
    return edited.getvalue()


def _edit_worksheet(document: Any, sheet: Sheet, edits: Edits) -> None:
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    root = document.documentElement
    for stated_size in _children(root, "dimension"):  # optional, and a new column outgrows it
        root.removeChild(stated_size)
    rows = _numbered(_children(_children(root, "sheetData")[0], "row"), int)
    for line, texts in edits.items():
        row = rows[line]
        if row.hasAttribute("spans"):
            row.removeAttribute("spans")
        for column, text in texts.items():
            cells = _numbered(_children(row, "c"), lambda name: coordinate_to_tuple(name)[1])
            if not (cell := cells.get(column + 1)):
                following = next((cells[k] for k in sorted(cells) if k > column), None)
                cell = row.insertBefore(_element(row, "c"), following)
            cell.setAttribute("r", f"{get_column_letter(column + 1)}{line}")
            if _children(cell, "f"):
                cause = f"cell {cell.getAttribute('r')} has to change, but it is a formula"
                raise sheet.findings.fatal(line, cause, "paste its column as values")
            if column >= len(sheet.headings) and cell.childNodes:
                cause = f"cell {cell.getAttribute('r')} has no heading, and would be overwritten"
                raise sheet.findings.fatal(line, cause, "give its column one")
            _set_text(cell, text)


def _set_text(cell: Any, text: str) -> None:
    for child in list(cell.childNodes):
        cell.removeChild(child)
    cell.setAttribute("t", "inlineStr")
    inline = cell.appendChild(_element(cell, "is")).appendChild(_element(cell, "t"))
    inline.appendChild(cell.ownerDocument.createTextNode(text))


def _numbered(elements: list[Any], number_of: Callable[[str], int]) -> dict[int, Any]:
    """A row or a cell that doesn't state its place follows the one before."""
    numbered, number = {}, 0
    for element in elements:
        number = number_of(place) if (place := element.getAttribute("r")) else number + 1
        numbered[number] = element
    return numbered


def _children(parent: Any, name: str) -> list[Any]:
    return [child for child in parent.childNodes if child.localName == name]


def _element(sibling: Any, name: str) -> Any:
    prefix = f"{sibling.prefix}:" if sibling.prefix else ""
    return sibling.ownerDocument.createElementNS(sibling.namespaceURI, prefix + name)
