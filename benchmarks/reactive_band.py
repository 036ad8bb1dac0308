"""A band of reactive power at the grid connection, against the same days without one."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness, sites
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import Ideal, Local, Vvcd
from vvcsim.study.figures import figures_of
from vvcsim.study.runner import TICK_S
from vvcsim.study.runs import run_study

# In kvar. Each is broken at times by least loss alone.
BANDS = {"oberrhein": (2000, 5000), "ieee123": (400, 1100), "j1": (-500, 1000)}
DAYS = ("winter_peak", "sunny", "clouds")


class Watched(Vvcd):
    drawn_kvar = ()  # at each tick of the last run

    def __init__(self, field):
        super().__init__(field)
        Watched.drawn_kvar = []

    def begin_day(self):
        super().begin_day()
        Watched.drawn_kvar = []

    def act(self):
        super().act()
        Watched.drawn_kvar.append(self.field.truth.source_kvar)


def measure(name, folder, options, seed):
    low, high = options.band or BANDS[name]
    limits = {"source_min_kvar": low, "source_max_kvar": high}
    free = sites.site(name, folder / f"{name}-free-{seed}")
    bound = free and sites.site(name, folder / f"{name}-{seed}", limits=limits)
    for day in options.days if bound else ():
        scenario = Scenario(seed=seed, days=[day])
        study = run_study(free, scenario, controllers={"vvcd": Watched, "local": Local})
        without, drawn_kvar = figures_of(study, study.days)["vvcd"], np.array(Watched.drawn_kvar)
        study = run_study(
            bound, scenario, controllers={"vvcd": Vvcd, "local": Local, "ideal": Ideal}
        )
        ours, runs = figures_of(study, study.days)["vvcd"], study.days[0].runs
        is_reachable, is_kept = (runs[each].outside_band_share == 0 for each in ("ideal", "vvcd"))
        yield {
            "Network": name,
            "Band, kvar": f"{low:g} to {high:g}",
            "Day": day,
            "Within it by chance": f"{np.mean((low <= drawn_kvar) & (drawn_kvar <= high)):.1%}",
            "Reachable": f"{is_reachable.mean():.1%}",
            "Kept, of that": f"{is_kept[is_reachable].mean():.2%}",
            "Violation minutes": f"{without.violation_minutes:g}, {ours.violation_minutes:g}",
            "Loss, kWh": f"{without.loss_kwh:,.0f}, {ours.loss_kwh:,.0f}",
            "Tap operations": f"{without.tap_operations}, {ours.tap_operations}",
            "Bank operations": f"{without.capacitor_operations}, {ours.capacitor_operations}",
        }


def main():
    parser = harness.arguments_with_seeds(__doc__, list(BANDS))
    parser.add_argument("--days", nargs="+", choices=DAYS, default=DAYS)
    parser.add_argument("--band", nargs=2, type=float)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        runs = (partial(measure, name, Path(folder), options) for name in options.cases)
        rows = (row for each in runs for row in harness.over_seeds(each, options.seeds))
        note = f"Sampled every {TICK_S} s. Of two figures, the first is without the band."
        harness.print_table("A band of reactive power", rows, note)


if __name__ == "__main__":
    main()
