"""One row of a pandapower table, with its cells checked as they are read."""

from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

from vvcd.formats.refusals import RefusalError

STANDS_FOR = "_stands_for"  # a column: the name of the element that the row replaces


@dataclass(frozen=True, slots=True)
class Row:
    table: str
    index: int
    cells: dict[str, Any]  # None where empty

    @property
    def name(self) -> str:
        return self.cells.get(STANDS_FOR) or f"{self.table}.{self.index}"

    @property
    def in_service(self) -> bool:
        return self.state("in_service")

    def optional(self, column: str, default: float = nan) -> float:
        cell = self.cells.get(column)
        try:
            value = default if cell is None else float(cell)
        except (TypeError, ValueError):
            raise RefusalError(f"{column} is {cell!r}", "give it a number") from None
        return value if isfinite(value) else default

    def number(self, column: str) -> float:
        value = self.optional(column)
        if not isfinite(value):
            raise RefusalError(f"{column} has no finite value", "give it a number")
        return value

    def positive(self, column: str) -> float:
        value = self.number(column)
        if value <= 0:
            raise RefusalError(f"{column} is {value:g}", "it must be above 0")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def text(self, column: str) -> str:
        cell = self.cells.get(column)
        return "" if cell is None or isinstance(cell, dict) else str(cell)

    def state(self, column: str) -> bool:
        cell = self.cells.get(column)
        if cell not in (True, False):
            raise RefusalError(f"{column} is {cell!r}", "make it true or false")
        return bool(cell)

    def is_marked(self, column: str) -> bool:
        return self.cells.get(column) == 1


def rows_of(net: Any, table: str) -> list[Row]:
    frame = net.get(table)
    if frame is None or not len(frame):
        return []
    columns, cells = list(frame.columns), frame.to_numpy(dtype=object, na_value=None).tolist()
    return [
        Row(table, index, dict(zip(columns, values, strict=True)))
        for index, values in zip(frame.index.tolist(), cells, strict=True)
    ]
