"""The history as a table, JSON or CSV."""

import csv
import json
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from math import isnan, nan
from pathlib import Path

from vvcd.cli.text import add_row, make_console, make_table, printable, setting, warn
from vvcd.control.results.commands import WriteResult
from vvcd.store.database import reading
from vvcd.store.history import Entry, Kind
from vvcd.store.readings import select_node_ids, select_snapshots

_FORMULA_STARTS = ("=", "+", "-", "@")
_FIELDS = (
    "time",
    "kind",
    "device",
    "from_setting",
    "to_setting",
    "reason",
    "result",
    "outcome",
    "read_back",
    "expected_gain_kw",
    "message",
)


def print_json(entries: Sequence[Entry]) -> None:
    records = (json.dumps(dict(zip(_FIELDS, _values(entry), strict=True))) for entry in entries)
    print("[" + ",\n ".join(records) + "]")


def print_csv(entries: Sequence[Entry]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_FIELDS)
    writer.writerows(map(_inert, _values(entry)) for entry in entries)


def print_table(entries: Sequence[Entry], is_filtered: bool, limit: int | None) -> None:
    console = make_console()
    if not entries:
        console.print("Nothing in the history matches." if is_filtered else "The history is empty.")
        return
    table = make_table("", "Time", "Kind", "Device", "Move", "Reason", "Outcome", "Why")
    for entry in entries:
        is_move = entry.to_setting is not None
        add_row(
            table,
            f"{datetime.fromtimestamp(entry.time_s):%Y-%m-%d %H:%M:%S}",
            entry.kind,
            entry.device,
            f"{setting(entry.from_setting)} to {setting(entry.to_setting)}" if is_move else "",
            entry.reason,
            _outcome(entry),
            entry.message or _gain(entry),
        )
    console.print(table)
    if len(entries) == limit:
        console.print(f"The newest {len(entries)} entries; --limit shows more.")


def print_readings(state_dir: Path, since_s: float, until_s: float) -> None:
    """A column for each node id, and local times with their offsets."""
    writer, count = csv.writer(sys.stdout, lineterminator="\n"), 0
    with reading(state_dir) as database:
        node_ids = select_node_ids(database, since_s, until_s)
        writer.writerow(["time", *map(_inert, node_ids)])
        for each in select_snapshots(database, since_s, until_s):
            when = datetime.fromtimestamp(each.time_s).astimezone().isoformat(timespec="seconds")
            found = dict(zip(each.node_ids, each.values, strict=True))
            values = (found.get(node_id, nan) for node_id in node_ids)
            writer.writerow([when, *("Bad" if isnan(v) else f"{v:z.7g}" for v in values)])
            count += 1
    if not count:
        warn(["no readings are stored for that time"])


def _gain(entry: Entry) -> str:
    """All that the entries of schema 1 say."""
    gain_kw = entry.expected_gain_kw
    return "" if gain_kw is None else f"the plan gains {gain_kw:z.1f} kW"


def _outcome(entry: Entry) -> str:
    if entry.kind == Kind.ADVICE:
        return "advisory: not written"
    if entry.kind != Kind.COMMAND:
        return ""
    parts = []
    if entry.result != WriteResult.ACCEPTED:
        parts.append(f"write {entry.result}")
    if entry.outcome:
        place = "" if entry.read_back is None else f", read {setting(entry.read_back)}"
        parts.append(entry.outcome + place)
    return "; ".join(parts) or "pending"


def _values(entry: Entry) -> list[str | float | None]:
    when = datetime.fromtimestamp(entry.time_s, UTC).isoformat(timespec="milliseconds")
    return [when, *(getattr(entry, field) for field in _FIELDS[1:])]


def _inert(cell: str | float | None) -> str | float | None:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    if not isinstance(cell, str):
        return cell
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    pieces = printable(cell).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in pieces)
