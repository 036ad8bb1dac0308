"""The model's own names, which outlast the indices that an export gives its elements."""

import re
import unicodedata
from collections import defaultdict

from vvcd.config.spreadsheet import from_inert, inert, one_line
from vvcd.network.model import Network


class ModelNames:
    def __init__(self, network: Network) -> None:
        self._cells: dict[str, str] = {}
        self._exact: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._alike: dict[tuple[str, str], list[str]] = defaultdict(list)
        for element, label in network.labels.items():
            if cell := inert(one_line(unicodedata.normalize("NFC", label))):
                self._cells[element] = cell
                self._exact[table_of(element), cell].append(element)
                self._alike[table_of(element), _loosely(cell)].append(element)

    def cell(self, element: str) -> str:
        """As it is written under model_name; empty where the model has no name for it."""
        return self._cells.get(element, "")

    def bearers(self, name: str, element: str) -> list[str]:
        """The elements with this name in `element`'s table: loads are often named as their bus."""
        table, _, own = element.partition(".")
        found = self._exact.get((table, name)) or self._alike.get((table, _loosely(name)), [])
        is_its_own = element not in self._cells and name.lower() in (element, own)  # as in OpenDSS
        return found or ([element] if is_its_own else [])


def table_of(element: str) -> str:
    return element.partition(".")[0]


def _loosely(name: str) -> str:
    """What is left after a spreadsheet, which drops apostrophes and makes 7 of 007."""
    text = " ".join(from_inert(name).lstrip("'").casefold().split())
    number = re.fullmatch(r"\+?0*(\d+)(?:[.,](\d*?)0*)?", text) if len(text) < 100 else None
    return f"{number[1]}.{number[2] or ''}" if number else text
