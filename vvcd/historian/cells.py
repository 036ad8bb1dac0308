"""Values and their quality. What a cell leaves open, the whole export settles."""

import re
import unicodedata
from collections import Counter
from math import nan

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.config.findings import Findings, listed, quoted
from vvcd.config.numbers import USUAL_MARK, typed_number
from vvcd.config.spreadsheet import key_of
from vvcd.config.workbook import ExactNumber

_MARKS = (None, ".", ",")  # that may stand for thousands; their numbers are kept with the values
_STATES = {
    **dict.fromkeys(("true", "on", "closed", "close", "yes", "remote", "wahr", "ein", "vrai"), 1.0),
    **dict.fromkeys(
        ("false", "off", "open", "opened", "no", "local", "falsch", "aus", "faux"), 0.0
    ),
}
_GOOD = ("good", "ok", "gut", "bon", "valid", "normal", "true", "yes")
_NO_FLAW = ("", "0", "false", "no")
_OPC_DA_GOOD, _OPC_UA_UNCERTAIN = range(192, 224), 2**30
_MOST_TEXTS = 1000
_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*)-$")  # as accountants write it


class Values:
    def __init__(self) -> None:
        self.texts = Counter[str]()  # that stand in place of a value
        self._evident: set[str] = set()
        self._in_doubt: dict[str, tuple[int, str]] = {}  # by mark: its first line and cell

    def read(self, cell: str, line: int) -> tuple[float, int]:
        """With the number of its mark, if that may stand for thousands."""
        if "." in self._evident or "." not in cell or isinstance(cell, ExactNumber):
            try:
                return float(cell), 0
            except ValueError:
                pass
        if typed := typed_number(_usual(cell)):
            if typed.is_in_doubt:
                self._in_doubt.setdefault(typed.mark, (line, cell))
                return typed.value, _MARKS.index(typed.mark)
            self._evident.update(typed.mark)
            return typed.value, 0
        if (state := _STATES.get(key_of(cell))) is None:
            self.texts[cell.strip() if len(self.texts) < _MOST_TEXTS else "..."] += 1
        return nan if state is None else state, 0

    def factors(self, delimiter: str, findings: Findings) -> Floats:
        """By the number of a mark."""
        factors = np.ones(len(_MARKS))
        for mark, (line, cell) in self._in_doubt.items():
            if len(self._evident) == 1:
                factors[_MARKS.index(mark)] = 1 if mark in self._evident else 1000
            elif self._evident or mark != USUAL_MARK.get(delimiter):
                cause = f"{quoted(cell)} is ambiguous, as its {mark!r} may mark thousands"
                raise findings.fatal(line, cause, "export numbers without grouping, with one mark")
        return factors


class Qualities:
    """Number 0 is good."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {"": 0}

    def add(self, cell: str, is_flaw: bool) -> int:
        if is_flaw:
            cell = "" if cell.strip().lower() in _NO_FLAW else "bad"
        if cell not in self._numbers and len(self._numbers) >= _MOST_TEXTS:
            cell = "bad"
        return self._numbers.setdefault(cell, len(self._numbers))

    @property
    def texts(self) -> list[str]:
        return list(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def are_good(self, counts: Floats, findings: Findings) -> Bools:
        """By number. 0 is good in OPC UA and bad in OPC DA, so the other codes must tell."""
        codes = {k: _code(text) for text, k in self._numbers.items()}
        used = Counter[int]()
        for k, code in codes.items():
            used.update({} if code is None else {code: counts[k]})
        if any(code >= _OPC_UA_UNCERTAIN for code in used):
            good = {code for code in used if code < _OPC_UA_UNCERTAIN}
        elif not (good := used.keys() & _OPC_DA_GOOD or used.keys() & {100}) and used:
            good = {used.most_common(1)[0][0]}
            if others := sorted(used.keys() - good):
                cause = f"quality {min(good)} was taken as good, and {listed(others)} as bad"
                findings.warn(0, cause, "if that is wrong, write Good and Bad")
        return np.array(
            [
                codes[k] in good or not text.strip() or key_of(text).startswith(_GOOD)
                for text, k in self._numbers.items()
            ]
        )


def _usual(cell: str) -> str:
    text = cell.strip('"= ') if cell.isascii() else unicodedata.normalize("NFKC", cell).strip('"= ')
    return _NEGATIVE.sub(r"-\1\2", text) if text.endswith((")", "-")) else text


def _code(text: str) -> int | None:
    try:
        return int(text, 16) if "x" in text.lower() else int(float(text.replace(",", "."))) % 2**32
    except (ValueError, OverflowError):
        return None
