"""The history as a table, JSON or CSV."""

import csv
import json
import re
import sys
import time
from collections.abc import Sequence
from datetime import UTC, datetime

from vvcd.cli.text import add_row, make_console, make_table, printable, setting
from vvcd.control.results.commands import WriteResult
from vvcd.errors import InputError, Problem
from vvcd.store.history import Entry, Kind, Selection

_AGE = re.compile(r"(\d+(?:\.\d+)?) *([smhd])", re.ASCII)
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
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


def parse_time(option: str, text: str | None) -> float | None:
    """A time without a zone is local, as in the table."""
    if text is None:
        return None
    if age := _AGE.fullmatch(text.strip().lower()):
        return time.time() - float(age[1]) * _UNITS_S[age[2]]
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        remedy = "write it as 2026-03-01, 2026-03-01T14:30, 15m, 2h or 7d"
        raise InputError(Problem(option, f"{text!r} is not a time", remedy=remedy)) from None


def print_json(entries: Sequence[Entry]) -> None:
    records = (json.dumps(dict(zip(_FIELDS, _values(entry), strict=True))) for entry in entries)
    print("[" + ",\n ".join(records) + "]")


def print_csv(entries: Sequence[Entry]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_FIELDS)
    writer.writerows(map(_inert, _values(entry)) for entry in entries)


def print_table(entries: Sequence[Entry], selection: Selection) -> None:
    console = make_console()
    if not entries:
        filtered = selection.device or selection.since_s or selection.until_s
        console.print("Nothing in the history matches." if filtered else "The history is empty.")
        return
    table = make_table("", "Time", "Kind", "Device", "Move", "Reason", "Gain kW>", "Outcome")
    for entry in entries:
        is_move = entry.to_setting is not None
        add_row(
            table,
            f"{datetime.fromtimestamp(entry.time_s):%Y-%m-%d %H:%M:%S}",
            entry.kind,
            entry.device,
            f"{setting(entry.from_setting)} to {setting(entry.to_setting)}" if is_move else "",
            entry.reason,
            "" if entry.expected_gain_kw is None else f"{entry.expected_gain_kw:z.1f}",
            _outcome(entry),
        )
    console.print(table)
    if len(entries) == selection.limit:
        console.print(f"The newest {len(entries)} entries; --limit shows more.")


def _outcome(entry: Entry) -> str:
    if entry.kind == Kind.ADVICE:
        return "advisory: not written"
    if entry.kind != Kind.COMMAND:
        return entry.message
    parts = []
    if entry.result != WriteResult.ACCEPTED:
        parts.append(f"write {entry.result}" + (f" ({entry.message})" if entry.message else ""))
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
