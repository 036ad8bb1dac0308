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
from vvcsim.study.runs import run_study

CASES = ("ieee123", "j1")
DAYS = ("winter_peak", "sunny", "clouds")


class Watched(controllers.Vvcd):
    """After each cycle that changes a setpoint, settles the relays as if vvcd had been killed."""

    beyond_pu = []  # noqa: RUF012 - of all runs, until it is cleared

    def act(self):
        field, before_pu = self.field, self.field.setpoints_pu
        super().act()
        if field.setpoints_pu != before_pu:
            left_pu = relays_beyond_pu(field, field.truth.conditions, field.setpoints_pu)
            self.beyond_pu.append(float(left_pu.max()))


def measure(name, way, folder, options):
    site = sites.site(name, folder / f"{name}-{way}", points=partial(propose_points, taps=way))
    if site is None:
        return
    for day in options.days:
        Watched.beyond_pu.clear()
        scenario = Scenario(seed=options.seed, days=[day])
        study = run_study(site, scenario, controllers={"vvcd": Watched, "local": controllers.Local})
        ours, local = figures_of(study, study.days).values()
        left_pu = np.array(Watched.beyond_pu)
        yield {
            "Feeder": name,
            "By": way.value,
            "Day": day,
            "Loss: local, kWh": f"{local.loss_kwh:.1f}",
            "Saving, kWh": f"{local.loss_kwh - ours.loss_kwh:.1f}",
            "Violation minutes": f"{local.violation_minutes:g}, {ours.violation_minutes:g}",
            "Tap operations": f"{local.tap_operations}, {ours.tap_operations}",
            "Cycles with new setpoints": len(left_pu),
            "Of those, unsafe to be killed in": int((left_pu > TOLERANCE_PU).sum()),
            "Worst, pu": f"{left_pu.max(initial=0):.4f}",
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
