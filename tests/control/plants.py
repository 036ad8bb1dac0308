"""Sites with inverters, and runs through part of a day. All figures are the field's own."""

from dataclasses import dataclass
from pathlib import Path

from tests.control.loops import Loop
from tests.support.sites import make_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.config.loader import load_site
from vvcd.control.site.points import Quantity

SOLAR = Path(__file__).parents[1] / "support" / "solar.dss"
PLANTS = ("pvsystem.west", "pvsystem.east")


def solar_site(folder, ways=("command",), taps="command", lines="", **tables):
    """`ways` are the plants' written points, and `lines` are added to the model."""

    def points(network):
        rows = propose_points(network, Quantity(taps))
        rows = [row for row in rows if not (row.element in PLANTS and row.quantity == "command")]
        return rows + [PointRow(name, Quantity(way)) for name in PLANTS for way in ways]

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.dss").write_text(f"{SOLAR.read_text()}\n{lines}\n")
    settings = {"control": {"mode": "automatic"}} | tables
    return load_site(make_site(folder, folder / "model.dss", settings, points))


@dataclass
class Hours:
    loop: Loop
    steps: list

    def kwh(self, of_truth):
        period_h = self.loop.field.setup.control.period_s / 3600
        return sum(of_truth(each.truth) for each in self.steps) * period_h

    @property
    def curtailed_kwh(self):
        """By what the sun offers and the plants' terminals give, in the engine."""
        plants = [self.loop.field.setup.network.injectors.index[name] for name in PLANTS]
        return self.kwh(lambda t: -t.conditions.drawn_kva[plants].real.sum() - t.generated_kw)

    @property
    def loss_kwh(self):
        return self.kwh(lambda truth: truth.loss_kw)

    @property
    def violation_minutes(self):
        return 60 * self.kwh(lambda truth: truth.worst_violation_pu > 1e-5)

    @property
    def tap_operations(self):
        return sum(op.device.startswith("transformer") for op in self.loop.field.record.operations)

    @property
    def alarms(self):
        return {alarm.reason for each in self.steps for alarm in each.decision.alarms}

    @property
    def troubles(self):
        states = {each.decision.state for each in self.steps} & {"local", "holding"}
        locked = {name for name, known in self.loop.state.devices.items() if known.lockout}
        return states | locked | self.alarms & {"refused", "changed_by_hand"}

    def kvar(self, name):
        k = self.loop.field.setup.network.device_index[name]
        return [each.truth.settings[k] for each in self.steps]


def run_hours(site, hours, faults=(), day="sunny", start_hour=9, **scenario):
    loop = Loop(site, days=[day], start_hour=start_hour, faults=list(faults), **scenario)
    loop.field.local.settle(lambda: loop.field.truth, start_hour)
    loop.field.place({})
    return Hours(
        loop, [loop.step() for _ in range(round(hours * 3600 / site.setup.control.period_s))]
    )
