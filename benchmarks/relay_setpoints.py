"""Taps by relay setpoint, against direct commands and local control, and what a crash leaves."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness, sites
from benchmarks.campaign.voltages import TOLERANCE_PU, relays_beyond_pu
from vvcd.commissioning.proposal import propose_points
from vvcd.control.site.points import Quantity
from vvcsim.scenario import Scenario
from vvcsim.study import controllers
from vvcsim.study.figures import figures_of
from vvcsim.study.runner import WARM_UP_S
from vvcsim.study.runs import run_study

CASES = ("ieee123", "j1")
DAYS = ("winter_peak", "sunny", "clouds")
SAMPLE_S = 900


class Watched(controllers.Vvcd):
    """Settles the relays as if vvcd had just been killed: after each new setpoint, and at times."""

    alone_pu, with_others_pu = [], []  # of all runs, until they are cleared

    def act(self):
        field, before_pu = self.field, self.field.setpoints_pu
        super().act()
        is_due = field.now_s % SAMPLE_S == 0
        if before_pu and field.now_s >= WARM_UP_S and (is_due or field.setpoints_pu != before_pu):
            state = (field, field.truth.conditions, field.setpoints_pu)
            self.alone_pu.append(relays_beyond_pu(*state).max())
            if is_due:
                others = frozenset(range(len(field.machines)))
                self.with_others_pu.append(relays_beyond_pu(*state, others).max())


def unsafe(beyond_pu):
    beyond_pu = np.array(beyond_pu)
    count, worst_pu = (beyond_pu > TOLERANCE_PU).sum(), beyond_pu.max(initial=0)
    return f"{count} of {len(beyond_pu)}, {worst_pu:.4f} pu"


def measure(name, way, folder, options):
    site = sites.site(name, folder / f"{name}-{way}", points=partial(propose_points, taps=way))
    if site is None:
        return
    for day in options.days:
        Watched.alone_pu.clear()
        Watched.with_others_pu.clear()
        scenario = Scenario(seed=options.seed, days=[day])
        study = run_study(site, scenario, controllers={"vvcd": Watched, "local": controllers.Local})
        ours, local = figures_of(study, study.days).values()
        yield {
            "Feeder": name,
            "By": way.value,
            "Day": day,
            "Loss: local, kWh": f"{local.loss_kwh:.1f}",
            "Saving, kWh": f"{local.loss_kwh - ours.loss_kwh:.1f}",
            "Violation minutes": f"{local.violation_minutes:g}, {ours.violation_minutes:g}",
            "Tap operations": f"{local.tap_operations}, {ours.tap_operations}",
            "Unsafe kills: relays alone": unsafe(Watched.alone_pu),
            "With the others' controls": unsafe(Watched.with_others_pu),
        }


def main():
    parser = harness.arguments(__doc__, CASES, seeded=False)
    parser.add_argument("--days", nargs="+", choices=DAYS, default=DAYS)
    parser.add_argument(
        "--ways", nargs="+", type=Quantity, default=(Quantity.COMMAND, Quantity.SETPOINT)
    )
    parser.add_argument("--seed", type=int, default=103)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            row
            for name in options.cases
            for way in options.ways
            for row in measure(name, way, Path(folder), options)
        )
        harness.print_table(
            "Taps by setpoint", rows, "Of two figures, the first is local control's."
        )


if __name__ == "__main__":
    main()
