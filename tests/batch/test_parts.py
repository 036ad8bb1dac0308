"""Parcels, the shelf, spans and the time left."""

import pickle
import shutil

import numpy as np
import pytest

from benchmarks import exports
from tests.support.feeders import IEEE123, feeder
from tests.support.sites import copy_example, make_site
from vvcd.cli.progress import time_left
from vvcd.config.loader import load_site
from vvcd.errors import VvcdError
from vvcd.historian.export import Dialect, read_export
from vvcsim.batch.parcels import Parcel
from vvcsim.batch.shelf import Shelf
from vvcsim.batch.worker import Worker
from vvcsim.field import Field
from vvcsim.scenario import Fault, Scenario
from vvcsim.study import runs
from vvcsim.study.controllers import Local
from vvcsim.study.figures import as_document
from vvcsim.study.replay import HistoryOutline


def scattered_example(folder):
    """Its script names files outside its folder, one by an absolute path."""
    path = copy_example(folder / "site")
    (folder / "shape.csv").write_text("0.5\n1\n")
    (folder / "More Loads.dss").write_text(
        "New Loadshape.day npts=2 mult=(file=shape.csv)\nNew Load.far like=mill bus1=town kw=500"
        " daily=day\n"
    )
    with path.with_name("feeder.dss").open("a") as script:
        script.write(f'\nRedirect "{folder / "More Loads.dss"}"\n')
    return path


@pytest.mark.parametrize("model", ["scattered", IEEE123])
def test_a_parcel_gives_the_same_field_with_none_of_the_users_files(tmp_path, model):
    folder = tmp_path / "user"
    path = scattered_example(folder) if model == "scattered" else make_site(folder, feeder(model))
    (folder / "curves.csv").write_text("time,load\n10:00,0.6\n14:00,0.9\n")
    site, scenario = load_site(path), Scenario(curves=str(folder / "curves.csv"))
    expected, sent = Field(site, scenario).truth, pickle.dumps(Parcel.of(site, scenario))
    shutil.rmtree(folder)
    with pickle.loads(sent).unpacked() as unpacked:
        found = Field(*unpacked).truth
    assert np.array_equal(found.solution.voltages_pu, expected.solution.voltages_pu)


def test_no_span_is_resumed_after_any_file_or_the_seed_has_changed(tmp_path):
    path = scattered_example(tmp_path)
    seen = [Parcel.of(load_site(path), Scenario(seed=seed)).identity() for seed in (1, 0, 0)]
    assert seen.pop() == seen[-1]
    for file, old, new in (
        (tmp_path / "shape.csv", "0.5", "0.6"),
        (tmp_path / "More Loads.dss", "kw=500", "kw=501"),
        (path, "period_s = 5 ", "period_s = 20 "),
    ):
        file.write_text(file.read_text().replace(old, new))
        seen.append(Parcel.of(load_site(path), Scenario()).identity())
    assert len(set(seen)) == len(seen)


def test_the_shelf_gives_nothing_that_is_damaged_or_that_others_could_have_written(tmp_path):
    warnings, folder = [], tmp_path / "shelf"
    shelf = Shelf(folder, warnings.append)
    shelf.put("whole", b"figures")
    shelf.put("cut", b"figures")
    (folder / "cut.span").write_bytes((folder / "cut.span").read_bytes()[:-1])
    assert (shelf.take("whole"), shelf.take("cut"), warnings) == (b"figures", None, [])
    folder.chmod(0o777)
    assert Shelf(folder, warnings.append).take("whole") is None and "starts anew" in warnings[0]


def test_a_span_that_ends_its_worker_each_time_fails_its_site_alone():
    class Crash:
        def __reduce__(self):
            return exec, ("import os; os.abort()",)

    worker = Worker()
    with pytest.raises(VvcdError, match=r"lost 3 times \(Abort"):
        worker.run(pickle.dumps(Crash()), print)
    with pytest.raises(VvcdError, match="the study failed"):
        worker.run(pickle.dumps(None), print)
    worker.close()


def test_spans_of_a_history_count_each_sample_and_each_operation_once(tmp_path):
    site = load_site(copy_example(tmp_path))
    truth = exports.record(site, 14, start_hour=18, days=["winter_peak"])
    export = read_export(truth.write(tmp_path / "export.csv"), site.setup.points, Dialect())
    outline = HistoryOutline(site, export, Scenario(), controllers={})
    found = as_document(outline.run_here(lambda *_: None))["recorded"]
    assert (outline.weights, found["hours"], found["gaps"]) == ([24, 32], 14, 0)
    assert found["operations"] == truth.operations and found["tap_operations"]
    assert found["energy_kwh"] == pytest.approx(truth.energy_kwh, rel=0.01)


def test_spans_of_curves_follow_the_curves_and_the_faults_of_the_whole(tmp_path, monkeypatch):
    site = load_site(copy_example(tmp_path))
    (tmp_path / "long.csv").write_text("time,load\n2026-03-01 06:00,0.3\n2026-03-01 21:00,0.9\n")
    sag = Fault(kind="source_voltage", value=0.5, start_s=26 * 3600, duration_s=600)
    scenario = Scenario(curves=str(tmp_path / "long.csv"), faults=[sag])
    cut = runs.run_study(site, scenario, controllers={"local": Local})
    monkeypatch.setattr(runs, "span_days", lambda _: 7)
    whole = runs.run_study(site, scenario, controllers={"local": Local})
    ours, theirs = (as_document(each)["local"] for each in (cut, whole))
    assert (cut.days[0].step_s, whole.days[0].step_s) == (300, 10)
    assert ours["energy_kwh"] == pytest.approx(theirs["energy_kwh"], rel=0.002)
    assert ours["violation_minutes"] == pytest.approx(theirs["violation_minutes"], abs=1)
    assert cut.days[0].runs["local"].min_voltage_pu.argmin() // 2 == 26 * 6


def test_the_time_left_counts_only_this_runs_work():
    assert time_left(60, 0.1, 0) == "about 9 minutes left"
    assert time_left(60, 0.6, 0.5) == "about 4 minutes left"
    assert time_left(60, 0.5, 0.5) == ""
