"""`vvcd calibrate` on a week of readings from a feeder that differs from its model."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import feeders, harness, sites, slips
from benchmarks.true_feeder import Truth, record, write_export
from vvcd.calibration.judgement import NoVerdictError, calibrate
from vvcd.commissioning.recordings import exported_readings
from vvcd.config.corrections import render_corrections
from vvcd.config.loader import load_site
from vvcd.control.cache import Cache
from vvcd.historian.export import Dialect, read_export
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import Vvcd
from vvcsim.study.figures import benefit_of
from vvcsim.study.replay import study_history

CASES = ("ieee13", "ieee123", "j1")
LEAST_SHIFT_PU = 0.005
_SEEDS = {"ieee13": 6, "ieee123": 6, "j1": 1}  # for each kind of error
_SOUND_FOR_EACH_SEED = 4


def _export(site, name, path, truth, seed, **span):
    """With an odd seed, the banks that have no control are on time clocks."""
    master, points = feeders.FOLDER / feeders.MASTERS[name], site.setup.points
    write_export(path, *record(master, points, truth, seed, has_clocks=seed % 2 == 1, **span))
    return read_export(path, points, Dialect())


def _calibrated(site, name, truth, seed):
    export = _export(site, name, site.path.with_name("week.csv"), truth, seed)
    try:
        return calibrate(exported_readings(site.setup, export).recording)
    except NoVerdictError:
        return None


def errors(site, name, options):
    master = feeders.FOLDER / feeders.MASTERS[name]
    for number, kind in enumerate(slips.KINDS):
        counts = Counter()
        for seed in range(options.seed, options.seed + _SEEDS[name]):
            slip = slips.draw(
                kind, master, site.setup.points, np.random.default_rng([seed, number])
            )
            if slip.shift_pu < LEAST_SHIFT_PU:
                continue
            found = _calibrated(site, name, slip.truth, 1000 * number + seed)
            findings = found.findings if found else []
            named = [f for f in findings if f.kind == slip.kind and f.element in slip.elements]
            counts.update(Errors=1, Noticed=bool(findings), Named=bool(named))
            if named and slip.value is not None:
                _, low, high = named[0].interval
                counts.update(Intervals=1, Covering=low <= slip.value <= high)
        columns = ("Errors", "Noticed", "Named", "Intervals", "Covering")
        yield {"Feeder": name, "Kind": kind} | {key: int(counts[key]) for key in columns}


def sound(site, name, options):
    seeds = range(options.seed, options.seed + _SOUND_FOR_EACH_SEED * _SEEDS[name])
    found = [_calibrated(site, name, Truth(), 100_000 + seed) for seed in seeds]
    given = [each for each in found if each and each.cvr_factor]
    yield {
        "Feeder": name,
        "Sound models": len(found),
        "With no finding": sum(bool(each and not each.findings) for each in found),
        "CVR intervals": len(given),
        "Covering": sum(
            c.cvr_factor.low <= c.modelled_cvr_factor <= c.cvr_factor.high for c in given
        ),
        "Findings": ", ".join(f.kind for each in filter(None, found) for f in each.findings),
    }


def _deployed(site):
    """A controller with this site's model, whatever the field's is."""

    class Deployed(Vvcd):
        def __init__(self, field):
            super().__init__(field)
            self._loop.cache = Cache(site.setup)

    return Deployed


def _saving(site, export, controller=Vvcd):
    return benefit_of(study_history(site, export, Scenario(), controllers={"vvcd": controller}))


def savings(_, name, options):
    """The study is of another day than the week that gave the corrections."""
    for number, factor in enumerate((0.0, 0.5, 1.0)):
        with tempfile.TemporaryDirectory() as scratch:
            folder, truth = Path(scratch), Truth(cvr_factor=factor)
            make = partial(sites.site, control={"objective": "energy"})
            site, seed = make(name, folder / "site"), options.seed + 200_001 + 2 * number
            found = _calibrated(site, name, truth, seed)
            text, _ = render_corrections(found.corrections, site.uncorrected, "corrections.toml")
            site.path.with_name("corrections.toml").write_text(text)
            site.path.write_text(f'corrections = "corrections.toml"\n{site.path.read_text()}')
            corrected = load_site(site.path)
            day = _export(site, name, folder / "day.csv", truth, seed + 100, days=1)
            master = feeders.FOLDER / feeders.MASTERS[name]
            (folder / "true.dss").write_text(f'redirect "{master}"\n{truth.load_law}\n')
            true_site = make("true", folder / "true", model=folder / "true.dss")
            promised, kept = _saving(corrected, day), _saving(true_site, day, _deployed(corrected))
            (low, high), kept_kwh = promised.energy_range_kwh, kept.saved_energy_kwh
            is_close = abs(promised.saved_energy_kwh - kept_kwh) <= abs(kept_kwh) / 4
            yield {
                "Feeder": name,
                "True factor": factor,
                "Used": "{:.2f} ({:.2f} to {:.2f})".format(*promised.cvr_factor[:3]),
                "Study, kWh": f"{promised.saved_energy_kwh:,.0f} ({low:,.0f} to {high:,.0f})",
                "True feeder, kWh": f"{kept_kwh:,.0f}",
                "Within a quarter": "yes" if is_close else "no",
                "In the range": harness.yes_or_no(low <= kept_kwh <= high),
            }


def cost(site, name, options):
    """Of the whole command, beside OpenDSS solving those samples."""
    for weeks in (1, 10):
        path, began_s = site.path.with_name("weeks.csv"), time.process_time()
        _export(site, name, path, Truth(), options.seed + 300_001, days=7 * weeks)
        peer_s = time.process_time() - began_s
        command = [
            Path(sys.executable).with_name("vvcd"),
            "calibrate",
            site.path,
            "--history",
            path,
        ]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
        assert status == 0
        own_s = used.ru_utime + used.ru_stime
        yield {
            "Feeder": name,
            "Weeks": weeks,
            "CPU, s": f"{own_s:.0f}",
            "Over OpenDSS's": f"{own_s / peer_s:.2f}",
            "Memory, MB": f"{used.ru_maxrss / 1024:.0f}",
        }


def main():
    parts = {each.__name__: each for each in (errors, sound, savings, cost)}
    parser = harness.arguments(__doc__, CASES, seeded=False)
    parser.add_argument("--seed", type=int, default=harness.SEEDS[0], help="the first")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        made = {name: sites.site(name, Path(scratch) / name) for name in options.cases}
        for part in options.parts:
            rows = (
                row for n, site in made.items() if site for row in parts[part](site, n, options)
            )
            harness.print_table(part.capitalize(), rows)


if __name__ == "__main__":
    main()
