"""vvcd against local control and an ideal controller, over three days on each network."""

import csv
import tempfile
import time
from pathlib import Path

from benchmarks import harness, sites
from vvcsim.scenario import Scenario
from vvcsim.study.figures import COLUMNS, cost_kwh, figures_of, remarks
from vvcsim.study.report import write_report
from vvcsim.study.runs import Study, run_study
from vvcsim.study.terminal import progress_bar

CASES = ("oberrhein", "simbench", "B_M", "ieee123", "ieee123-energy")
DAYS = ("winter_peak", "sunny", "clouds")
_ROWS_PER_DAY = 96  # of SimBench's profiles


def main():
    parser = harness.arguments(__doc__, CASES, seeded=False)
    parser.add_argument("--days", nargs="+", choices=DAYS, default=DAYS)
    parser.add_argument("--seed", type=int, default=0, help="of errors, clouds and noise")
    parser.add_argument("--reports", type=Path, help="a folder for the HTML reports")
    options = parser.parse_args()
    for case in options.cases:
        with tempfile.TemporaryDirectory() as scratch:
            measure(case, Path(scratch), options)


def measure(case, folder, options):
    name, _, objective = case.partition("-")
    site = sites.site(name, folder / "site", control={"objective": objective or "loss"})
    if site is None:
        return
    if name == "simbench":
        paths = simbench_days(folder)
        scenarios = [Scenario(seed=options.seed, curves=str(paths[day])) for day in options.days]
    else:
        scenarios = [Scenario(seed=options.seed, days=list(options.days))]
    began_s = time.process_time()
    with progress_bar() as progress:
        days = [day for each in scenarios for day in run_study(site, each, progress).days]
    study = Study(site, scenarios[0], days, [])
    print_study(case, study, (time.process_time() - began_s) / len(days))
    if options.reports:
        options.reports.mkdir(parents=True, exist_ok=True)
        write_report(study, options.reports / f"{case}.html")


def simbench_days(folder):
    """Its own profiles, on the days of most load, most sun and most changeable sun."""
    import simbench

    net = simbench.get_simbench_net(sites.SIMBENCH_CODE)
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    loads, plants = values["load", "p_mw"], values["sgen", "p_mw"]
    sun = plants.loc[:, net.sgen.profile.str.contains("PV")].sum(axis=1)
    day_of_row = loads.index // _ROWS_PER_DAY
    scores = (loads.sum(axis=1).groupby(day_of_row).max(), sun.groupby(day_of_row).sum())
    scores += (sun.diff().abs().groupby(day_of_row).sum(),)
    factors = (loads / net.load.p_mw).add_prefix("load.")
    factors = factors.join((plants / net.sgen.p_mw).add_prefix("sgen.")).fillna(0)
    for name, score in zip(DAYS, scores, strict=True):
        with (folder / name).open("w", newline="") as file:
            rows = enumerate(factors[day_of_row == score.idxmax()].to_numpy().round(5).tolist())
            lines = [[f"{k // 4:02}:{k % 4 * 15:02}", *row] for k, row in rows]
            csv.writer(file).writerows([["time", *factors.columns], *lines])
    return {name: folder / name for name in DAYS}


def print_study(case, study, seconds_per_day):
    headings = [heading for heading, _ in COLUMNS.values()]
    rows = [
        {"Day": day.name, "Control": name, **dict(zip(headings, each.cells(), strict=True))}
        for day in study.days
        for name, each in figures_of(study, [day]).items()
    ]
    notes = [f"- {day.name}: {remark}" for day in study.days for remark in remarks(study, day)]
    harness.print_table(case, rows, "\n".join(notes))
    checks = [
        {"Aim": aim, "Measured": measured, "Met": harness.yes_or_no(is_met)}
        for aim, measured, is_met in aims(study)
    ]
    buses = len(study.site.setup.network.nodes.of_bus)
    note = f"{buses} buses; {seconds_per_day:.0f} s of processor time for a day's three runs."
    harness.print_table(f"{case}: aims", checks, note)


def aims(study):
    ours, local, ideal = figures_of(study, study.days).values()
    minutes = f"{ours.violation_minutes:g} against {local.violation_minutes:g}"
    yield (
        "No more violation minutes than local",
        minutes,
        ours.violation_minutes <= local.violation_minutes,
    )
    left, avoidable = (each.violation_minutes - ideal.violation_minutes for each in (ours, local))
    if avoidable > 0:
        yield (
            "90% fewer of the avoidable ones",
            f"{1 - left / avoidable:.1%}",
            left <= avoidable / 10,
        )

    saved, possible = (cost_kwh(study, local) - cost_kwh(study, each) for each in (ours, ideal))
    objective = study.site.setup.control.objective
    yield f"Less {objective} than local", f"{saved / cost_kwh(study, local):.2%} less", saved > 0
    if possible > 0:
        yield "90% of the ideal saving", f"{saved / possible:.1%}", saved >= 0.9 * possible

    by_day = {day.name: figures_of(study, [day]) for day in study.days}
    used = max(
        count / study.site.setup.controlled[device].policy.max_operations_per_day
        for figures in by_day.values()
        for device, count in figures["vvcd"].operations.items()
    )
    yield "Within the operation budgets", f"at most {used:.0%} of one", used <= 1
    if "clouds" in by_day:
        taps = [by_day["clouds"][name].tap_operations for name in ("vvcd", "local")]
        yield (
            "Under clouds, no more tap operations than local",
            f"{taps[0]} against {taps[1]}",
            taps[0] <= taps[1],
        )


if __name__ == "__main__":
    main()
