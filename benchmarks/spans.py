"""A study of `town.json` on a 15-minute export: on one process, on two, and on a Dask cluster."""

import json
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import psutil

from benchmarks import exports, harness, sites
from tests.support.cluster import cluster
from tests.support.commands import command_line

CASES = ("one", "two", "dask")
DAYS = ["winter_peak", "sunny", "clouds"]


def write_export(site, days, path):
    """The study's three days under local control, again and again."""
    recorded = exports.record(site, 24 * len(DAYS), seed=103, days=DAYS)
    header, *rows = recorded.rows
    times = (exports.FIRST_DAY + timedelta(minutes=15 * k) for k in range(96 * days))
    recorded.rows = [
        header,
        *([f"{when}Z", *rows[k % len(rows)][1:]] for k, when in enumerate(times)),
    ]
    return recorded.write(path)


def timed_study(*arguments, doomed=None):
    """Its figures, its time, and its largest memory. `doomed` is killed half-way."""
    began_s, peak_mb = time.perf_counter(), 0.0
    line = command_line("vvcsim", "study", *arguments, "--json")
    with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("w+") as progress:
        process = psutil.Popen(line, stdout=output, stderr=progress)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak_mb = max(peak_mb, sum(each.memory_info().rss for each in family) / 1e6)
            if doomed and re.search(r"(?m)^ 5\d%", Path(progress.name).read_text()):
                doomed.kill()
            time.sleep(0.2)
        if process.returncode:
            raise subprocess.SubprocessError(Path(progress.name).read_text())
        output.seek(0)
        return json.load(output), time.perf_counter() - began_s, peak_mb


def rows(options, folder):
    site, first = sites.site("town", folder / "site"), None
    common = (site.path, "--history", write_export(site, options.days, folder / "export.csv"))
    for case in options.cases:
        if case == "dask":
            with cluster(folder / "cluster") as (address, workers):
                found = timed_study(*common, "--scheduler", address, doomed=workers[0])
        else:
            found = timed_study(*common, "--jobs", CASES.index(case) + 1)
        (figures, wall_s, peak_mb), first = found, first or found
        yield {
            "On": "Dask, with one of two workers killed" if case == "dask" else case,
            "Time, s": f"{wall_s:.0f}",
            "Speed over the first": f"{first[1] / wall_s:.2f}",
            "Memory of its processes, MB": f"{peak_mb:.0f}",
            "Same figures": harness.yes_or_no(figures == first[0]),
        }


def main():
    parser = harness.arguments(__doc__, CASES, seeded=False)
    parser.add_argument("--days", type=int, default=6)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        harness.print_table(f"A study of {options.days} days", rows(options, Path(folder)))


if __name__ == "__main__":
    main()
