"""The fault campaign with a hostile planner. Only the supervisor keeps it from the devices.

Each breach is printed with its site, seed and cycle. The exit status is 1 if there is any.
"""

import sys

from benchmarks import harness
from benchmarks.campaign.hostile import HostileRun
from benchmarks.fault_campaign import results


def main():
    totals, _ = results(__doc__, HostileRun, 100_000, seed=30_500)
    rows = (
        {
            "Site": case,
            "Cycles": f"{counts['cycles']:,}",
            "Commands passed": f"{counts['commands']:,}",
            "Writes refused": f"{sum(_refusals(counts).values()):,}",
            "Rules breached": counts["guard"],
        }
        for case, counts in totals.items()
    )
    by_rule = ", ".join(f"{rule}: {n:,}" for rule, n in sorted(_refusals(totals["All"]).items()))
    harness.print_table("The hostile planner", rows, f"Refusals by rule. {by_rule}.")
    sys.exit(bool(totals["All"]["guard"]))


def _refusals(counts):
    return {int(key.split()[1]): n for key, n in counts.items() if key.startswith("rule ")}


if __name__ == "__main__":
    main()
