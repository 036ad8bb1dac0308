"""`vvcsim study` on processes and on a cluster, with workers that are lost."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

from benchmarks import exports
from tests.support.cluster import cluster
from tests.support.commands import command_line, run, wait_until
from tests.support.sites import copy_example, write_scenario
from vvcd.config.loader import load_site
from vvcd.historian.export import Dialect, read_export
from vvcsim.scenario import Scenario
from vvcsim.study.figures import as_document
from vvcsim.study.replay import study_history

DAYS = 3


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Three quarters of an hour on each of some days, and so a span for each."""
    folder = tmp_path_factory.mktemp("history")
    path = copy_example(folder)
    path.write_text(path.read_text().replace("period_s = 5 ", "period_s = 120 "))
    site = load_site(path)
    recorded = exports.record(site, 0.75 * DAYS, start_hour=9, days=["winter_peak"])
    for number, row in enumerate(recorded.rows[1:]):
        row[0] = row[0].replace("06-15", f"06-{15 + number // 3}")
    export = recorded.write(folder / "export.csv")
    study = study_history(site, read_export(export, site.setup.points, Dialect()), Scenario())
    assert len(study.days) == DAYS
    return SimpleNamespace(arguments=(path, "--history", export), figures=as_document(study))


@contextmanager
def study(history, folder, *options):
    line = command_line("vvcsim", "study", *history.arguments, "--json", *options)
    environment = os.environ | {"XDG_CACHE_HOME": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def figures_from(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return json.loads(output)


def kept_spans(folder):
    return [each for each in folder.glob("vvcd/studies/*.span") if not each.stem.startswith("tmp")]


def span_workers(process):
    """Its children that run spans."""
    found = []
    for child in psutil.Process(process.pid).children():
        try:
            found += [child] * ("vvcsim.batch.worker" in child.cmdline())
        except psutil.NoSuchProcess:
            continue
    return found


def test_two_processes_give_the_same_figures_though_one_is_killed(history, tmp_path):
    with study(history, tmp_path, "--jobs", 2) as process:
        workers = wait_until(lambda: len(own := span_workers(process)) == 2 and own, "two workers")
        wait_until(lambda: workers[0].cpu_times().user > 0.5, "its work")
        workers[0].kill()
        assert figures_from(process) == history.figures
    assert not workers[1].is_running() and kept_spans(tmp_path) == []


def test_a_cluster_gives_the_same_figures_though_a_worker_is_killed(history, tmp_path):
    with (
        cluster(tmp_path / "cluster") as (address, workers),
        study(history, tmp_path, "--scheduler", address) as process,
    ):
        busy = wait_until(lambda: next(filter(span_workers, workers), None), "a busy worker")
        assert not span_workers(process)
        busy.kill()
        assert figures_from(process) == history.figures


def test_an_interrupted_study_resumes(history, tmp_path):
    with study(history, tmp_path, "--jobs", 1) as process:
        (first, *_) = wait_until(lambda: kept_spans(tmp_path), "a span")
        (worker,) = span_workers(process)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in errors and not worker.is_running()
    assert first.exists()

    with study(history, tmp_path, "--jobs", 1) as process:
        shares = [line.split()[0] for line in process.stderr if "% " in line[:5]]
        assert json.loads(process.stdout.read()) == history.figures
    assert "0%" not in shares and kept_spans(tmp_path) == []


def test_sites_are_ranked_and_one_that_fails_leaves_the_others(tmp_path):
    sites = [copy_example(tmp_path / name) for name in ("loss", "<broken>", "unfit", "energy")]
    for path in sites:
        path.write_text(path.read_text().replace("period_s = 5 ", "period_s = 120 "))
    sites[1].with_name("points.csv").unlink()
    model = sites[2].with_name("feeder.dss")
    model.write_text(model.read_text().replace("bus1=town kw=1800", "bus1=town kw=1800 enabled=no"))
    sites[3].write_text(sites[3].read_text().replace('objective = "loss"', 'objective = "energy"'))
    (tmp_path / "curves.csv").write_text("time,load\n10:00,0.6\n10:10,0.7\n")
    faults = [{"kind": "load_step", "element": "load.town", "value": 1.1}]
    scenario = write_scenario(tmp_path / "short.toml", faults, curves="curves.csv")
    report = tmp_path / "sites.html"
    done = run("vvcsim", "study", *sites, "--scenario", scenario, "--json", "--report", report)
    found = json.loads(done.stdout)["sites"]

    assert done.returncode == 2 and "2 of 4 sites failed" in done.stderr
    assert [each["site"] for each in found] == [str(sites[k]) for k in (3, 0, 1, 2)]
    energy, loss, broken, unfit = found
    for each, key in ((energy, "energy_kwh"), (loss, "loss_kwh")):
        assert each["saved_kwh"] == pytest.approx(each["local"][key] - each["vvcd"][key], abs=0.01)
    assert energy["saved_kwh"] > loss["saved_kwh"] > 0
    assert "points.csv" in broken["error"] and "load.town" in unfit["error"]
    assert "&lt;broken&gt;" in report.read_text() and "<broken>" not in report.read_text()
