"""Two daemons on one field: they start together, are killed or frozen, or lose their links."""

import argparse
import asyncio
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import harness
from benchmarks.hosts import Host, now_s, simulate
from tests.control import loops
from vvcd.commissioning.proposal import control_room_points
from vvcd.control.site.points import COMMANDS, Point
from vvcsim.field import Field
from vvcsim.scenario import Fault, Scenario

SITES = ("feeder", "installed", "relays", "unbalanced", "shown")
TROUBLES = ("kill", "stop", "freeze", "cut", "freeze the standby", "cut the standby")
_ROUNDS = 3


@dataclass
class Trial:
    troubles: list[str] = field(default_factory=list)
    commands: int = 0
    clashes: list[str] = field(default_factory=list)  # commands from both within a period
    set_aside: set[str] = field(default_factory=set)  # locked out, or taken for a person's
    take_overs_s: list[float] = field(default_factory=list)  # from the trouble; inf for none
    has_one_leader: bool = True  # before each trouble, and at the end
    violation_pu: float = 0.0  # true, at the end


def with_control_room(site):
    points, own = list(site.setup.points), {(p.element, p.quantity) for p in site.setup.points}
    for row in control_room_points(site.setup.network):
        if (row.element, row.quantity) not in own:
            points.append(Point(row.element, row.quantity, row.simulator_node_id))
    return replace(site, setup=replace(site.setup, points=tuple(points)))


def pair(site, folder, seed=0, **scenario):
    usual = {"days": ["steady"], "update_s": 300, "glitches_per_day": 0, "seed": seed}
    field = Field(site, Scenario(**usual | scenario))
    field.local_from_s = field.heartbeat_timeout_s
    return field, [Host(field, folder / name) for name in "ab"]


def run_trial(seed):
    with tempfile.TemporaryDirectory() as scratch:
        return simulate(_trial(seed, Path(scratch)))


async def _trial(seed, folder):
    random, site = Random(seed), loops.site(SITES[seed % len(SITES)])
    field, hosts = pair(with_control_room(site) if seed % 2 else site, folder, seed)
    period_s, trial = site.setup.control.period_s, Trial()
    allowed_s = field.heartbeat_timeout_s + 10 * period_s
    hosts[0].start()
    await asyncio.sleep(random.choice([0, 0, random.uniform(0, 0.1), random.uniform(0, 90)]))
    hosts[1].start()
    await asyncio.sleep(random.uniform(4, 10) * period_s)
    for _ in range(_ROUNDS):
        leader, standby = sorted(hosts, key=lambda each: each.state != "regulating")
        trial.has_one_leader &= (leader.state, standby.state) == ("regulating", "standby")
        # So that there is something to command when it strikes.
        supply = random.choice([0.975, 1.025])
        field.add_fault(
            Fault(kind="source_voltage", value=supply, start_s=now_s(), duration_s=allowed_s)
        )
        await asyncio.sleep(random.uniform(0, 5 * period_s))
        trouble, lasting_s = random.choice(TROUBLES), random.uniform(10, 1.3 * allowed_s)
        trial.troubles.append(trouble)
        await _strike(trouble, leader, standby, lasting_s, random)
        began_s = now_s()
        await asyncio.sleep(lasting_s)
        if not leader.is_running:
            leader.start()
        await asyncio.sleep(max(began_s + allowed_s - now_s(), 8 * period_s))
        if "standby" not in trouble and lasting_s > field.heartbeat_timeout_s + 3 * period_s:
            since_s = (t for t, d in standby.decisions if t > began_s and d.state == "regulating")
            trial.take_overs_s.append(min(since_s, default=np.inf) - began_s)
    await asyncio.sleep(allowed_s)
    trial.has_one_leader &= sorted(each.state for each in hosts) == ["regulating", "standby"]
    trial.violation_pu = field.truth.total_violation_pu
    for host in hosts:
        await host.kill()
    _judge(trial, hosts, period_s)
    return trial


async def _strike(trouble, leader, standby, lasting_s, random):
    struck = standby if "standby" in trouble else leader
    if trouble.startswith("freeze"):  # at any point of a cycle, also between two writes
        struck.freeze_in = (random.randrange(14), lasting_s)
        while struck.is_sound:
            await asyncio.sleep(0.1)
    elif trouble.startswith("cut"):
        await _in_its_cycle(struck, random)
        struck.cut_until_s = now_s() + lasting_s
    elif trouble == "kill":
        await _in_its_cycle(struck, random)
        await struck.kill()
    else:
        await struck.stop()


async def _in_its_cycle(host, random):
    period_s = host.field.setup.control.period_s
    await asyncio.sleep(host.decisions[-1][0] + period_s - now_s() - random.uniform(-0.2, 0.8))


def _judge(trial, hosts, period_s):
    """By what reached the field. Handing a relay back counts as a command."""
    commands = sorted(
        (point.element, at_s, k)
        for k, host in enumerate(hosts)
        for at_s, point, _ in host.writes
        if point.quantity in COMMANDS
    )
    trial.commands = len(commands)
    trial.clashes = [
        f"{one[0]} at {one[1]:.1f} and {other[1]:.1f} s"
        for one, other in pairwise(commands)
        if one[0] == other[0] and one[2] != other[2] and other[1] - one[1] < period_s
    ]
    trial.set_aside = {
        f"{each.name} {each.reason}"
        for host in hosts
        for _, decision in host.decisions
        for each in decision.devices
        if each.locked_out or each.control_mode == "by_hand"
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--trials", type=int, default=200)
    options, trials = parser.parse_args(), []
    for seed in range(options.first_seed, options.first_seed + options.trials):
        trials.append(trial := run_trial(seed))
        is_late = np.inf in trial.take_overs_s
        if trial.clashes or trial.set_aside or is_late or not trial.has_one_leader:
            print(f"Seed {seed}: {trial}", flush=True)
    take_overs_s = [each for trial in trials for each in trial.take_overs_s]
    row = {
        "Trials": len(trials),
        "Commands": sum(each.commands for each in trials),
        "From both in one period": sum(len(each.clashes) for each in trials),
        "Devices locked out or left alone": sum(len(each.set_aside) for each in trials),
        "Trials with no single leader": sum(not each.has_one_leader for each in trials),
        "Ending in a violation": sum(each.violation_pu > 0 for each in trials),
        "Take-overs": len(take_overs_s),
        "Median, s": f"{np.median(take_overs_s):.0f}",
        "Longest, s": f"{max(take_overs_s):.0f}",
    }
    troubles = Counter(each for trial in trials for each in trial.troubles)
    harness.print_table("Two daemons", [row], ", ".join(f"{n} {k}" for k, n in troubles.items()))


if __name__ == "__main__":
    main()
