"""The real daemon on 3k_H: a whole cycle against a bare asyncua read, and memory over time."""

import argparse
import asyncio
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median

import pandapower as pp
from asyncua import Client

from benchmarks import harness, networks
from tests.support.commands import free_port
from vvcd.commissioning.new_site import NewSite, create_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.config.site_file import read_site_file
from vvcd.control.site.points import WRITTEN, Quantity
from vvcd.network.model import Network
from vvcd.scada.node_ids import parse_node_id

_POINTS = 10_000
_STEPPING, _STEADY = "while taps and banks move", "in steady operation"
_PAUSE_S = 1.5  # for the server to refresh its values, before the bare read
_MEMORY_ROWS = 5


def many_points(network: Network) -> list[PointRow]:
    """The usual ones, then every voltage, and flows until there are enough."""
    flows = (Quantity.ACTIVE_POWER, Quantity.REACTIVE_POWER, Quantity.CURRENT)
    rows = [
        *propose_points(network),
        *(PointRow(bus, Quantity.VOLTAGE) for bus in network.nodes.of_bus if bus),
        *(
            PointRow(name, quantity)
            for quantity in flows
            for name in network.branches.names
            if name.startswith("line.")
        ),
    ]
    return list(dict.fromkeys(rows))[:_POINTS]


@dataclass
class Rig:
    site: NewSite
    daemon: subprocess.Popen[str]

    def cycles(self) -> Iterator[dict]:
        """Each cycle's log line, as it ends. A hold would be too cheap, and so is an error."""
        for text in self.daemon.stderr or ():
            if not text.startswith("{"):
                raise RuntimeError(text)
            line = json.loads(text)
            if line["event"] == "cycle" and line["level"] != "info":
                raise RuntimeError(f"the daemon held: {line}")
            if line["event"] == "cycle":
                yield line

    def memory_mb(self, field: str) -> float:
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


@contextmanager
def running(
    case: str, points: Callable[[Network], Sequence[PointRow]], period_s: float
) -> Iterator[Rig]:
    settings = {
        "control": {"mode": "automatic", "period_s": period_s},
        "taps": {"dwell_s": 0},
        "capacitors": {"dwell_s": 0, "reclose_s": 0},
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        "http": {"listen": f"127.0.0.1:{free_port()}"},
    }
    with ExitStack() as stack:

        def start(*arguments: object, **pipes: int) -> subprocess.Popen[str]:
            line = [sys.executable, "-m", *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(line, text=True, **pipes))
            stack.callback(process.kill)
            return process

        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pp.to_json(networks.case(case), str(folder / "model.json"))
        site = create_site(folder / "model.json", folder, settings, points)
        server = start("benchmarks.replay_server", site.path, stdout=subprocess.PIPE)
        if not server.stdout.readline():
            raise RuntimeError("the server did not start")
        yield Rig(site, start("vvcd", "run", site.path, stderr=subprocess.PIPE))


async def paired_times_s(rig: Rig, count: int) -> dict[str, list[tuple[float, float]]]:
    """Each cycle with a bare read made just after it, until so many have moved no tap or bank."""
    endpoint = read_site_file(rig.site.path).connection.endpoint
    pairs: dict[str, list[tuple[float, float]]] = {_STEPPING: [], _STEADY: []}
    async with Client(endpoint, timeout=60, watchdog_intervall=60) as client:
        namespaces = await client.get_namespace_array()
        nodes = [
            client.get_node(parse_node_id(row.simulator_node_id).resolve(namespaces))
            for row in rig.site.rows
            if row.quantity not in WRITTEN
        ]
        for cycle in islice(rig.cycles(), 1, None):  # the first connects and factorises
            await asyncio.sleep(_PAUSE_S)
            began_s = time.perf_counter()
            await client.read_attributes(nodes)
            pairs[_phase(cycle)].append((cycle["duration_s"], time.perf_counter() - began_s))
            if len(pairs[_STEADY]) == count:
                break
    return pairs


def _phase(cycle: dict) -> str:
    steps = any(not move["device"].startswith("sgen.") for move in cycle.get("commands", ()))
    return _STEPPING if steps or cycle["reason"] == "waiting" else _STEADY


def measure_speed(count: int, period_s: float) -> None:
    with running("3k_H", many_points, period_s) as rig:
        phases = asyncio.run(paired_times_s(rig, count))
        note = f"Medians. Peak memory: {rig.memory_mb('VmHWM'):.0f} MB."
    rows: list[dict[str, object]] = [
        {
            "Cycles": f"{len(pairs)} {phase}",
            "Whole cycle, ms": f"{1e3 * median(cycle_s for cycle_s, _ in pairs):.0f}",
            "Bare read, ms": f"{1e3 * median(read_s for _, read_s in pairs):.0f}",
            "Ratio": f"{median(cycle_s / read_s for cycle_s, read_s in pairs):.2f}",
        }
        for phase, pairs in phases.items()
        if pairs
    ]
    harness.print_table(f"A cycle on 3k_H with {len(rig.site.rows):,} points", rows, note)


def measure_memory(case: str, count: int) -> None:
    step = max(count // _MEMORY_ROWS, 1)
    with running(case, propose_points, period_s=0.02) as rig:
        rows: Iterator[dict[str, object]] = (
            {"Cycle": f"{cycle['cycle']:,}", "Resident memory, MB": f"{rig.memory_mb('VmRSS'):.1f}"}
            for cycle in islice(rig.cycles(), step - 1, count, step)
        )
        harness.print_table(f"Memory on {case} with {len(rig.site.rows)} points", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timed-cycles", type=int, default=11, help="0 skips the timing")
    parser.add_argument("--period-s", type=float, default=5, help="room for a cycle and a read")
    parser.add_argument("--memory-cycles", type=int, default=5000, help="0 skips the memory run")
    parser.add_argument("--memory-case", choices=networks.NAMES, default="3k_H")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    if options.timed_cycles:
        measure_speed(options.timed_cycles, options.period_s)
    if options.memory_cycles:
        measure_memory(options.memory_case, options.memory_cycles)


if __name__ == "__main__":
    main()
