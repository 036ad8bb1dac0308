"""The closed loop on feeders whose limits can't be met, from where local control settles."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness, sites
from vvcsim.field import Field
from vvcsim.loop import ClosedLoop
from vvcsim.scenario import Scenario

CASES = ("ieee34", "ieee8500")
CYCLES = 120


def measure(name, site, seed):
    field = Field(site, Scenario(seed=seed, days=["steady"], update_s=300))
    field.local.settle(lambda: field.truth, field.hour)
    field.local_from_s = field.heartbeat_timeout_s
    loop, local = ClosedLoop(field), field.truth
    steps = [loop.step() for _ in range(CYCLES)]
    outlooks = [step.decision.outlook for step in steps if step.decision.outlook]
    beyond_pu = np.array([step.truth.beyond_limits_pu for step in steps])
    yield {
        "Feeder": name,
        "Local control, pu": f"{local.total_violation_pu:.3f}",
        "vvcd, pu": f"{field.truth.total_violation_pu:.3f}",
        "Its estimate, pu": f"{outlooks[-1].present.total_violation_pu:.3f}",
        "Its plan, pu": f"{outlooks[-1].planned.total_violation_pu:.3f}",
        "Least plan on the way, pu": f"{min(o.planned.total_violation_pu for o in outlooks):.3f}",
        "Excursion, pu": f"{(beyond_pu - beyond_pu[0]).max():.4f}",
        "Steps": sum(len(step.decision.commands) for step in steps),
        "In control": f"{np.mean([step.decision.heartbeat for step in steps]):.0%}",
    }


def main():
    options = harness.arguments_with_seeds(__doc__, CASES).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = {name: sites.site(name, Path(folder) / name) for name in options.cases}
        rows = (
            row
            for name, site in found.items()
            if site
            for row in harness.over_seeds(partial(measure, name, site), options.seeds)
        )
        harness.print_table("Total violation after an hour", rows)


if __name__ == "__main__":
    main()
