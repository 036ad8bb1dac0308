"""Reads a case file's tables, and follows the statements that convert their units.

Most distribution cases hold ohms and kilowatts, and convert them after the tables. So a
statement that isn't understood is refused: to skip it could be to misread the case.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vvcd.arrays import Floats
from vvcd.errors import InputError, Problem
from vvcd.formats.files import MEGABYTE, read_text
from vvcd.formats.matpower.columns import INDEX_FUNCTIONS
from vvcd.formats.matpower.expressions import Scope
from vvcd.formats.refusals import RefusalError

MAX_CASE_BYTES = 100 * MEGABYTE

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE)
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_NOT_CODE = re.compile(rf"({_TEXT})|[%#][^\n]*|\.\.\.[^\n]*\n")
_CONTINUED = "\v"  # white space that still counts as a line
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_BRACKET = re.compile(r"[\[\](){}]")
_HEADER = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[\w.-]+\s*(?:\(\s*\))?")
_INDEX_CALL = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\s*\))?")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)\s*(.+)", re.DOTALL)
_TO_BE_CONVERTED = re.compile(r"^(\w+\.\w+) *= *\[ *%.*converted to.*below", re.MULTILINE)
_REMEDY = "load the case in MATPOWER, and write it out with savecase"


@dataclass(frozen=True, eq=False)
class Case:
    """The tables in MATPOWER's own units: MW, MVAr and per unit on `base_mva`."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    dcline: Floats
    bus_names: tuple[str, ...]

    def as_ppc(self) -> dict[str, Any]:
        """As PYPOWER and pandapower's converter take it."""
        tables = {name: getattr(self, name).copy() for name in ("bus", "gen", "branch")}
        return {"version": "2", "baseMVA": self.base_mva, **tables}


@dataclass(frozen=True)
class _Statement:
    line: int
    code: str


def load_case(path: Path) -> Case:
    source = read_text(path, MAX_CASE_BYTES)
    code, texts = _without_comments(source)
    scope, result = Scope(texts), "mpc"
    for number, statement in enumerate(_statements(str(path), code)):
        try:
            if number == 0 and (header := _HEADER.fullmatch(statement.code)):
                result = header[1]
            elif statement.code in ("end", "return", "endfunction"):
                break
            else:
                _follow(scope, statement.code)
        except RefusalError as refusal:
            place, remedy = f"line {statement.line}", refusal.remedy or _REMEDY
            raise InputError(Problem(str(path), refusal.cause, place, remedy)) from None
    _check_conversions(str(path), source, code)
    return _case(str(path), scope, result)


def _check_conversions(file: str, source: str, code: str) -> None:
    """A file that is cut after its tables is still valid code. Only its comments tell."""
    for table in _TO_BE_CONVERTED.findall(source):
        if not re.search(rf"{re.escape(table)}\s*\([^=\n]*\)\s*=", code):
            cause = "its comment says that its units are converted below, but the file is truncated"
            remedy = "copy the file again, or delete the comment if the units are MATPOWER's"
            raise InputError(Problem(file, cause, table, remedy))


def _without_comments(source: str) -> tuple[str, list[str]]:
    """The code, with `'3'` in place of the fourth quoted text; and those texts."""
    texts: list[str] = []

    def replacement(found: re.Match[str]) -> str:
        if found[1]:
            texts.append(found[1][1:-1].replace("''", "'"))
            return f"'{len(texts) - 1}'"
        return _CONTINUED if found[0].startswith("...") else ""

    source = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), source)
    return _NOT_CODE.sub(replacement, source + "\n"), texts


def _statements(file: str, code: str) -> Iterator[_Statement]:
    start, position, depth, line = 0, 0, 0, 1
    while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, position):
        position = found.end()
        if found[0] in "[({":
            depth += 1
        elif found[0] in "])}":
            depth = max(depth - 1, 0)
        else:
            if statement := code[start : found.start()].strip():
                yield _Statement(line, statement)
            line += code.count("\n", start, position) + code.count(_CONTINUED, start, position)
            start = position
    if depth:
        cause = "the file is truncated: a bracket in this statement is never closed"
        raise InputError(Problem(file, cause, f"line {line}", "copy the file again"))


def _follow(scope: Scope, statement: str) -> None:
    if statement == "define_constants":
        for columns in INDEX_FUNCTIONS.values():
            scope.define(columns)
    elif (call := _INDEX_CALL.fullmatch(statement)) and call[2] in INDEX_FUNCTIONS:
        names = call[1].replace(",", " ").split()
        scope.define(dict(zip(names, INDEX_FUNCTIONS[call[2]].values(), strict=False)))
    elif assignment := _ASSIGNMENT.fullmatch(statement):
        scope.assign(*assignment.groups())
    elif statement.startswith("function"):
        raise RefusalError("this is not a case of version 2, which returns one struct")
    else:
        raise RefusalError(f"the statement {statement[:60]!r} is not understood")


def _case(file: str, scope: Scope, result: str) -> Case:
    fields = {name: f"{result}.{name}" for name in ("baseMVA", "bus", "gen", "branch")}
    if missing := [field for field in fields.values() if field not in scope.numbers]:
        cause = f"{', '.join(missing)} not found: the file is truncated, or is not a MATPOWER case"
        raise InputError(Problem(file, cause))
    base_mva, bus, gen, branch = (scope.numbers[field] for field in fields.values())
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(Problem(file, f"{result}.baseMVA must be one number above 0"))
    dcline = scope.numbers.get(f"{result}.dcline", np.zeros((0, 0)))
    names = scope.texts.get(f"{result}.bus_name", ())
    return Case(base_mva.item(), bus, gen, branch, dcline, names)
