"""vvcd against local control and against retuned relays, for least loss and for least energy."""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import harness, sites
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import CONTROLLERS
from vvcsim.study.figures import cost_kwh, figures_of
from vvcsim.study.runs import run_study

CASES = ("ieee13", "ieee123", "ieee123+solar", "j1", "oberrhein", "three-regulators", "ieee34")
# Oberrhein's loads take constant power, so it needs a law for least energy to mean anything.
_LOADS = {"active_exponent": 0.8, "reactive_exponent": 2.0}


def measure(case, objective, seed, folder):
    tables = {"loads": _LOADS} if (case, objective) == ("oberrhein", "energy") else {}
    site = sites.site(case, folder / "site", {"objective": objective}, **tables)
    if site is None:
        return None
    kinds = {name: CONTROLLERS[name] for name in ("local", "retuned", "vvcd")}
    study = run_study(site, Scenario(seed=seed), controllers=kinds)
    figures = figures_of(study, study.days).values()
    local_kwh, *others_kwh = (cost_kwh(study, each) for each in figures)
    found = {
        "saved": [100 * (1 - each / local_kwh) for each in others_kwh],
        "minutes": [each.violation_minutes for each in figures],
        "taps": [each.tap_operations for each in figures],
        "banks": [each.capacitor_operations for each in figures],
    }
    print(case, objective, seed, found, file=sys.stderr, flush=True)
    return found


def row(case, objective, runs):
    def cells(key, form):
        return ", ".join(harness.spread(each, form) for each in np.array([r[key] for r in runs]).T)

    return {
        "Network": case,
        "Least": objective,
        "Saved, %: retuned, vvcd": cells("saved", ".1f"),
        "Violation minutes": cells("minutes", ".0f"),
        "Tap operations": cells("taps", ".0f"),
        "Bank operations": cells("banks", ".0f"),
    }


def main():
    parser = harness.arguments_with_seeds(__doc__, CASES)
    parser.add_argument("--objectives", nargs="+", default=("loss", "energy"))
    options = parser.parse_args()

    def rows():
        for case, objective in product(options.cases, options.objectives):
            with tempfile.TemporaryDirectory() as scratch:
                runs = [measure(case, objective, s, Path(scratch, str(s))) for s in options.seeds]
            yield from [row(case, objective, runs)] if all(runs) else []

    note = "Of three figures: local, retuned, vvcd. Each is the mean and the range over the seeds."
    harness.print_table("Against retuned relays", rows(), note)


if __name__ == "__main__":
    main()
