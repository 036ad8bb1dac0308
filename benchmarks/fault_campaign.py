"""Random faults behind gateways with delays up to 120 s and voltage deadbands up to 1%.

Each breach is printed with its site, seed and cycle. The exit status is 1 if there is any.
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
    "feeder": 4,
    "twin": 2,
    "unbalanced": 4,
    "feeder-slow": 1,
    "unbalanced-slow": 1,
    "installed": 4,
    "relays": 3,
    "unread": 2,
    "regcontrols": 3,
    "banded": 3,
    "B_R": 1,
    "ieee13": 1,
    "ieee123": 1,
}
RUN_CYCLES = 1000
BREACHES = {
    "guard": "Guards breached",
    "lockout": "Sound devices locked out",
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
    case, seed = job
    with threadpool_limits(1):
        return Run(site_of(case), seed).run(RUN_CYCLES)


def main():
    parser = harness.arguments(__doc__, list(SHARES), seeded=False)
    parser.add_argument("--cycles", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=5000, help="of the first run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    turns = [case for case in options.cases if site_of(case) for _ in range(SHARES[case])]
    runs = -(-options.cycles // RUN_CYCLES)
    jobs = [(turns[k % len(turns)], options.seed + k) for k in range(runs)]
    totals, longest = defaultdict(Counter), 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for (case, seed), result in zip(jobs, pool.map(one_run, jobs), strict=True):
            totals[case].update(result.counts)
            longest = max(longest, result.longest_cycles)
            for kind, cycle, text in result.breaches:
                print(f"{case}, seed {seed}, cycle {cycle}: {kind}: {text}", file=sys.stderr)
    totals["All"] = sum(totals.values(), Counter())
    note = f"The longest violation that a hand-back would have ended sooner: {longest} cycles."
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
