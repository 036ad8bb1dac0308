"""How true a study's "recorded" is, and what reading a year's export takes."""

import csv
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import exports, harness, sites
from vvcd.control.site.points import Point, Quantity
from vvcd.historian.export import Dialect, read_export
from vvcd.historian.sampling import Sampling
from vvcsim.scenario import Scenario
from vvcsim.study.figures import figures_of
from vvcsim.study.replay import study_history

CASES = ("ieee123", "j1", "year")
DAYS = ("winter_peak", "sunny", "clouds")
TAGS, SAMPLES = 300, 365 * 96
POINTS = [Point(f"bus.{k}", Quantity.VOLTAGE, f"ns=2;s=Feeder{k}.kV") for k in range(TAGS)]


def accuracy(name, folder, seed):
    site = sites.site(name, folder / f"{name}-{seed}")
    for day in DAYS if site else ():
        truth = exports.record(site, 24, seed=seed, days=[day])
        export = read_export(truth.write(folder / "export.csv"), site.setup.points, Dialect())
        study = study_history(site, export, Scenario(), controllers={})
        found = figures_of(study, study.days)["recorded"]
        yield {
            "Feeder": name,
            "Day": day,
            "Hours used": f"{study.coverage.hours:g}",
            "Error of the loss": f"{found.loss_kwh / truth.loss_kwh - 1:.1%}",
            "Of the energy": f"{found.energy_kwh / truth.energy_kwh - 1:.2%}",
            "Operations": f"{sum(found.operations.values())} of {sum(truth.operations.values())}",
            "Exact": harness.yes_or_no(found.operations == truth.operations),
        }


def write_year(path, layout):
    random = np.random.default_rng(0)
    times = np.datetime64("2025-01-01T00:00:00") + 900 * np.arange(SAMPLES)
    with path.open("w") as file:
        if layout == "wide":
            file.write(",".join(["Time", *(f"Feeder{k}.kV" for k in range(TAGS))]) + "\n")
            for each in times:
                file.write(f"{each},{','.join(f'{v:.3f}' for v in random.random(TAGS) + 0.5)}\n")
            return
        file.write("Tag,Time,Value,Quality\n")
        for k in range(TAGS):  # each sample has a stamp of its own, which is the worst case
            rows = zip((times + k).astype(str), random.random(SAMPLES) + 0.5, strict=True)
            file.writelines(f"Feeder{k}.kV,{when},{value:.4f},Good\n" for when, value in rows)


def read_year(path):
    began_s = time.process_time()
    with path.open() as file:
        sum(1 for _ in csv.reader(file))
    peer_s = time.process_time() - began_s
    sampling = Sampling(read_export(path, POINTS, Dialect()), POINTS)
    assert len(sampling.times_s) == SAMPLES
    own_s = time.process_time() - began_s - peer_s
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return own_s, peer_s, int(peak_kb) / 1024


def year(folder):
    for layout in ("wide", "long"):
        write_year(path := folder / "year.csv", layout)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            own_s, peer_s, peak_mb = fresh.submit(read_year, path).result()
        yield {
            "Layout": layout,
            "File, MB": f"{path.stat().st_size / 1e6:.0f}",
            "Peak memory, MB": f"{peak_mb:.0f}",
            "Time, s": f"{own_s:.0f}",
            "Over a bare csv.reader": f"{own_s / peer_s:.0f}",
        }


def main():
    options = harness.arguments_with_seeds(__doc__, CASES).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        names = [each for each in options.cases if each != "year"]
        runs = (partial(accuracy, name, Path(folder)) for name in names)
        rows = (row for each in runs for row in harness.over_seeds(each, options.seeds))
        harness.print_table("Recorded, against the truth", rows)
        if "year" in options.cases:
            harness.print_table(f"A year of {TAGS} tags", year(Path(folder)))


if __name__ == "__main__":
    main()
