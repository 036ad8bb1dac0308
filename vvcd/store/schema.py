"""The database's tables. Append a migration to change them; never edit one that has shipped."""

import sqlite3

APPLICATION_ID = 0x7676_6364  # "vvcd"

MIGRATIONS = (
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE state (
        id INTEGER PRIMARY KEY CHECK (id = 1),
        document TEXT NOT NULL
    );
    INSERT INTO state VALUES (1, '{{}}');
    CREATE TABLE history (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        clock_s REAL NOT NULL,
        kind TEXT NOT NULL,
        device TEXT NOT NULL,
        reason TEXT NOT NULL,
        message TEXT NOT NULL,
        from_setting REAL,
        to_setting REAL,
        expected_gain_kw REAL,
        result TEXT,
        outcome TEXT,
        read_back REAL,
        frequent INTEGER NOT NULL
    );
    CREATE INDEX history_by_clock ON history (clock_s, device);
    CREATE INDEX history_by_kind ON history (kind, frequent);
    """,
)


def latest_version() -> int:
    return len(MIGRATIONS)


def version_of(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def migrate(database: sqlite3.Connection) -> None:
    """Each step is one transaction, so a crash leaves a whole version."""
    for done in range(version_of(database), latest_version()):
        database.executescript(
            f"BEGIN IMMEDIATE; {MIGRATIONS[done]}; PRAGMA user_version = {done + 1}; COMMIT;"
        )
