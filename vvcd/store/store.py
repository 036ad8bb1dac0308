"""A site's state and history, for the one process that may change them."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from pathlib import Path

from vvcd.control.results.commands import Command, Verification, WriteResult
from vvcd.control.state.durable import DAY_S
from vvcd.store.database import FILE_NAME, DamagedError, StoreError, explained, open_for_writing
from vvcd.store.history import COLUMNS, Entry, Kind, Selection, select
from vvcd.store.intervals import Interval, rename_operations, select_intervals, write_interval
from vvcd.store.lock import lock_folder
from vvcd.store.readings import Snapshot, prune_readings, write_snapshot
from vvcd.store.saved import DOCUMENT, Saved, read_document

ROWS_OF_A_KIND = 100_000
_INSERT = f"INSERT INTO history ({', '.join(COLUMNS)}) VALUES ({', '.join('?' * len(COLUMNS))})"
_COMMAND = f"clock_s = ? AND device = ? AND +kind = '{Kind.COMMAND}'"  # +: not by that index
_WITH_DETAIL = "message || CASE WHEN '' IN (message, ?2) THEN '' ELSE '; ' END || ?2"


@dataclass(frozen=True)
class Write:
    """How sending a recorded command went."""

    command: Command
    result: WriteResult
    detail: str = ""


@contextmanager
def open_store(state_dir: Path, patience_s: float = 0.0) -> Iterator["Store"]:
    """Waits so long for the folder's lock, which a command such as `pause` holds for a moment."""
    path = state_dir / FILE_NAME
    with ExitStack() as stack:
        with explained(path):
            state_dir.mkdir(mode=0o770, parents=True, exist_ok=True)
            stack.callback(os.close, lock_folder(state_dir, patience_s))
            database = open_for_writing(path)
            stack.callback(database.close)
            store = Store(path, database)
        yield store


class Store:
    """Each method that changes anything is one durable transaction, or raises StoreError."""

    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self._path = path
        self._database = database
        self._file = path.stat()

    def load(self) -> Saved:
        saved = self.load_as_it_is()
        if saved.is_remapping:
            raise StoreError(f"{self._path}: `vvcd remap` was interrupted; run it again to finish")
        return saved

    def load_as_it_is(self) -> Saved:
        with explained(self._path):
            row = self._database.execute("SELECT document FROM state").fetchone()
        try:
            return read_document(row[0] if row else "")
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DamagedError(self._path, "its state cannot be understood") from error

    def load_learnt(self) -> str:
        with explained(self._path):
            row = self._database.execute("SELECT document FROM learnt").fetchone()
        return row[0] if row else ""

    def history(self, selection: Selection) -> list[Entry]:
        with explained(self._path):
            return select(self._database, selection)

    def record(
        self,
        saved: Saved,
        entries: Iterable[Entry] = (),
        verifications: Iterable[Verification] = (),
        writes: Iterable[Write] = (),
        renamed: Mapping[str, str] | None = None,
        learnt: str | None = None,
    ) -> None:
        """The history so far takes the names in `renamed`. `learnt` is left as it is if None."""
        with self._transaction() as database:
            if learnt is not None:
                database.execute("UPDATE learnt SET document = ?", [learnt])
            if renamed:
                database.create_function("renamed", 1, renamed.get)
                database.execute(
                    "UPDATE history SET device = renamed(device) WHERE renamed(device) NOT NULL"
                )
                rename_operations(database, renamed)
            database.execute("UPDATE state SET document = ?", [DOCUMENT.dump_json(saved).decode()])
            database.executemany(
                f"UPDATE history SET outcome = ?, read_back = ? WHERE {_COMMAND}",
                map(attrgetter("outcome", "setting", "issued_s", "device"), verifications),
            )
            database.executemany(_INSERT, map(attrgetter(*COLUMNS), entries))
            database.executemany(
                f"UPDATE history SET result = ?1, message = {_WITH_DETAIL} WHERE {_COMMAND}",
                map(attrgetter("result", "detail", "command.issued_s", "command.device"), writes),
            )

    def intervals(self, since_s: float) -> list[Interval]:
        with explained(self._path):
            return list(select_intervals(self._database, since_s, inf))

    def record_figures(self, interval: Interval, snapshot: Snapshot | None) -> None:
        with self._transaction() as database:
            write_interval(database, interval)
            if snapshot:
                write_snapshot(database, snapshot)

    def prune(
        self, now_s: float, retention_days: float, readings_mb: float, rows: int = ROWS_OF_A_KIND
    ) -> None:
        """By the controller's clock, so that a wall clock gone wild erases nothing."""
        oldest_s = now_s - retention_days * DAY_S
        with self._transaction() as database:
            database.execute("DELETE FROM history WHERE clock_s < ?", [oldest_s])
            database.execute("DELETE FROM intervals WHERE clock_s < ?", [oldest_s])
            prune_readings(database, oldest_s, readings_mb)
            database.executemany(
                "DELETE FROM history WHERE kind = :kind AND frequent = :frequent AND id <= ("
                " SELECT id FROM history WHERE kind = :kind AND frequent = :frequent"
                " ORDER BY id DESC LIMIT 1 OFFSET :rows)",
                [
                    {"kind": kind, "frequent": frequent, "rows": rows}
                    for kind in Kind
                    for frequent in (False, True)
                ],
            )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with explained(self._path):
            # SQLite would go on writing to a file that nobody can find again.
            if not (self._path.exists() and os.path.samestat(self._path.stat(), self._file)):
                raise StoreError(f"{self._path}: it was removed or replaced; restart the daemon")
            with self._database:
                yield self._database
