"""What the simulated gateway does to readings."""

import numpy as np
import pytest

from tests.simulator.tools import exact_field, point, reading, write
from vvcd.control.measurements.image import Quality
from vvcd.control.site.points import ANALOGUE, WRITTEN
from vvcsim.field import Field
from vvcsim.scenario import Scenario

VOLTAGE, POSITION = "bus.busbar voltage", "transformer.t1 position"


def image_at(field, time_s):
    field.advance(time_s)
    return field.image()


def test_a_position_comes_at_once_and_a_voltage_after_its_delay(example):
    field = exact_field(example, min_delay_s=40, max_delay_s=40)
    was, position = reading(field, VOLTAGE), reading(field, POSITION)
    write(field, "transformer.t1 command", position + 1)
    k = point(field, VOLTAGE)
    early, late = image_at(field, 42), image_at(field, 44)  # the step takes 3 s
    assert early.values[point(field, POSITION)] == position + 1
    assert early.values[k] == was
    assert late.values[k] == pytest.approx(field.truth.voltages_pu["bus.busbar.1"], abs=1e-3)
    assert late.values[k] > was + 0.004


def test_a_late_reading_shows_a_state_that_came_and_went_between_two_reads(example):
    sag = {"kind": "source_voltage", "value": 0.9, "start_s": 10, "duration_s": 10}
    field = exact_field(example, sag, {"kind": "meter_late", "value": 45, "quantity": "voltage"})
    was = reading(field, VOLTAGE)
    for time_s in (10, 20):
        field.advance(time_s)
    found = [image_at(field, time_s).values[point(field, VOLTAGE)] for time_s in (50, 60, 70)]
    assert found == pytest.approx([was, 0.9 * was, was], abs=0.01)


@pytest.mark.parametrize(
    ("keys", "ages_s"),
    [
        ({"timestamps": "sampled"}, [130, 0]),
        ({"timestamps": "sampled", "clock_offset_s": 3600}, [-3470, 0]),
        ({"timestamps": "arrived"}, [100, 0]),
        ({"timestamps": "read"}, [0, 0]),
        ({"timestamps": "none"}, [np.nan, np.nan]),
    ],
)
def test_a_value_rests_inside_its_deadband(example, keys, ages_s):
    drifts = [{"kind": "source_voltage", "value": 1.003, "start_s": t} for t in (10, 110)]
    field = exact_field(
        example, *drifts, voltage_deadband_percent=0.5, min_delay_s=30, max_delay_s=30, **keys
    )
    was, k = reading(field, VOLTAGE), point(field, VOLTAGE)
    field.advance(10)
    quiet = image_at(field, 100)
    assert quiet.values[k] == was
    np.testing.assert_equal([quiet.source_age_s[k], quiet.server_age_s[k]], ages_s)
    field.advance(110)
    assert image_at(field, 150).values[k] == pytest.approx(1.006 * was, abs=1e-3)


def test_a_glitch_is_one_good_zero(example):
    field = exact_field(example, {"kind": "glitch", "start_s": 1})
    is_read = np.array([each.quantity not in WRITTEN for each in example.setup.points])
    before, during = field.image(), image_at(field, 1)
    after = image_at(field, 1 + example.setup.control.period_s)
    raws = np.array([each.to_raw(during.values[k]) for k, each in enumerate(example.setup.points)])
    assert not raws[is_read].any() and (during.quality == Quality.GOOD).all()
    assert after.values.tolist() == before.values.tolist()


def test_the_default_field_has_delays_deadbands_and_rare_glitches(example):
    field = Field(example, Scenario(days=["steady"], glitches_per_day=200))
    period_s = example.setup.control.period_s
    images = [image_at(field, cycle * period_s) for cycle in range(200)]
    is_analogue = np.array([each.quantity in ANALOGUE for each in example.setup.points])
    delays_s = np.min([each.source_age_s[is_analogue] for each in images], axis=0)
    assert period_s / 6 <= delays_s.min() < period_s < delays_s.max() <= 2 * period_s
    voltages = np.array([each.values[point(field, VOLTAGE)] for each in images])
    changes = np.abs(np.diff(voltages))
    assert (changes == 0).mean() > 0.5 and changes[changes > 0].min() > 0.005 * 0.95
    zeros = np.mean([each.values[is_analogue] == 0 for each in images])
    assert zeros > 100 * period_s / 86_400
