"""The field's own account of what happened to it."""

import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from vvcd.errors import InputError, Problem, VvcdError
from vvcsim.truth import Truth

Cause = Literal["command", "local", "manual", "fault", "protection"]


@dataclass(frozen=True)
class Write:
    time_s: float
    element: str
    quantity: str
    value: float  # in the daemon's units
    result: str  # accepted, refused or unknown


@dataclass(frozen=True)
class Operation:
    """One step of a tap or bank, or a generator's new setpoint."""

    time_s: float
    device: str
    from_setting: float
    to_setting: float
    cause: Cause


class Record:
    """In memory."""

    def __init__(self) -> None:
        self.writes: list[Write] = []
        self.operations: list[Operation] = []

    def add(self, entry: Write | Operation) -> None:
        if isinstance(entry, Write):
            self.writes.append(entry)
        else:
            self.operations.append(entry)

    def add_state(self, time_s: float, truth: Truth) -> None:
        """Only a file keeps states."""


class NoRecord(Record):
    def add(self, entry: Write | Operation) -> None:
        """A server may run for months."""


class RecordFile(Record):
    """JSON lines, each on its way to the disk before the field acts on it."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.positions: dict[str, float] = {}  # where an earlier run left the devices
        try:
            for line in read_record(path):
                if line["type"] == "operation":
                    self.positions[line["device"]] = float(line["to_setting"])
            with path.open("ab") as file:
                file.write(b"\n" if file.tell() else b"")  # ends a line that a kill cut short
        except OSError as error:
            raise InputError(Problem(str(path), f"cannot be written: {error.strerror}")) from None
        except (LookupError, TypeError, ValueError):
            cause, remedy = "this is not a record of vvcsim", "name a new file"
            raise InputError(Problem(str(path), cause, remedy=remedy)) from None

    def add(self, entry: Write | Operation) -> None:
        self._append(type(entry).__name__.lower(), asdict(entry))

    def add_state(self, time_s: float, truth: Truth) -> None:
        settings = dict(zip(truth.network.device_index, truth.settings.tolist(), strict=True))
        self._append("state", {"time_s": time_s, **truth.summary(), "settings": settings})

    def _append(self, kind: str, fields: dict[str, Any]) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as file:
                print(json.dumps({"type": kind, "unix_s": time.time(), **fields}), file=file)
        except OSError as error:
            raise VvcdError(f"{self._path}: cannot be written: {error.strerror}") from None


def read_record(path: Path) -> Iterator[dict[str, Any]]:
    """Skips a line that was cut short. Raises ValueError for a file that is no record."""
    if not path.is_file():
        return
    with path.open(encoding="utf-8") as file:
        for line in map(str.strip, file):
            if not '{"type": "'.startswith(line[:10]):
                raise ValueError(line)
            try:
                yield json.loads(line)
            except json.JSONDecodeError:
                continue
