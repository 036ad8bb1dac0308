"""A study says what its saving rests on."""

import json

import pytest

from benchmarks.true_feeder import Truth
from tests.calibration.feeder import export, rural_site
from vvcd.historian.export import Dialect, read_export
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import CONTROLLERS
from vvcsim.study.figures import as_document, benefit_of
from vvcsim.study.replay import study_history


def test_a_study_warns_where_the_true_loads_take_constant_power(tmp_path):
    control = {"objective": "energy", "period_s": 900}
    site = rural_site(tmp_path, {"loads": {"active_exponent": 1.5}, "control": control})
    read = read_export(export(site, Truth(cvr_factor=0), days=4), site.setup.points, Dialect())
    study = study_history(site, read, Scenario(), controllers={"vvcd": CONTROLLERS["vvcd"]})
    assert any("contradict the study's CVR factor of 1.5" in each for each in study.warnings)
    saving = json.loads(json.dumps(as_document(study)))["vvcd"]["saving"]
    assert saving["cvr_factor"]["origin"] == "active_exponent in site.toml"
    demand_kwh, loss_kwh = saving["saved_demand_kwh"], saving["saved_loss_kwh"]
    assert demand_kwh + loss_kwh == pytest.approx(saving["saved_energy_kwh"])
    # With constant power, nothing is left of the demand's part.
    assert abs(saving["saved_energy_low_kwh"] - loss_kwh) < 0.15 * abs(demand_kwh)
    said = {each.question: each for each in benefit_of(study).answers(None)}
    assert (
        said["CVR factor"].value.startswith("1.5")
        and "the readings give 0.00" in said["CVR factor"].note
    )
