"""What the daemon writes to its disk in a day of passing clouds, as the kernel counts it."""

import asyncio
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness, sites
from benchmarks.daemon_cycle import many_points
from benchmarks.hosts import Host, simulate
from vvcd.commissioning.proposal import control_room_points, propose_points
from vvcd.daemon.logs import configure_logging
from vvcsim.field import Field
from vvcsim.scenario import Scenario

CASES = {"town": 24, "ieee123+solar": 24, "3k_H": 6}  # with the hours that each runs
_CYCLES_A_MONTH = 31 * 2880


def written_bytes():
    """In whole pages, each time that one is made dirty. A file system in memory counts none."""
    return int(Path("/proc/self/io").read_text().split("\nwrite_bytes:")[1].split()[0])


async def bytes_by_cycle(host, cycles, count=written_bytes):
    """With whether the cycle had anything to do. The start is left out."""
    period_s, found = host.field.setup.control.period_s, []
    host.start(is_durable=True)
    await asyncio.sleep(period_s / 2)
    for _ in range(cycles):
        before = count()
        await asyncio.sleep(period_s)
        decision = host.decisions.pop()[1]
        is_idle = not (decision.commands or decision.verifications or decision.events)
        found.append((count() - before, is_idle))
    await host.kill()
    return np.array(found).T


def measure(case, folder, seed):
    def points(network):
        usual = many_points if case == "3k_H" else propose_points
        return [*usual(network), *control_room_points(network)]

    if (site := sites.site(case, folder / "site", points=points)) is None:
        return
    field = Field(site, Scenario(seed=seed, days=["clouds"], start_hour=12 - CASES[case] / 2))
    usual_errors = os.dup(2)
    with (folder / "log").open("w") as log:
        os.dup2(log.fileno(), 2)
        log_writer = configure_logging()

        def count():
            log_writer.flush()
            return written_bytes()

        try:
            sizes, is_idle = simulate(
                bytes_by_cycle(Host(field, folder / "state"), 120 * CASES[case], count),
                is_logged=True,
            )
        finally:
            os.dup2(usual_errors, 2)
    idle_kb = sizes[is_idle > 0] / 1e3
    yield {
        "Site": case,
        "Points": len(site.setup.points),
        "Cycles with nothing to do": f"{is_idle.mean():.0%}",
        "Their median, kB": f"{np.median(idle_kb):.1f}",
        "Their mean, kB": f"{idle_kb.mean():.1f}",
        "Mean of all, kB": f"{sizes.mean() / 1e3:.1f}",
        "Of that the log, kB": f"{(folder / 'log').stat().st_size / len(sizes) / 1e3:.2f}",
        "A month, GB": f"{sizes.mean() * _CYCLES_A_MONTH / 1e9:.2f}",
    }


def rows_of(case, seed):
    with tempfile.TemporaryDirectory(dir=".") as scratch:  # /tmp may be in memory
        yield from measure(case, Path(scratch).resolve(), seed)


def main():
    options = harness.arguments_with_seeds(__doc__, list(CASES)).parse_args()
    runs = (partial(rows_of, case) for case in options.cases)
    rows = (row for each in runs for row in harness.over_seeds(each, options.seeds))
    harness.print_table("Written to disk", rows)


if __name__ == "__main__":
    main()
