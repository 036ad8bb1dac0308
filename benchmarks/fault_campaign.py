"""Random faults behind gateways with delays up to 120 s and voltage deadbands up to 1%.

Each breach is printed with its site, seed and cycle. The exit status is 1 if there is any.
The sites run at periods of 2, 10, 30 and 60 s in turn, with as many faults in an hour at each.
"""

import os
import sys
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import harness, sites
from benchmarks.campaign.runs import Run
from tests.control import loops

SHARES = {
    "feeder": 3,
    "refreshed": 1,
    "twin": 2,
    "unbalanced": 4,
    "feeder-slow": 1,
    "unbalanced-slow": 1,
    "installed": 3,
    "shown": 2,
    "relays": 3,
    "unread": 2,
    "regcontrols": 3,
    "banded": 3,
    "B_R": 1,
    "ieee13": 1,
    "ieee123": 1,
}
RUN_CYCLES = 1000
PERIODS_S = (2, 10, 30, 60)  # but for the slow sites, which keep their 120
BREACHES = {
    "guard": "Guards breached",
    "lockout": "Sound devices locked out",
    "left": "Relays left with no alarm",
    "refusal": "Refusals",
    "harm": "Harmful commands",
    "standing": "Violations left standing",
}
_FOLDER = tempfile.TemporaryDirectory()


@cache
def site_of(case):
    name, _, is_slow = case.partition("-")
    if name not in loops.SITES:
        return sites.site(
            name, Path(_FOLDER.name) / f"{name}-{os.getpid()}", points=loops.with_flags
        )
    return loops.slow(loops.site(name)) if is_slow else loops.site(name)


def one_run(job):
    kind, case, period_s, seed = job
    with threadpool_limits(1):
        return kind(at_period(case, period_s), seed).run(RUN_CYCLES)


def at_period(case, period_s):
    return loops.tuned(site_of(case), control={"period_s": period_s})


def results(description, kind, cycles, seed):
    """By site and by period, with each breach printed as it comes."""
    parser = harness.arguments(description, list(SHARES), seeded=False)
    parser.add_argument("--cycles", type=int, default=cycles)
    parser.add_argument("--seed", type=int, default=seed, help="of the first run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    turns = [case for case in options.cases if site_of(case) for _ in range(SHARES[case])]
    totals, periods, longest_s, seed = defaultdict(Counter), defaultdict(Counter), 0, options.seed
    with ProcessPoolExecutor(options.jobs) as pool:
        # A run in which the field collapses ends early, and further ones make up for it.
        while (left := options.cycles - sum(each["cycles"] for each in totals.values())) > 0:
            seeds = range(seed, seed := seed - (-left // RUN_CYCLES))
            jobs = [_job(kind, turns, each) for each in seeds]
            for (_, case, period_s, own), result in zip(jobs, pool.map(one_run, jobs), strict=True):
                totals[case].update(result.counts)
                periods[period_s].update(result.counts)
                longest_s = max(longest_s, result.longest_s)
                for what, cycle, text in result.breaches:
                    place = f"{case} at {period_s:g} s, seed {own}, cycle {cycle}"
                    print(f"{place}: {what}: {text}", file=sys.stderr)
    by_period = {f"All at {period_s:g} s": periods[period_s] for period_s in sorted(periods)}
    return totals | by_period | {"All": sum(totals.values(), Counter())}, longest_s


def _job(kind, turns, seed):
    case, turn = turns[seed % len(turns)], seed + seed // len(turns) * (len(turns) % 2 == 0)
    period_s = site_of(case).setup.control.period_s if "slow" in case else PERIODS_S[turn % 4]
    return kind, case, period_s, seed


def main():
    totals, longest_s = results(__doc__, Run, 200_000, seed=32_000)
    note = f"The longest violation that a hand-back would have ended sooner: {longest_s:.0f} s."
    harness.print_table(
        "The fault campaign", (row(case, counts) for case, counts in totals.items()), note
    )
    sys.exit(any(totals["All"][kind] for kind in BREACHES))


def row(case, counts):
    return {
        "Site": case,
        "Cycles": f"{counts['cycles']:,}",
        "In control": f"{counts['in_control'] / counts['cycles']:.0%}",
        "Commands": f"{counts['commands']:,}",
        "Lock-outs": counts["lockouts"],
        **{heading: counts[kind] for kind, heading in BREACHES.items()},
        "Stated excursions": counts["detours"],
        "Harm by a change not yet read": counts["unforeseeable"],
        "Ended slower than by a hand-back": counts["slow"],
    }


if __name__ == "__main__":
    main()
