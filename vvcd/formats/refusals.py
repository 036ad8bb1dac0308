"""Why a model can't be read. Faults are gathered, so that one run names them all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from vvcd.errors import InputError, Problem

MAX_NODES = 500_000
_MAX_SHOWN = 20
_MAX_NAMED = 5


class RefusalError(Exception):
    """A fault in the element or statement at hand, whose name the caller knows."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


class Refusals:
    def __init__(self, file: str) -> None:
        self._file = file
        self._places: dict[tuple[str, str], list[str]] = {}

    def add(self, place: str, cause: str, remedy: str = "") -> None:
        self._places.setdefault((cause, remedy), []).append(place)

    @contextmanager
    def about(self, place: str) -> Iterator[None]:
        """Notes a fault in this element, and goes on after the block."""
        try:
            yield
        except RefusalError as refusal:
            self.add(place, refusal.cause, refusal.remedy)
        except (ZeroDivisionError, FloatingPointError, OverflowError):
            self.add(place, "its data give no finite result", "check for zeros and for units")

    def raise_any(self) -> None:
        problems = [
            Problem(self._file, cause, listed(places), remedy)
            for (cause, remedy), places in self._places.items()
        ]
        if len(problems) > _MAX_SHOWN:
            more = Problem(self._file, f"and {len(problems) - _MAX_SHOWN} more faults")
            problems = [*problems[:_MAX_SHOWN], more]
        if problems:
            raise InputError(*problems)


class Cautions:
    """Warnings, one for all the elements that it applies to."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, name: str, text: str) -> None:
        self._names.setdefault(text, []).append(name)

    def lines(self) -> list[str]:
        return [f"{listed(names)}: {text}" for text, names in self._names.items()]


def listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    shown, hidden = ", ".join(names[:_MAX_NAMED]), len(names) - _MAX_NAMED
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def check_node_count(file: str, count: int) -> None:
    if count > MAX_NODES:
        cause = f"the model has {count:,} nodes, and the limit is {MAX_NODES:,}"
        raise InputError(Problem(file, cause, remedy="split it by substation"))
