"""The database file: creating it, and opening it only if it is ours, whole and not too new."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from vvcd.errors import VvcdError
from vvcd.store import schema

FILE_NAME = "vvcd.db"
_BUSY_TIMEOUT_S = 1.0
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StoreError(VvcdError):
    """The state or the history can't be read or written."""


class DamagedError(StoreError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"{path}: the database is damaged ({cause}) and has been left as it is; restore a "
            f"backup, or move {path.name}* away to start without budgets, lock-outs and history"
        )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns the errors of SQLite and of the file system into StoreError."""
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            raise DamagedError(path, str(error)) from error
        raise StoreError(f"{path}: {error}") from error
    except OSError as error:
        raise StoreError(f"{error.filename or path}: {error.strerror}") from error


def existing_database(state_dir: Path) -> Path:
    path = state_dir / FILE_NAME
    with explained(path):
        if path.exists():
            return path
    raise StoreError(
        f"{state_dir}: no daemon has run with this state folder; if one runs with another, "
        "set state_dir in site.toml to that"
    )


def open_for_writing(path: Path) -> sqlite3.Connection:
    """The caller holds the folder's lock."""
    with explained(path):
        if not path.exists():
            _create(path)
        database = _open(path, "mode=rw")
        try:
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise DamagedError(path, " ".join(verdict.split()))
            database.execute("PRAGMA journal_mode = WAL")  # readers never hold up a cycle
            database.execute("PRAGMA journal_size_limit = 8388608")
            database.execute("PRAGMA synchronous = FULL")  # a commit survives a power cut
            schema.migrate(database)
        except BaseException:
            database.close()
            raise
    return database


@contextmanager
def reading(state_dir: Path) -> Iterator[sqlite3.Connection]:
    """With the daemon running or not. All queries see the same moment."""
    path = existing_database(state_dir)
    with explained(path), closing(_open_for_reading(path)) as database:
        database.execute("BEGIN")
        yield database


def _open_for_reading(path: Path) -> sqlite3.Connection:
    with explained(path):
        try:
            # Not mode=ro, which would leave behind companion files owned by the reader.
            database = _open(path, "mode=rw")
        except sqlite3.OperationalError:
            if _journal(path).exists():
                raise
            database = _open(path, "immutable=1")  # a folder that we may only read
        database.execute("PRAGMA query_only = ON")
    return database


def _open(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    database = sqlite3.connect(uri, uri=True, timeout=_BUSY_TIMEOUT_S)
    try:
        if database.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise DamagedError(path, "it is empty, or another program's")
        if (version := schema.version_of(database)) > schema.latest_version():
            raise StoreError(
                f"{path}: a newer vvcd wrote it (schema {version}; this one knows up to "
                f"{schema.latest_version()}); upgrade vvcd, or restore a backup"
            )
    except BaseException:
        database.close()
        raise
    return database


def _create(path: Path) -> None:
    """Under another name first, so that an empty or partial file always means damage."""
    if _journal(path).exists():
        raise DamagedError(path, "it is gone, but its journal is still there")
    draft = path.with_name(f"new-{path.name}")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with closing(sqlite3.connect(draft)) as database:
        schema.migrate(database)
    draft.chmod(0o660)  # the service's group may pause it while it is stopped
    draft.rename(path)


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")
