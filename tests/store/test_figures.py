"""Schema 2: the way to it, and its sizes."""

import multiprocessing
import os
import signal
import sqlite3
from contextlib import closing
from itertools import count
from math import inf
from pathlib import Path

import pytest

from tests.store.test_store import ENTRIES, SAVED, command_entry, execute
from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.reasons import Reason
from vvcd.store import schema
from vvcd.store.database import FILE_NAME, reading
from vvcd.store.history import Selection, read_history
from vvcd.store.intervals import Interval, select_intervals
from vvcd.store.readings import Snapshot, select_node_ids, select_snapshots
from vvcd.store.renaming import record_renamed
from vvcd.store.saved import ClockMark
from vvcd.store.store import Write, open_store

INTERVAL = Interval(1030.0, 1030.5, "on", 30, 1.5, 40, 1.01, 0.96, 1.04, operations={"trafo.0": 2})


def dump(version):
    return Path(__file__).with_name(f"version_{version}.sql").read_text()


def migrate_and_die(folder, statements):
    counter = count(1)
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA cache_size = 1")  # so that half-made changes reach the disk
        database.set_trace_callback(
            lambda _: next(counter) == statements and os.kill(os.getpid(), signal.SIGKILL)
        )
        schema.migrate(database)


def test_a_kill_at_any_statement_of_the_migration_loses_nothing(tmp_path):
    context = multiprocessing.get_context("forkserver")
    for statements in count(2):
        (folder := tmp_path / str(statements)).mkdir()
        execute(folder, dump(1))
        process = context.Process(target=migrate_and_die, args=(folder, statements))
        process.start()
        process.join()
        assert read_history(folder, Selection()) == ENTRIES
        with open_store(folder) as store:
            store.record(store.load(), intervals=[INTERVAL])
            assert (store.load(), store.history(Selection())) == (SAVED, ENTRIES)
        if process.exitcode != -signal.SIGKILL:
            break
    assert process.exitcode == 0 and statements > 6


def test_a_reader_leaves_version_1_as_it_is(tmp_path):
    execute(tmp_path, dump(1))
    with reading(tmp_path) as database:
        for select in (select_intervals, select_snapshots, select_node_ids):
            assert not list(select(database, -inf, inf))
        assert schema.version_of(database) == 1


def test_a_database_of_version_2_opens_whole(tmp_path):
    execute(tmp_path, dump(2))
    with open_store(tmp_path) as store:
        assert (store.load(), store.history(Selection())) == (SAVED, ENTRIES)
        assert store.intervals(0) == [INTERVAL]
    with reading(tmp_path) as database:
        assert list(select_snapshots(database, 0, inf)) == [
            Snapshot(1030, 1030.5, ("s=T1",), (2.5,))
        ]


def test_the_oldest_readings_go_when_they_are_too_many(tmp_path):
    node_ids = tuple(f"s={k}" for k in range(1000))
    with open_store(tmp_path) as store:
        for k in range(600):
            store.record(SAVED, snapshot=Snapshot(k, k, node_ids[k < 5 :], [k] * (1000 - (k < 5))))
            if k % 20 == 19:
                store.prune(ClockMark(k, k, 0, None), retention_days=1, readings_mb=0.5)
    with reading(tmp_path) as database:
        kept = [each.values[0] for each in select_snapshots(database, 0, inf)]
    assert kept == list(range(600 - len(kept), 600)) and len(kept) == pytest.approx(125, abs=3)
    assert (tmp_path / FILE_NAME).stat().st_size < 0.75e6


def test_operations_follow_a_new_name(tmp_path):
    with open_store(tmp_path) as store:
        store.record(SAVED, intervals=[INTERVAL])
        record_renamed(store, SAVED, {"trafo.0": "trafo.4"})
        assert store.intervals(0)[0].operations == {"trafo.4": 2}


def test_a_commands_cause_outlasts_its_writing(tmp_path):
    commands = [Command("trafo.0", k, 0, 1, 0, 1, Reason.SAVING) for k in (1, 2)]
    writes = [
        Write(commands[0], WriteResult.ACCEPTED),
        Write(commands[1], WriteResult.REFUSED, "Bad"),
    ]
    with open_store(tmp_path) as store:
        store.record(SAVED, [command_entry(k, message="to save") for k in (1, 2)], writes=writes)
        assert [each.message for each in store.history(Selection())] == ["to save", "to save; Bad"]
