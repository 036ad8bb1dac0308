"""vvcd against local control and against retuned relays, for least loss and for least energy."""

import tempfile
from itertools import product
from pathlib import Path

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
    return {
        "Network": case,
        "Objective": objective,
        "Seed": seed,
        "Saved: retuned, vvcd": ", ".join(f"{1 - each / local_kwh:.2%}" for each in others_kwh),
        "Violation minutes": ", ".join(f"{each.violation_minutes:g}" for each in figures),
        "Tap operations": ", ".join(f"{each.tap_operations}" for each in figures),
        "Bank operations": ", ".join(f"{each.capacitor_operations}" for each in figures),
    }


def main():
    parser = harness.arguments(__doc__, CASES, seeded=False)
    parser.add_argument("--seeds", nargs="+", type=int, default=(2201, 2202))
    options = parser.parse_args()

    def rows():
        for case, objective, seed in product(options.cases, ("loss", "energy"), options.seeds):
            with tempfile.TemporaryDirectory() as scratch:
                yield from filter(None, [measure(case, objective, seed, Path(scratch))])

    harness.print_table("Against retuned relays", rows(), "Of three figures: local, retuned, vvcd.")


if __name__ == "__main__":
    main()
