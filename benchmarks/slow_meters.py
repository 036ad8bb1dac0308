"""Least energy on J1, whose service drops are 30% off, with and without 100 slow meters."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import vvcd
from benchmarks import harness, sites
from vvcd.control.site.points import Point, Quantity
from vvcd.network.model import InjectorKind
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import Local, Vvcd
from vvcsim.study.figures import figures_of
from vvcsim.study.runner import TICK_S
from vvcsim.study.runs import run_study
from vvcsim.study.samples import VIOLATION_PU

DAYS = ("winter_peak", "sunny", "clouds")
METERS, INTERVALS_S = 100, (300, 600, 900)


def lowest_customers(network):
    """The nodes of those whose voltage is lowest in the model, one for each bus."""
    injectors, nodes = network.injectors, network.nodes
    voltages_pu = vvcd.power_flow(network).voltages_pu
    loaded = injectors.leg_from[injectors.kind[injectors.leg_injector] == InjectorKind.LOAD]
    ranked = sorted(loaded.tolist(), key=lambda node: voltages_pu[nodes.names[node]])
    return list({nodes.buses[node]: node for node in ranked}.values())[:METERS]


def with_meters(site, customers):
    nodes = site.setup.network.nodes
    points = (
        Point(
            nodes.buses[node],
            Quantity.VOLTAGE,
            f"s=customer.{k}",
            phase=int(nodes.phase[node]),
            interval_s=INTERVALS_S[k % len(INTERVALS_S)],
        )
        for k, node in enumerate(customers)
    )
    return replace(site, setup=replace(site.setup, points=(*site.setup.points, *points)))


def watched(kind, customers, minutes):
    """The controller, which also counts the minutes in which one of them is out of limits."""

    class Watched(kind):
        def begin_day(self):
            super().begin_day()
            minutes[kind] = 0.0

        def act(self):
            super().act()
            is_out = self.field.truth.beyond_limits_pu[customers].max() > VIOLATION_PU
            minutes[kind] = minutes.get(kind, 0) + is_out * TICK_S / 60

    return Watched


def measure(site, options):
    customers, minutes = lowest_customers(site.setup.network), {}
    controllers = {
        "vvcd": watched(Vvcd, customers, minutes),
        "local": watched(Local, customers, minutes),
    }
    for day in options.days:
        scenario = Scenario(seed=options.seed, days=[day], service_error_percent=30)
        for count, chosen in ((0, site), (len(customers), with_meters(site, customers))):
            study = run_study(chosen, scenario, controllers=controllers)
            ours, local = figures_of(study, study.days).values()
            saved_kwh = local.energy_kwh - ours.energy_kwh
            yield {
                "Day": day,
                "Slow meters": count,
                "Energy saved, kWh": f"{saved_kwh:,.0f} ({saved_kwh / local.energy_kwh:.2%})",
                "Violation minutes: those customers": f"{minutes[Local]:.1f}, {minutes[Vvcd]:.1f}",
                "Anywhere": f"{local.violation_minutes:.1f}, {ours.violation_minutes:.1f}",
                "Mean lowest, pu": f"{np.mean(study.days[0].runs['vvcd'].min_voltage_pu):.4f}",
                "Tap operations": f"{local.tap_operations}, {ours.tap_operations}",
            }


def main():
    parser = harness.arguments(__doc__, ["j1", "ieee123"], ["j1"], seeded=False)
    parser.add_argument("--days", nargs="+", choices=DAYS, default=DAYS)
    parser.add_argument("--seed", type=int, default=103)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.cases:
            if site := sites.site(name, Path(folder) / name, control={"objective": "energy"}):
                note = "Of two figures, the first is local control's."
                harness.print_table(f"Slow meters on {name}", measure(site, options), note)


if __name__ == "__main__":
    main()
