"""The durable state in its rows: one for each device, and one for the rest.

Most of a cycle's changes are times at which nothing happened. They are not worth a write: if they
are lost, the next start takes the daemon to have been away for longer, and is the more careful.
"""

import sqlite3
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from vvcd.control.state.durable import DeviceState
from vvcd.store import schema
from vvcd.store.saved import DOCUMENT, Saved, read_document

# In a tuple, since a plain dataclass takes no config.
_DEVICE = TypeAdapter(tuple[DeviceState], config=ConfigDict(ser_json_inf_nan="constants"))
_TAG: Any = {"read_s", "free_s"}
_PASSING_OF_A_DEVICE: Any = {
    # A step is kept as an operation. One that may have been missed is presumed at any start.
    **dict.fromkeys(("position", "seen_s", "doubted_s", "adrift_s", "opened_s"), True),
    **dict.fromkeys(("heartbeat", "without_us"), True),
    "tags": {"__all__": _TAG},
    "written": {"at_s"},
}
_PASSING_OF_THE_REST: Any = {
    "clock": True,
    "controller": {
        **dict.fromkeys(("devices", "in_control_s"), True),
        "switches": {"__all__": {"seen_s"}},
        "site": {
            **dict.fromkeys(("heartbeat", "watch", "outputs", "saving_kw", "has_host_alarm"), True),
            **dict.fromkeys(("off_switch", "abnormal"), _TAG),
        },
    },
}


@dataclass(frozen=True)
class Essence:
    """What of a state must be on disk before anything is done on the strength of it."""

    rest: bytes = b""
    devices: dict[str, bytes] = field(default_factory=dict)

    @staticmethod
    def of(saved: Saved) -> "Essence":
        devices = {
            name: _DEVICE.dump_json((each,), exclude={0: _PASSING_OF_A_DEVICE})
            for name, each in saved.controller.devices.items()
        }
        return Essence(DOCUMENT.dump_json(saved, exclude=_PASSING_OF_THE_REST), devices)


def read_state(database: sqlite3.Connection) -> Saved:
    """Of any version. Earlier ones have the devices in the one document."""
    row = database.execute("SELECT document FROM state").fetchone()
    saved = read_document(row[0] if row else "")
    if not schema.has_devices(database):
        return saved
    rows = database.execute("SELECT name, document FROM devices ORDER BY rowid")
    devices = {name: _DEVICE.validate_json(f"[{text}]")[0] for name, text in rows}
    controller = replace(saved.controller, devices=saved.controller.devices | devices)
    return replace(saved, controller=controller)


def write_state(database: sqlite3.Connection, saved: Saved, on_disk: Essence | None) -> Essence:
    """Only the devices that differ from what is `on_disk`, if that is known."""
    essence = Essence.of(saved)
    if on_disk is None or on_disk.devices.keys() - essence.devices.keys():
        database.execute("DELETE FROM devices")
        on_disk = Essence()
    rest = DOCUMENT.dump_json(saved, exclude={"controller": {"devices"}})
    database.execute("UPDATE state SET document = ?", [rest.decode()])
    database.executemany(
        "INSERT INTO devices VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET document = ?2",
        [
            (name, _DEVICE.dump_json((each,)).decode()[1:-1])
            for name, each in saved.controller.devices.items()
            if essence.devices[name] != on_disk.devices.get(name)
        ],
    )
    return essence
