"""Runs the demo, and tells what happens from the daemon's log and the simulator's record."""

import json
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.padding import Padding

from vvcd.cli.demo_children import Child, interrupt_on_signals, started
from vvcd.cli.text import add_row, make_console, make_table, plain, setting

_INTRODUCTION = (
    "MV Oberrhein, a 20 kV network from pandapower, with banks and generators added.\n"
    "Its true loads differ from the model's, and its meters are noisy. Starting..."
)
_MOST_CONNECTING_CYCLES = 120
_LAST_STEP_S = 1.0  # for a tap that is still moving
_FIGURES = {
    "loss_kw": ("Loss, kW", ".1f"),
    "min_voltage_pu": ("Lowest voltage, pu", ".4f"),
    "max_voltage_pu": ("Highest voltage, pu", ".4f"),
    "total_violation_pu": ("Total violation, pu", ".4f"),
}


class Tally:
    """Follows the simulator's record as it grows."""

    def __init__(self, path: Path) -> None:
        self._path, self._read_bytes = path, 0
        self.cycles = self.commands = 0
        self.before: dict[str, float] = {}
        self.after: dict[str, float] = {}

    def catch_up(self) -> None:
        with self._path.open("rb") as file:
            file.seek(self._read_bytes)
            lines = [line for line in file if line.endswith(b"\n")]
        self._read_bytes += sum(map(len, lines))
        for entry in map(json.loads, lines):
            if entry["type"] == "state":
                self.after = {key: entry[key] for key in _FIGURES}
                self.before = self.before or self.after
            self.commands += entry["type"] == "write" and entry["quantity"] != "heartbeat"


def run_demo(cycles: int | None, as_json: bool) -> None:
    """With no count of cycles, until it is interrupted."""
    interrupt_on_signals()
    progress = make_console(stderr=True)
    progress.print(_INTRODUCTION)
    with tempfile.TemporaryDirectory(prefix="vvcd-demo-") as scratch:
        folder = Path(scratch, "Oberrhein")  # a site is named after its folder
        folder.mkdir()
        tally = _run(folder, cycles, progress)
    if as_json:
        keys = ("cycles", "commands", "before", "after")
        print(json.dumps({key: getattr(tally, key) for key in keys}, indent=2))
    else:
        _print_summary(tally)


def _run(folder: Path, cycles: int | None, progress: Console) -> Tally:
    with started("setup", "vvcsim", "demo-site", folder, _free_port()) as setup:
        list(setup.lines())
    site, record = folder / "site.toml", folder / "record.jsonl"
    options = ("--scenario", folder / "scenario.toml", "--record", record)
    tally = Tally(record)
    with started("simulator", "vvcsim", "serve", site, *options) as simulator:
        with started("daemon", "vvcd", "run", site) as daemon:
            if not any(line.startswith("serving") for line in simulator.lines()):
                raise simulator.failure()
            with suppress(KeyboardInterrupt):
                _follow(daemon, simulator, tally, cycles, progress, site)
        time.sleep(_LAST_STEP_S)
    tally.catch_up()
    return tally


def _follow(
    daemon: Child, simulator: Child, tally: Tally, cycles: int | None, progress: Console, site: Path
) -> None:
    for event in _events(daemon):
        simulator.check()
        if event.get("event") == "started":
            progress.print(plain(f"Status page: {event['http']}", "bold"))
            if cycles is None:
                progress.print(plain(f"Also try: vvcd status {site}. Ctrl-C ends the demo."))
            progress.print("\ncycle  true voltages, pu  loss, kW  decision", style="bold")
        elif event.get("event") == "cycle" and (tally.cycles or not _is_connecting(event)):
            tally.cycles += 1
            tally.catch_up()
            _print_cycle(progress, tally, event)
            if tally.cycles == cycles:
                return
    raise daemon.failure()


def _is_connecting(cycle: dict[str, Any]) -> bool:
    """The daemon may be up before the simulator is."""
    return cycle["reason"] == "no_connection" and cycle["cycle"] < _MOST_CONNECTING_CYCLES


def _events(daemon: Child) -> Iterator[dict[str, Any]]:
    return (json.loads(line) for line in daemon.lines() if line.startswith("{"))


def _print_cycle(progress: Console, tally: Tally, event: dict[str, Any]) -> None:
    state = tally.after
    voltages = f"{state['min_voltage_pu']:.4f} to {state['max_voltage_pu']:.4f}"
    line = plain(f"{tally.cycles:5}  ")
    line.append(voltages, "red" if state["total_violation_pu"] else "green")
    line.append_text(plain(f"  {state['loss_kw']:9.1f}  {event['reason']}"))
    progress.print(line)
    moves = [
        f"{command['device']} {setting(command['from'])}->{setting(command['to'])}"
        for command in event.get("commands", ())
    ]
    if moves:
        progress.print(Padding.indent(plain(", ".join(moves), "dim"), 7))


def _print_summary(tally: Tally) -> None:
    table = make_table("By the simulator's own physics", "", "Before>", "After>")
    for key, (label, form) in _FIGURES.items():
        add_row(table, label, format(tally.before[key], form), format(tally.after[key], form))
    verdict = "Violations remain." if tally.after["total_violation_pu"] else "No violation is left."
    console = make_console()
    console.print("", table, f"\n{tally.commands} commands in {tally.cycles} cycles. {verdict}")


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
