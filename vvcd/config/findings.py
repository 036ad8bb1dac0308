"""Collects what is wrong with a file, so that the user hears of it all at once."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from heapq import nlargest

from vvcd.errors import InputError, Problem

MOST_ERRORS = 200  # past this it is the wrong file, and looking for near names takes long
_MOST_LISTED = 12
_MOST_COMPARED = 40  # difflib is too slow for all the names of a large network
_LONGEST_QUOTE = 80


class Findings:
    def __init__(self, file: str) -> None:
        self.file = file
        self.warnings: list[str] = []
        self.lines: list[int] = []  # of errors and warnings alike
        self._errors: list[tuple[int, Problem]] = []

    @property
    def errors(self) -> list[Problem]:
        return [problem for _, problem in sorted(self._errors, key=lambda error: error[0])]

    def error(self, line: int, cause: str, remedy: str = "") -> None:
        """Line 0 stands for the whole file."""
        self.lines.append(line)
        self._errors.append((line, self._problem(line, cause, remedy)))
        if len(self._errors) == MOST_ERRORS:
            enough = Problem(self.file, f"stopped after {MOST_ERRORS} problems")
            raise InputError(*self.errors, enough)

    def warn(self, line: int, cause: str, remedy: str = "") -> None:
        self.lines.append(line)
        self.warnings.append(str(self._problem(line, cause, remedy)))

    def fatal(self, line: int, cause: str, remedy: str = "") -> InputError:
        """For a problem that leaves the rest of the file unreadable."""
        return InputError(*self.errors, self._problem(line, cause, remedy))

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError(*self.errors)

    def _problem(self, line: int, cause: str, remedy: str) -> Problem:
        return Problem(self.file, _escaped(cause), f"line {line}" if line else "", _escaped(remedy))


class RefusalError(Exception):
    """One value is wrong. Whoever knows its line turns this into a finding."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


def quoted(text: str) -> str:
    return f'"{text}"' if len(text) <= _LONGEST_QUOTE else f'"{text[:_LONGEST_QUOTE]}..."'


def listed(names: Iterable[object], last: str = "and") -> str:
    words = [str(name) for name in names]
    if len(words) > _MOST_LISTED:
        words[_MOST_LISTED - 1 :] = [f"{len(words) - _MOST_LISTED + 1} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    word = word.lower()[:_LONGEST_QUOTE]
    triples = re.compile("|".join(re.escape(word[k : k + 3]) for k in range(len(word))), re.I)
    likeliest = nlargest(_MOST_COMPARED, choices, key=lambda each: len(triples.findall(each)))
    by_lower_case = {choice.lower(): choice for choice in likeliest}
    found = get_close_matches(word, by_lower_case, 1, cutoff)
    return by_lower_case[found[0]] if found else None


def suggestion(word: str, choices: Sequence[str]) -> str:
    """The choice that was probably meant, or else all of them."""
    near = nearest(word, choices)
    return f"did you mean {near}?" if near else f"use {listed(choices, 'or')}"


def _escaped(text: str) -> str:
    return re.sub(r"[^ -~]", lambda m: m[0] if m[0].isprintable() else ascii(m[0])[1:-1], text)
