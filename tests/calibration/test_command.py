"""`vvcd calibrate`, and the way of its corrections into a site."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.true_feeder import Feeder, Truth, record, write_export
from tests.calibration.feeder import HALF_BANK, MASTER, export, rural_site, scaled
from tests.support.commands import run
from vvcd.cli.main import app
from vvcd.config.loader import load_site
from vvcd.daemon.calibrations import last_calibration
from vvcd.daemon.state_store import StateStore
from vvcd.errors import InputError, VvcdError
from vvcd.powerflow.circuit import Circuit
from vvcd.store.database import FILE_NAME, open_for_writing
from vvcd.store.readings import Snapshot, write_snapshot
from vvcd.store.store import open_store
from vvcsim.field import Field
from vvcsim.scenario import Scenario

BANK = "capacitor.mill"


@pytest.fixture
def site(tmp_path):
    return rural_site(tmp_path)


def calibrate(site, history, *options):
    line = ["calibrate", site.path, "--history", history, *options]
    return CliRunner().invoke(app, list(map(str, line)), catch_exceptions=False)


def adopt(site, name="proposed.toml"):
    site.path.write_text(f'corrections = "{name}"\n{site.path.read_text()}')
    return load_site(site.path)


def test_corrections_apply_once_the_site_names_them_and_not_to_another_model(site, tmp_path):
    truth = replace(HALF_BANK, gains=scaled(site, 1.03, "bus.farm", "voltage").gains)
    history, model = export(site, truth), site.network_path.read_text()
    done = run(
        "vvcd",
        "calibrate",
        site.path,
        "--history",
        history,
        "--json",
        "--write",
        tmp_path / "proposed.toml",
    )
    first = json.loads(done.stdout)
    assert done.returncode == 0 and first["verdict"] == "poor" and "100%" in done.stderr
    assert {each["element"] for each in first["findings"]} == {BANK, "bus.farm"}
    assert first["cvr_factor"]["low"] <= first["cvr_factor"]["value"] <= first["cvr_factor"]["high"]
    assert site.network_path.read_text() == model and not load_site(site.path).corrections.banks

    adopted = adopt(site)
    again = json.loads(calibrate(adopted, history, "--json").stdout)
    assert (again["verdict"], again["findings"]) == ("good", [])
    with pytest.raises(InputError, match="would adopt the corrections unread"):
        calibrate(adopted, history, "--write", tmp_path / "proposed.toml")
    with pytest.raises(InputError, match="holds no corrections"):
        calibrate(adopted, history, "--write", site.network_path)

    site.network_path.write_text(model.replace("kvar=600", "kvar=300"))
    with pytest.raises(
        InputError, match=rf"proposed.toml, line \d+: {BANK} has changed: modelled_kvar was 600"
    ):
        load_site(site.path)


CORRECTED = """
[banks."capacitor.mill"]
modelled_kvar = 600.0
factors = [0.5, 0.5, 0.5]

[taps."transformer.reg_b"]
modelled_step_percent = 0.625
step_factor = 2.0
"""


def test_the_corrected_model_and_the_simulator_agree_with_opendss(site, tmp_path):
    (tmp_path / "proposed.toml").write_text(CORRECTED)
    adopted = adopt(site)
    true = Feeder(MASTER, HALF_BANK)
    true.dss("edit capacitor.mill states=[1 1]\nedit transformer.reg_b wdg=2 tap=1.05")
    true.dss("edit transformer.reg_a wdg=2 tap=1\nedit transformer.reg_c wdg=2 tap=1")
    true.solve(has_controls=False)
    true_pu, network = true.voltages_pu(), adopted.setup.network
    positions = dict.fromkeys(network.device_index, 0) | {BANK: 2, "transformer.reg_b": 4}
    flow = Circuit(network).solve(np.array(list(positions.values()), float))
    exact = Scenario(days=["steady"], load_error_percent=0, impedance_error_percent=0)
    field = Field(adopted, exact, positions=positions)
    modelled_pu = dict(zip(network.nodes.names, np.abs(flow.node_voltages), strict=True))
    for node in ("boost.2", "mill.1", "farm.2"):
        assert modelled_pu[f"bus.{node}"] == pytest.approx(true_pu[node], abs=1e-4)
        assert field.truth.voltages_pu[f"bus.{node}"] == pytest.approx(true_pu[node], abs=1e-3)


def test_the_stored_readings_serve_as_an_export_does(site):
    points, values = record(MASTER, site.setup.points, HALF_BANK, days=3, has_clocks=True)
    site.state_dir.mkdir()
    with closing(open_for_writing(site.state_dir / FILE_NAME)) as database, database:
        for k, row in enumerate(values.tolist()):
            node_ids = tuple(each.node_id for each in points)
            write_snapshot(database, Snapshot(900.0 * k, 1.7e9 + 900 * k, node_ids, row))
    said = CliRunner().invoke(app, ["calibrate", str(site.path)], catch_exceptions=False).stdout
    assert f"{BANK} gives 0." in said and "288 samples" in said


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CORRECTED.replace("2.0", "40"), "line 8: .*step_factor"),
        (
            CORRECTED.replace("capacitor.mill", "capacitor.gone"),
            "no capacitor.gone among its banks",
        ),
        (CORRECTED.replace("0.5, 0.5, ", ""), "a factor for each of its 3 phases"),
        ("[cvr_factor]\nvalue = 1\nlow = 0\nhigh = 0.5", "must lie from low to high"),
    ],
)
def test_a_correction_out_of_bounds_is_refused(site, tmp_path, text, said):
    (tmp_path / "proposed.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        adopt(site)


def test_too_little_data_gives_no_verdict(site):
    with pytest.raises(VvcdError, match=r"no verdict: it takes \d+ usable samples"):
        calibrate(site, export(site, days=0.25))


def test_no_stored_readings_give_no_verdict(site):
    done = run("vvcd", "calibrate", site.path)
    assert (done.returncode, done.stdout) == (1, "") and "no readings are stored" in done.stderr


def test_no_steps_give_no_verdict(site):
    still = Truth(["batchedit regcontrol..* enabled=no"])
    with pytest.raises(VvcdError, match="no verdict: no tap or bank makes a step"):
        calibrate(site, export(site, still, days=2, has_clocks=False))


def test_an_export_with_other_tags_gives_no_verdict(site):
    history = export(site, days=1)
    history.write_text(history.read_text().replace(";s=", ";s=north."))
    with pytest.raises(InputError, match="tag"):
        calibrate(site, history)


def test_another_feeder_under_the_same_tags_gives_no_verdict(site, tmp_path):
    points, values = record(MASTER, site.setup.points, days=2, step_s=3300, has_clocks=True)
    for quantity in ("active_power", "reactive_power", "voltage"):
        own = [k for k, each in enumerate(points) if each.quantity == quantity]
        values[:, own] = values[:, own[::-1]] * (1 + 0.7 * (quantity != "voltage"))
    with pytest.raises(InputError, match=r"no verdict: .*of another site"):
        calibrate(site, write_export(tmp_path / "other.csv", points, values, 3300))


def test_the_report_is_one_file_with_plots_in_which_names_stay_text(tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    site = rural_site(tmp_path / markup)
    history = export(site, HALF_BANK, days=3).rename(tmp_path / f"{markup}.csv")
    calibrate(site, history, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<img" not in page and "&lt;img src=x" in page and "<script" not in page
    assert page.count("<svg") >= 2 and f"{BANK} gives" in page


def test_the_daemon_knows_the_last_verdict_and_whether_it_was_of_its_model(site):
    with open_store(site.state_dir):
        pass
    calibrate(site, export(site, HALF_BANK), "--write", site.path.parent / "proposed.toml")
    with open_store(site.state_dir) as store:
        last, adopted = (
            last_calibration(StateStore(store), each.setup.network)
            for each in (load_site(site.path), adopt(site))
        )
    assert (last.verdict, last.findings, last.is_of_this_model) == ("usable", 1, True)
    assert not adopted.is_of_this_model
