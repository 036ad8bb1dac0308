"""What a gateway costs: the study's days with 60 s of delay and the usual deadbands, against
the same days with readings that are instant and fine."""

import tempfile
from pathlib import Path

from benchmarks import harness, sites
from vvcd.control.results.reasons import DECIDED
from vvcsim.scenario import INSTANT, Scenario
from vvcsim.study.controllers import Local, Vvcd
from vvcsim.study.figures import cost_kwh, figures_of
from vvcsim.study.runs import run_study

CASES = ("oberrhein", "ieee123")
LATE = {"min_delay_s": 60.0, "max_delay_s": 60.0}


def measure(name, site, seed):
    saved_kwh, found = {}, {}
    for label, keys in (("instant", INSTANT), ("late", LATE)):
        study = run_study(
            site, Scenario(seed=seed, **keys), controllers={"vvcd": Vvcd, "local": Local}
        )
        found[label], local = figures_of(study, study.days).values()
        saved_kwh[label] = cost_kwh(study, local) - cost_kwh(study, found[label])
    reasons = [day.runs["vvcd"].reasons for day in study.days]
    in_control = sum(each[reason] for each in reasons for reason in DECIDED)
    return {
        "Network": name,
        "In control": f"{in_control / sum(each.total() for each in reasons):.2%}",
        "Saving: instant, kWh": f"{saved_kwh['instant']:.0f}",
        "Late, kWh": f"{saved_kwh['late']:.0f}",
        "Kept": f"{saved_kwh['late'] / saved_kwh['instant']:.1%}",
        "Violation minutes: instant, late": ", ".join(
            f"{each.violation_minutes:g}" for each in found.values()
        ),
        "Tap operations: instant, late": ", ".join(
            f"{each.tap_operations}" for each in found.values()
        ),
    }


def main():
    options = harness.arguments(__doc__, CASES).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = {name: sites.site(name, Path(folder) / name) for name in options.cases}
        rows = (measure(name, site, options.seed) for name, site in found.items() if site)
        harness.print_table("Behind a gateway", rows)


if __name__ == "__main__":
    main()
