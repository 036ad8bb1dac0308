"""Studies on exports that the simulator's engines make under local control."""

import json

import pytest

from benchmarks import exports
from tests.control.loops import site
from tests.support.commands import run
from tests.support.feeders import IEEE123, feeder
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.errors import InputError
from vvcd.historian.export import Dialect, read_export
from vvcsim.scenario import Fault, Scenario
from vvcsim.study.figures import as_document
from vvcsim.study.replay import study_history


def recorded_of(chosen, truth, folder):
    export = read_export(truth.write(folder / "export.csv"), chosen.setup.points, Dialect())
    return as_document(study_history(chosen, export, Scenario(), controllers={}))["recorded"]


def test_what_was_recorded_on_ieee_123_is_near_the_truth(tmp_path):
    chosen = load_site(make_site(tmp_path, feeder(IEEE123)))
    truth = exports.record(chosen, 24, days=["winter_peak"])
    found = recorded_of(chosen, truth, tmp_path)
    assert found["loss_kwh"] == pytest.approx(truth.loss_kwh, rel=0.05)
    assert found["energy_kwh"] == pytest.approx(truth.energy_kwh, rel=0.005)
    assert found["operations"] == truth.operations and found["tap_operations"] > 10


def test_a_switching_is_followed(tmp_path):
    opened = Fault(kind="open", element="switch.0", start_s=3000)
    truth = exports.record(site("feeder"), 2, days=["steady"], faults=[opened], max_delay_s=0)
    found = recorded_of(site("feeder"), truth, tmp_path)
    assert found["hours"] == 2 and found["energy_kwh"] == pytest.approx(truth.energy_kwh, rel=0.06)


def test_the_command_sets_it_beside_the_controllers_and_counts_the_gaps(tmp_path):
    chosen = site("unbalanced")
    truth = exports.record(chosen, 2, start_hour=9, days=["winter_peak"])
    truth.rows[3][1:] = ["I/O Timeout"] * (len(truth.rows[0]) - 1)
    del truth.rows[6:8]
    options = ("--history", truth.write(tmp_path / "june.csv"), "--report", tmp_path / "r.html")
    done = run("vvcsim", "study", chosen.path, *options, "--json", "--price-per-mwh", 80)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    recorded, local = figures["recorded"], figures["local"]
    assert (recorded["hours"], recorded["gaps"]) == (1.25, 2) and "2 gaps" in done.stderr
    assert recorded["left_out_hours"] == {"no_data": 0.5, "too_little_data": 0.25}
    assert recorded["energy_kwh"] == pytest.approx(truth.energy_kwh * 1.25 / 2, rel=0.02)
    assert local["energy_kwh"] == pytest.approx(recorded["energy_kwh"], rel=0.01)
    assert figures["vvcd"]["loss_kwh"] < min(local["loss_kwh"], recorded["loss_kwh"])
    page = (tmp_path / "r.html").read_text()
    assert page.index("MWh") < page.index("<table") and "at 80 per MWh" in page


def test_values_in_another_unit_give_no_study(tmp_path):
    truth = exports.record(site("feeder"), 1, days=["steady"])
    for row in truth.rows[1:]:
        row[1:] = [1000 * float(cell) + 7 for cell in row[1:]]
    with pytest.raises(InputError, match=r"gives no estimate at any time .* must be raw"):
        recorded_of(site("feeder"), truth, tmp_path)


def test_readings_that_disagree_for_a_while_still_give_their_energy(tmp_path):
    chosen = site("feeder")
    truth = exports.record(chosen, 5, days=["steady"])
    quantities = {point.node_id: point.quantity for point in chosen.setup.points}
    errors = {"voltage": 0.06, "reactive_power": 0.8, "current": 0.5}
    for row in truth.rows[5:]:
        for k, tag in enumerate(truth.rows[0][1:], 1):
            row[k] = float(row[k]) * (1 + errors.get(quantities[tag], 0) * (-1) ** (k // 2))
    found = recorded_of(chosen, truth, tmp_path)
    assert (found["hours"], found["left_out_hours"]) == (3, {"no_estimate": 2})
    assert found["energy_kwh"] == pytest.approx(truth.energy_kwh * 3 / 5, rel=0.01)
