"""Splits a script into lines, and a line into parameters, as OpenDSS does."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_TOKEN = rf"(?:{_QUOTED}|(?:[^\s,=!/]|/(?!/))*)"
# To the engine, a comma that stands apart after a quoted value is an empty parameter.
_PARAMETER = re.compile(rf"\s*({_TOKEN})\s*(?:=\s*(?:({_QUOTED})|({_TOKEN})\s*)=?)?,?")
_END = re.compile(r"\s*(?:!|//|$)")


class Parameter(NamedTuple):
    name: str  # lower case; empty if it is given by position
    token: str  # the value, with its quotes or brackets

    @property
    def value(self) -> str:
        return _unquoted(self.token)

    @property
    def is_unclosed(self) -> bool:
        return self.token[:1] in _CLOSERS and not self.token[1:].endswith(_CLOSERS[self.token[0]])


def code_lines(script: str) -> Iterator[tuple[int, str]]:
    """With their numbers, and without block comments."""
    in_comment = False
    for number, line in enumerate(script.split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        in_comment = in_comment and "*/" not in line


def split(line: str) -> list[Parameter]:
    parameters, position = [], 0
    while not _END.match(line, position) and (found := _PARAMETER.match(line, position)):
        first, second = found[1], found[2] or found[3]
        name, token = ("", first) if second is None else (_unquoted(first).lower(), second)
        parameters.append(Parameter(name, token))
        position = found.end()
    return parameters


def joined(parameters: Sequence[Parameter]) -> str:
    return " ".join((f"{name}=" if name else "") + (token or '""') for name, token in parameters)


def spelt_out(abbreviation: str, names: Sequence[str]) -> str | None:
    """The name itself, or else the first that begins with it."""
    if abbreviation in names:
        return abbreviation
    return next((name for name in names if abbreviation and name.startswith(abbreviation)), None)


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_CLOSERS[token[0]]) if token[:1] in _CLOSERS else token
