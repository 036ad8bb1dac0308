"""Gives the stored state and history the names that elements have in a new export."""

import json
import time
from collections.abc import Mapping
from typing import Any

from vvcd.store.history import Entry, Kind
from vvcd.store.saved import DOCUMENT, Saved
from vvcd.store.store import Store


def record_renamed(store: Store, saved: Saved, moves: Mapping[str, str]) -> None:
    """Budgets, lock-outs and history follow each element, in one transaction."""
    # What is stored of an element that is gone must not pass to the one that now has its number.
    names = {new: f"former.{new}" for new in moves.values()} | dict(moves)
    if moves:
        document = _renamed(json.loads(DOCUMENT.dump_json(saved)), names)
        saved = DOCUMENT.validate_json(json.dumps(document))
    clock_s = saved.clock.clock_s if saved.clock else 0.0
    entries = [
        Entry(time.time(), clock_s, Kind.ACTION, new, "remap", f"it was {old} until now")
        for old, new in moves.items()
        if new in saved.controller.devices
    ]
    # What is learnt is kept by position, and the next cycles learn it anew.
    store.record(saved, entries, renamed=names, learnt="" if moves else None)


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Wherever a name stands, as a key or as a value, so that no field can be forgotten."""
    if isinstance(value, dict):
        kept = {key: inner for key, inner in value.items() if key not in names}
        moved = {names[key]: inner for key, inner in value.items() if key in names}
        return {key: _renamed(inner, names) for key, inner in (kept | moved).items()}
    if isinstance(value, list):
        return [_renamed(inner, names) for inner in value]
    return names.get(value, value) if isinstance(value, str) else value
