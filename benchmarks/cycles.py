"""Cycles, study days and a whole command, in CPU time and against a peer in the same run."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pandapower as pp

from benchmarks import harness, peers, sites
from vvcd.control.cycle import run_cycle
from vvcsim import loop
from vvcsim.field import Field
from vvcsim.record import NoRecord
from vvcsim.scenario import Scenario
from vvcsim.study.runs import run_study

CASES = (
    *("j1", "ieee8500", "ieee34", "ieee123", "j1-slowest", "ieee8500-slowest"),
    *("j1-day", "town-day", "solve"),
)
TAKING_OVER, CYCLES, DAY_CYCLES = 120, 120, 2880
# The day, its first hour and the cycles. A whole day of IEEE 8500 takes an hour.
SLOWEST = {"j1": ("clouds", 0, DAY_CYCLES), "ieee8500": ("winter_peak", 16, CYCLES)}
_ENGINE_ALONE = "import sys, opendssdirect as dss; dss.Command(f'redirect {sys.argv[1]}')"


def cycle_s(site, seed):
    """The median from 18:00 to 19:00 of the winter day, after an hour in control."""
    return median(cycles_s(site, seed, "winter_peak", 17, CYCLES))


def cycles_s(site, seed, day, start_hour, count):
    """After an hour in control."""
    scenario = Scenario(seed=seed, days=[day], start_hour=start_hour, update_s=300)
    field, times_s = Field(site, scenario, NoRecord()), []
    field.local.settle(lambda: field.truth, field.hour)

    def timed(*arguments):
        began_s = time.process_time()
        result = run_cycle(*arguments)
        times_s.append(time.process_time() - began_s)
        return result

    closed, loop.run_cycle = loop.ClosedLoop(field), timed
    for _ in range(TAKING_OVER + count):
        closed.step()
    loop.run_cycle = run_cycle
    return times_s[TAKING_OVER:]


def day_s(site, seed):
    """The mean of the three days, each under all the controllers."""
    began_s = time.process_time()
    days = run_study(site, Scenario(seed=seed)).days
    return (time.process_time() - began_s) / len(days)


def pandapower_flow_s(path):
    net, times_s = pp.from_json(str(path)), []
    for _ in range(21):
        began_s = time.process_time()
        pp.runpp(net, numba=False)
        times_s.append(time.process_time() - began_s)
    return median(times_s)


def process_s(*arguments):
    def used_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times_s = []
    for _ in range(5):
        began_s = used_s()
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
            )
        times_s.append(used_s() - began_s)
    return median(times_s)


def measure(case, seed, folder):
    """The work, its time, the peer, and the peer's time."""
    name = "ieee13" if case == "solve" else case.partition("-")[0]
    if (site := sites.site(name, folder / case)) is None:
        return None
    model = site.network_path
    if case == "solve":
        ours_s = process_s("-m", "vvcd", "solve", model)
        return (
            "`vvcd solve` on ieee13",
            ours_s,
            "OpenDSS alone",
            process_s("-c", _ENGINE_ALONE, model),
        )
    if name == "town":
        flows_s = DAY_CYCLES * pandapower_flow_s(model)
        return "A study day on town", day_s(site, seed), "2,880 pandapower flows", flows_s
    peer, is_day = peers.OpenDSS(model), case.endswith("-day")
    before_s, is_slowest = peer.warm_flow_s(), case.endswith("-slowest")
    if is_slowest:
        ours_s = max(cycles_s(site, seed, *SLOWEST[name]))
    else:
        ours_s = day_s(site, seed) if is_day else cycle_s(site, seed)
    flow_s = (before_s + peer.warm_flow_s()) / 2
    if is_day:
        return f"A study day on {name}", ours_s, "2,880 OpenDSS flows", DAY_CYCLES * flow_s
    return (
        f"{'Slowest' if is_slowest else 'Median'} cycle on {name}",
        ours_s,
        "An OpenDSS flow",
        flow_s,
    )


def row(runs):
    work, ours_s, peer, peer_s = zip(*runs, strict=True)
    return {
        "Work": work[0],
        "CPU, s": harness.spread(ours_s, ".3g"),
        "Peer": peer[0],
        "Ratio": harness.spread([a / b for a, b in zip(ours_s, peer_s, strict=True)], ".3g"),
    }


def main():
    options = harness.arguments_with_seeds(__doc__, CASES).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = (
            [measure(case, seed, Path(folder, str(seed))) for seed in options.seeds]
            for case in options.cases
        )
        harness.print_table("Cycles and studies", (row(runs) for runs in found if all(runs)))


if __name__ == "__main__":
    main()
