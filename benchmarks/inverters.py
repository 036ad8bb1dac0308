"""Inverters and relays as they behave: curtailment, curves, reversions, kills and reverse flow."""

import tempfile
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from benchmarks import feeders, harness, sites, solar
from benchmarks.day_study import SUN, measured_sun
from benchmarks.relay_setpoints import Watched, unsafe
from vvcd.commissioning.checking import check_files
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.control.site.points import Quantity
from vvcsim.scenario import Fault, Scenario
from vvcsim.study import controllers
from vvcsim.study.figures import figures_of
from vvcsim.study.runs import run_study

CASES = ("curtailment-ieee123+solar", "curtailment-j1", "undeclared", "kills", "sun", "reverse")
_CURVES = {"curve": "ieee1547-b"}
_COGENERATION = (
    "batchedit pvsystem..* kva=900 pmpp=900\n"
    "batchedit regcontrol..* cogen=yes revvreg=122 revband=2 revthreshold=20"
)


class Noted(controllers.Vvcd):
    """Keeps what went wrong."""

    troubles: ClassVar[set[str]] = set()

    def act(self):
        super().act()
        state = self._loop.state
        self.troubles |= {
            f"{n} {each.lockout}" for n, each in state.devices.items() if each.lockout
        }
        self.troubles |= {"handed back"} if state.site.fallback else set()


def points_with(plants, taps=Quantity.COMMAND):
    """`plants` is the point by which plants are commanded, if any."""

    def points(network):
        names = {each.name for each in network.devices if each.kind == "generator"}
        rows = propose_points(network, taps)
        rows = [row for row in rows if not (row.element in names and row.quantity == "command")]
        return rows + [PointRow(name, plants) for name in sorted(names) if plants]

    return points


def figures(site, scenario, ours=Noted, with_local=True):
    Noted.troubles.clear()
    kinds = {"vvcd": ours} | ({"local": controllers.Local} if with_local else {})
    study = run_study(site, scenario, controllers=kinds)
    return study, *figures_of(study, study.days).values()


def curtailment(name, folder, seed):
    site = sites.site(name, folder / "site")
    for day in ("sunny", "clouds"):
        _, ours, local = figures(site, Scenario(seed=seed, days=[day]))
        saved_kwh = local.loss_kwh - ours.loss_kwh
        yield {
            "Day": day,
            "Loss saved, kWh": f"{saved_kwh:.1f}",
            "Curtailed, kWh": f"{ours.curtailed_kwh:.1f}",
            "Share": f"{ours.curtailed_kwh / saved_kwh:.1%}",
            "Violation minutes": f"{local.violation_minutes:g}, {ours.violation_minutes:g}",
        }


def undeclared(folder, seed):
    curves, reverts = Fault(kind="own_curve"), Fault(kind="reverts", value=600)
    cases = {
        "Curves, declared": (None, _CURVES, curves),
        "Curves, undeclared": (None, {}, curves),
        "Curves, undeclared, and sent kvar": (Quantity.COMMAND, {}, curves),
        "Reverting, declared": (Quantity.COMMAND, {"refresh_s": 300}, reverts),
        "Reverting, undeclared": (Quantity.COMMAND, {}, reverts),
    }
    for k, (title, (way, keys, fault)) in enumerate(cases.items()):
        site = sites.site("ieee123+solar", folder / str(k), None, points_with(way), generators=keys)
        scenario = Scenario(seed=seed, days=["sunny", "clouds"], faults=[fault])
        _, ours = figures(site, scenario, with_local=False)
        yield {
            "Plants": title,
            "Loss and curtailment, kWh": f"{ours.loss_kwh + ours.curtailed_kwh:.1f}",
            "Tap operations": ours.tap_operations,
            "Violation minutes": ours.violation_minutes,
            "Hand-backs and lock-outs": ", ".join(sorted(Noted.troubles)) or "none",
        }


def kills(folder, seed, is_sun):
    """On J1, with its taps by setpoint."""
    scenarios = {day: Scenario(seed=seed, days=[day]) for day in ("winter_peak", "sunny", "clouds")}
    ways = {Quantity.COMMAND: {}}
    if is_sun:
        scenarios = {"sun": Scenario(seed=seed, curves=str(measured_sun(folder)))}
        ways[Quantity.SETPOINT] = _CURVES
    for way, keys in ways.items():
        points = points_with(way, Quantity.SETPOINT)
        site = sites.site("j1", folder / way, None, points, generators=keys)
        warned = [w.split()[4] for w in check_files(site.path).warnings if "own control" in w]
        for day, scenario in scenarios.items():
            Watched.alone_pu.clear()
            Watched.with_others_pu.clear()
            _, ours, local = figures(site, scenario, Watched)
            saved_kwh = local.loss_kwh + local.curtailed_kwh - ours.loss_kwh - ours.curtailed_kwh
            yield {
                "Plants by": "curve" if keys else "kvar",
                "Day": day,
                "Saved, kWh": f"{saved_kwh:.1f}",
                "Violation minutes": f"{local.violation_minutes:g}, {ours.violation_minutes:g}",
                "Tap operations": f"{local.tap_operations}, {ours.tap_operations}",
                "Unsafe kills: relays alone": unsafe(Watched.alone_pu),
                "With the banks' controls": unsafe(Watched.with_others_pu),
                "check warns of": ", ".join(warned),
            }


def reverse(folder, seed):
    """The regulators behind which the plants outweigh the load, in co-generation mode."""
    master = solar.with_solar(feeders.FOLDER / feeders.MASTERS["ieee123"], folder, _COGENERATION)
    points = points_with(Quantity.COMMAND, Quantity.SETPOINT)
    site = sites.site("", folder / "site", None, points, model=master)
    for day in ("sunny", "clouds"):
        study, ours, local = figures(site, Scenario(seed=seed, days=[day]))
        runs = study.days[0].runs
        exporting = np.flatnonzero(runs["local"].generated_kw > runs["local"].drawn_kw)
        is_tap = [each.kind == "tap" for each in study.stepped]
        made = (runs[n].steps[exporting[0] : exporting[-1], is_tap] for n in ("local", "vvcd"))
        yield {
            "Day": day,
            "From the first reverse flow to the last": ", ".join(f"{m.sum():.0f}" for m in made),
            "All day": f"{local.tap_operations}, {ours.tap_operations}",
            "Loss and curtailment, kWh": ", ".join(
                f"{each.loss_kwh + each.curtailed_kwh:.0f}" for each in (local, ours)
            ),
            "Violation minutes": f"{local.violation_minutes:g}, {ours.violation_minutes:g}",
            "Hand-backs and lock-outs": ", ".join(sorted(Noted.troubles)) or "none",
        }


def rows_of(case, seed):
    with tempfile.TemporaryDirectory() as scratch:
        arguments, (kind, _, name) = (Path(scratch), seed), case.partition("-")
        yield from {
            "curtailment": curtailment(name, *arguments),
            "undeclared": undeclared(*arguments),
            "kills": kills(*arguments, is_sun=False),
            "sun": kills(*arguments, is_sun=True),
            "reverse": reverse(*arguments),
        }[kind]


def main():
    options = harness.arguments_with_seeds(__doc__, CASES).parse_args()
    if not (SUN.is_file() and feeders.FOLDER.is_dir()):
        print(f"Skipped: there is no {feeders.FOLDER} or no {SUN}; set VVCD_FEEDERS.\n")
        return
    for case in options.cases:
        rows = harness.over_seeds(partial(rows_of, case), options.seeds)
        harness.print_table(case, rows, "Of two figures, the first is local control's.")


if __name__ == "__main__":
    main()
