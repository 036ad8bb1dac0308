"""The study's rival, against a search over a grid that the field itself judges."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcsim.field import Field
from vvcsim.retuning.days import Peaks, tuning_hours
from vvcsim.scenario import Scenario
from vvcsim.study.controllers import Local, Retuned
from vvcsim.study.figures import as_document
from vvcsim.study.runner import Runner, make_field
from vvcsim.study.runs import run_study

MODEL = Path(__file__).parents[1] / "support" / "three_regulators.dss"


def test_no_plain_setpoint_within_the_limits_saves_more(tmp_path):
    site = load_site(make_site(tmp_path, MODEL, {"control": {"objective": "energy"}}))
    scenario = Scenario(days=["winter_peak"])
    study = run_study(site, scenario, controllers={"local": Local, "retuned": Retuned})
    local, retuned = as_document(study).values()
    assert retuned["worst_violation_pu"] < 0.001 and retuned["settings"].keys() == {
        *site.setup.controlled
    }
    assert retuned["imported_kwh"] == retuned["energy_kwh"] < 0.97 * local["energy_kwh"]

    def day(setpoint_pu):
        taps = study.retuning.taps.items()
        taps = {n: replace(each, setpoint_pu=setpoint_pu, ldc_ohm=0j) for n, each in taps}
        make = partial(Retuned, retuning=replace(study.retuning, taps=taps))
        runner = Runner(make(make_field(site, scenario)))
        runner.warm_up(3600, is_first=True)
        runner.run(86_400)
        return runner.result()

    runs = [day(each) for each in (0.98, 0.995, 1.01, 1.025)]
    within = [each.drawn_kw.mean() * 24 for each in runs if each.violation_pu.max() < 0.001]
    assert 0 < len(within) < len(runs) and retuned["energy_kwh"] < min(within)


def test_it_is_tuned_on_no_hour_that_it_is_judged_on(tmp_path):
    scenario = Scenario(days=["winter_peak"])
    world = Field(load_site(make_site(tmp_path, MODEL)), scenario).world
    hours = tuning_hours(world, scenario, Peaks.of_scenario(world, scenario))
    for k, hour in enumerate(hours):
        assert not np.allclose(hour.drawn_kva, world.demand.at(3600 * k)[0], rtol=0.02)
