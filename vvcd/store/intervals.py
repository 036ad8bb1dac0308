"""The site's figures, summed over a few minutes at a time."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, field, fields
from typing import Any

from vvcd.store import schema

INTERVAL_S = 300
IN_CONTROL, ADVISORY = "in_control", "advisory"  # beside the reasons of holds, in `seconds`


@dataclass(slots=True)
class Interval:
    """Energies are of the `estimated_s` in which there was an estimate."""

    clock_s: float  # by the controller's clock; its key
    time_s: float  # when it began, by the wall clock
    trial_day: str = ""
    estimated_s: float = 0.0
    loss_kwh: float = 0.0
    energy_kwh: float = 0.0  # drawn by loads and loss together
    mean_voltage_pu: float | None = None  # at the customers
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    violation_s: float = 0.0
    reduction_s: float = 0.0  # in which a voltage reduction was asked for
    saved_loss_kwh: float = 0.0  # while in control
    saved_energy_kwh: float = 0.0
    advised_kwh: float = 0.0  # of the objective, that the advice would have saved
    temperature: float | None = None  # the last that was read
    seconds: dict[str, float] = field(default_factory=dict)  # in control, and by why not
    operations: dict[str, int] = field(default_factory=dict)  # by device

    def saved_kwh(self, objective: str) -> float:
        return self.saved_energy_kwh if objective == "energy" else self.saved_loss_kwh


_COLUMNS = ", ".join(each.name for each in fields(Interval))


def write_interval(database: sqlite3.Connection, interval: Interval) -> None:
    """In place of what was written of it so far."""
    row = [json.dumps(each) if isinstance(each, dict) else each for each in astuple(interval)]
    marks = ", ".join("?" * len(row))
    database.execute(f"INSERT OR REPLACE INTO intervals ({_COLUMNS}) VALUES ({marks})", row)


def select_intervals(
    database: sqlite3.Connection, since_s: float, until_s: float
) -> Iterator[Interval]:
    if not schema.has_figures(database):
        return
    query = f"SELECT {_COLUMNS} FROM intervals WHERE time_s >= ? AND time_s < ? ORDER BY clock_s"
    for *plain, seconds, operations in database.execute(query, [since_s, until_s]):
        row: list[Any] = [*plain, json.loads(seconds), json.loads(operations)]
        yield Interval(*row)


def rename_operations(database: sqlite3.Connection, names: Mapping[str, str]) -> None:
    def renamed(text: str) -> str:
        return json.dumps({names.get(name, name): n for name, n in json.loads(text).items()})

    database.create_function("with_new_names", 1, renamed)
    database.execute("UPDATE intervals SET operations = with_new_names(operations)")
