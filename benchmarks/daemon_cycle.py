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
from vvcd.control.points import WRITTEN, Quantity
from vvcd.network.model import Network
from vvcd.scada.node_ids import parse_node_id

_POINTS = 10_000
_WARM_UP_CYCLES = 3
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
def running(points: Callable[[Network], Sequence[PointRow]], period_s: float) -> Iterator[Rig]:
    settings = {
        "control": {"mode": "automatic", "period_s": period_s},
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
        pp.to_json(networks.case("3k_H"), str(folder / "3k_H.json"))
        site = create_site(folder / "3k_H.json", folder, settings, points)
        server = start("benchmarks.replay_server", site.path, stdout=subprocess.PIPE)
        if not server.stdout.readline():
            raise RuntimeError("the server did not start")
        yield Rig(site, start("vvcd", "run", site.path, stderr=subprocess.PIPE))


async def paired_times_s(rig: Rig, count: int) -> list[tuple[float, float]]:
    """Each cycle, and a bare read of the same points between it and the next."""
    endpoint = read_site_file(rig.site.path).connection.endpoint
    async with Client(endpoint, timeout=60, watchdog_intervall=60) as client:
        namespaces = await client.get_namespace_array()
        nodes = [
            client.get_node(parse_node_id(row.simulator_node_id).resolve(namespaces))
            for row in rig.site.rows
            if row.quantity not in WRITTEN
        ]
        pairs = []
        for cycle in islice(rig.cycles(), _WARM_UP_CYCLES, _WARM_UP_CYCLES + count):
            await asyncio.sleep(_PAUSE_S)
            began_s = time.perf_counter()
            await client.read_attributes(nodes)
            pairs.append((cycle["duration_s"], time.perf_counter() - began_s))
    return pairs


def measure_speed(count: int, period_s: float) -> None:
    with running(many_points, period_s) as rig:
        cycles_s, reads_s = zip(*asyncio.run(paired_times_s(rig, count)), strict=True)
        row: dict[str, object] = {
            "Points": f"{len(rig.site.rows):,}",
            "Whole cycle, ms": f"{1e3 * median(cycles_s):.0f}",
            "Bare read, ms": f"{1e3 * median(reads_s):.0f}",
            "Ratio": f"{median(cycles_s) / median(reads_s):.2f}",
            "Peak memory, MB": f"{rig.memory_mb('VmHWM'):.0f}",
        }
    harness.print_table("A cycle of the daemon on 3k_H", [row], f"Medians of {count}.")


def measure_memory(count: int) -> None:
    step = max(count // _MEMORY_ROWS, 1)
    with running(propose_points, period_s=0.01) as rig:
        rows: Iterator[dict[str, object]] = (
            {"Cycle": f"{cycle['cycle']:,}", "Resident memory, MB": f"{rig.memory_mb('VmRSS'):.1f}"}
            for cycle in islice(rig.cycles(), step - 1, count, step)
        )
        harness.print_table(f"Memory on 3k_H with {len(rig.site.rows)} points", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timed-cycles", type=int, default=11, help="0 skips the timing")
    parser.add_argument("--period-s", type=float, default=5, help="room for a cycle and a read")
    parser.add_argument("--memory-cycles", type=int, default=5000, help="0 skips the memory run")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    if options.timed_cycles:
        measure_speed(options.timed_cycles, options.period_s)
    if options.memory_cycles:
        measure_memory(options.memory_cycles)


if __name__ == "__main__":
    main()
