"""The site's files that name elements: where each does, and its content with new names."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from vvcd.commissioning.drafts import Draft
from vvcd.commissioning.renumbering import Mention, Renumbering, numbered_element
from vvcd.config import document, spreadsheet
from vvcd.config.editing import Edits, with_cells, with_strings
from vvcd.config.load_curves import read_curve_sheet
from vvcd.config.model_names import ModelNames
from vvcd.config.point_rows import RowReader, read_point_sheet
from vvcd.config.spreadsheet import Sheet
from vvcd.config.text import read_bytes
from vvcd.errors import InputError


class NamingFile(ABC):
    @abstractmethod
    def mentions(self) -> Iterator[Mention]: ...

    @abstractmethod
    def draft(self, renumbering: Renumbering) -> None:
        """Writes a Draft, if anything changes."""


class SettingsFile(NamingFile):
    """Any quoted key or value may be an element's name, whichever table it is in."""

    def __init__(self, path: Path) -> None:
        self._path, self._data = path, read_bytes(path, document.MOST_MEGABYTES)

    def mentions(self) -> Iterator[Mention]:
        for text, line in document.Document.read(self._path).strings():
            if element := numbered_element(text):
                yield Mention(element, self._path.name, line)

    def draft(self, renumbering: Renumbering) -> None:
        if (content := with_strings(self._data, renumbering.of)) != self._data:
            Draft(self._path).write(content)


class _TableFile(NamingFile):
    def __init__(self, path: Path, read: Callable[[Path], Sheet]) -> None:
        self._path, self._read = path, read
        self._data, self._sheet = read_bytes(path, spreadsheet.MOST_MEGABYTES), read(path)
        self._sheet.findings.raise_errors()

    @abstractmethod
    def _edits(self, renumbering: Renumbering) -> Edits: ...

    def draft(self, renumbering: Renumbering) -> None:
        if not (edits := self._edits(renumbering)):
            return
        draft, expected = Draft(self._path), _cells(self._sheet)
        for line, cells in edits.items():
            expected |= {(line, column): cell for column, cell in cells.items() if cell}
        try:
            draft.write(with_cells(self._data, self._sheet, edits))
        except UnicodeError:
            is_right = False
        else:
            is_right = self._reads_as(draft.path, expected)
        if not is_right:
            remedy = "save it as UTF-8 CSV, with one header row that has a model_name column"
            raise self._sheet.findings.fatal(0, "cannot be changed safely as it is saved", remedy)

    def _reads_as(self, path: Path, expected: dict[tuple[int, int], str]) -> bool:
        try:
            return _cells(self._read(path)) == expected
        except InputError:
            return False


class PointsFile(_TableFile):
    def __init__(self, path: Path, names: ModelNames) -> None:
        super().__init__(path, read_point_sheet)
        self._names, self._reader = names, RowReader(self._sheet)
        self.named_rows = 0  # that the draft gives a model_name

    def mentions(self) -> Iterator[Mention]:
        for row in self._reader.rows:
            if element := numbered_element(self._reader.element(row)):
                name = self._reader.cell(row, "model_name")
                yield Mention(element, self._path.name, row.line, name)

    def is_up_to_date(self) -> bool:
        return all(
            each.element in self._names.bearers(each.model_name, each.element)
            for each in self.mentions()
            if self._names.cell(each.element)
        )

    def _edits(self, renumbering: Renumbering) -> Edits:
        sheet, reader = self._sheet, self._reader
        elements, names = sheet.column("element"), sheet.column("model_name")
        assert elements is not None
        name_column = len(sheet.headings) if names is None else names
        edits: dict[int, dict[int, str]] = defaultdict(dict)
        for row in reader.rows:
            if (new := renumbering.of(row.cells[elements])) != row.cells[elements]:
                edits[row.line][elements] = new
            name = self._names.cell(numbered_element(new))
            if name and not reader.cell(row, "model_name"):
                edits[row.line][name_column] = name
                self.named_rows += 1
        if names is None and self.named_rows:
            edits[sheet.heading_line][name_column] = "model_name"
            for row in sheet.rows if sheet.delimiter else ():
                edits[row.line].setdefault(name_column, "")
        return edits


class CurvesFile(_TableFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path, read_curve_sheet)

    def mentions(self) -> Iterator[Mention]:
        for element in filter(None, map(numbered_element, self._sheet.headings)):
            yield Mention(element, self._path.name, self._sheet.heading_line)

    def _edits(self, renumbering: Renumbering) -> Edits:
        headings = enumerate(self._sheet.headings)
        changed = {k: new for k, old in headings if (new := renumbering.of(old)) != old}
        return {self._sheet.heading_line: changed} if changed else {}


def _cells(sheet: Sheet) -> dict[tuple[int, int], str]:
    rows = [(sheet.heading_line, sheet.headings), *((row.line, row.cells) for row in sheet.rows)]
    return {(line, k): cell for line, cells in rows for k, cell in enumerate(cells) if cell}
