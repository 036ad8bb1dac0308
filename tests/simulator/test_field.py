import numpy as np
import pytest

from tests.simulator.tools import exact_field, moves, point, reading, write
from vvcd.control.measurements.image import Quality
from vvcd.control.site.points import ANALOGUE
from vvcsim.field import Field
from vvcsim.loop import ClosedLoop
from vvcsim.scenario import INSTANT, Fault, Scenario

T1, POWER = "transformer.t1", "line.north active_power"


def field_at_neutral(example, *faults, **keys):
    field = exact_field(example, **keys)
    field.place({T1: 0, "transformer.regulator": 0})
    for fault in faults:
        field.add_fault(Fault(**fault))
    return field


def test_a_tap_takes_time_for_each_step_and_stops_at_its_end(example):
    field = field_at_neutral(example, tap_step_s=4)
    write(field, f"{T1} command", 99)
    field.advance(9)
    assert moves(field) == [(4, 1, "command"), (8, 2, "command")]
    field.advance(1000)
    assert reading(field, f"{T1} position") == 16


def test_each_pulse_is_one_step_and_clearing_it_is_none(example):
    field = field_at_neutral(example)
    for quantity, value in (("raise", 1), ("raise", 0), ("raise", 1), ("lower", 1)):
        write(field, f"transformer.regulator {quantity}", value)
        field.advance(field.now_s + 10)
    assert [position for _, position, _ in moves(field)] == [1, 2, 1]
    assert len(field.record.writes) == 4


@pytest.mark.parametrize("priority", [None, "active"])
def test_an_inverter_that_is_full_cuts_its_kw_or_with_active_priority_its_kvar(example, priority):
    field = exact_field(example, priority=priority)
    write(field, "pvsystem.farm command", 600)
    assert reading(field, "pvsystem.farm reactive_power") == pytest.approx(600, abs=0.1)
    field.add_fault(Fault(kind="solar_step", value=5.4))
    given = [reading(field, f"pvsystem.farm {each}_power") for each in ("active", "reactive")]
    left = [2160, (2200**2 - 2160**2) ** 0.5] if priority else [(2200**2 - 600**2) ** 0.5, 600]
    assert given == pytest.approx(left, abs=0.1)
    assert field.truth.curtailed_kw == pytest.approx(2160 - left[0], abs=0.1)


def test_a_plant_takes_its_time(example):
    field = exact_field(example, plant_response_s=5)
    write(field, "pvsystem.farm command", 600)
    for now_s, kvar in ((4, 0), (5, 600)):
        field.advance(now_s)
        assert reading(field, "pvsystem.farm reactive_power") == pytest.approx(kvar, abs=0.1)


def test_a_tap_of_opposite_effect_shows_up_and_goes_down(example):
    field = field_at_neutral(example, {"kind": "opposite_effect", "element": T1})
    before_pu = reading(field, "bus.busbar voltage")
    write(field, f"{T1} command", 1)
    field.advance(10)
    assert reading(field, f"{T1} position") == 1
    assert reading(field, "bus.busbar voltage") < before_pu - 0.005


def test_hunting_reverses_until_it_ends(example):
    field = field_at_neutral(
        example, {"kind": "hunting", "element": T1, "value": 10, "duration_s": 50}
    )
    for time_s in range(200):
        field.advance(time_s)
    assert [position for _, position, _ in moves(field)] == [-1, 0, -1, 0]


@pytest.mark.parametrize(
    ("fault", "spoilt", "quality"),
    [
        ({"kind": "meter_zero"}, lambda old, new: 0, Quality.GOOD),
        ({"kind": "meter_reversed"}, lambda old, new: -new, Quality.GOOD),
        ({"kind": "meter_factor", "value": 1000}, lambda old, new: 1000 * new, Quality.GOOD),
        ({"kind": "meter_bias", "value": 7}, lambda old, new: new + 7, Quality.GOOD),
        ({"kind": "meter_nan"}, lambda old, new: np.nan, Quality.GOOD),
        ({"kind": "meter_bad"}, lambda old, new: np.nan, Quality.BAD),
        ({"kind": "meter_stuck"}, lambda old, new: old, Quality.GOOD),
        ({"kind": "meter_old", "value": 900}, lambda old, new: old, Quality.GOOD),
        ({"kind": "meter_overridden"}, lambda old, new: old, Quality.OVERRIDDEN),
    ],
)
def test_faults_of_a_meter_come_and_go(example, fault, spoilt, quality):
    field = exact_field(example, {"kind": "load_step", "value": 1.2, "start_s": 5})
    old, k = reading(field, POWER), point(field, POWER)
    field.add_fault(Fault(**fault, element="LINE.North", quantity="active_power", duration_s=20))
    field.image()
    field.advance(10)
    during = field.image()
    field.advance(20)
    new = reading(field, POWER)
    assert new > 1.1 * old
    assert during.values[k] == pytest.approx(spoilt(old, new), nan_ok=True)
    assert during.quality[k] == during.quality.sum() == quality
    assert during.server_age_s[k] == (910 if fault["kind"] == "meter_old" else 0)


def test_a_fraction_of_the_points_is_lost(example):
    image = exact_field(example, {"kind": "meter_bad", "fraction": 0.5}).image()
    is_analogue = np.array([each.quantity in ANALOGUE for each in example.setup.points])
    assert (image.quality[is_analogue] == Quality.BAD).mean() == pytest.approx(0.5, abs=0.03)
    assert not image.quality[~is_analogue].any()


def test_noise_has_its_stated_size_and_follows_the_seed(example):
    first, same, other = (Field(example, Scenario(seed=seed, **INSTANT)) for seed in (1, 1, 2))
    assert first.image().values.tolist() == same.image().values.tolist()
    assert first.truth.loss_kw != other.truth.loss_kw
    values = np.array([first.image().values for _ in range(500)])
    for name, share in ((POWER, 0.01), ("bus.busbar voltage", 0.002)):
        own = values[:, point(first, name)]
        assert own.std() / own.mean() == pytest.approx(share, rel=0.15)


def test_local_control_takes_over_only_when_a_running_heartbeat_stops(example):
    field = exact_field(example, {"kind": "source_voltage", "value": 0.95}, heartbeat_timeout_s=30)
    for time_s in range(0, 900, 10):
        field.advance(time_s)
        if 200 <= time_s <= 400:
            write(field, "site heartbeat", time_s)
    assert 430 < min(time_s for time_s, _, _ in moves(field)) < 460
    assert {cause for _, _, cause in moves(field)} == {"local"}
    assert reading(field, "bus.busbar voltage") == pytest.approx(121 / 120, abs=0.009)


def test_the_closed_loop_ends_a_true_violation(example):
    sag = Fault(kind="source_voltage", value=0.96)
    loop = ClosedLoop(Field(example, Scenario(days=["steady"], faults=[sag])))
    steps = [loop.step() for _ in range(60)]
    assert steps[0].truth.total_violation_pu > 0
    assert steps[-1].truth.total_violation_pu == 0
    assert {each.cause for each in loop.field.record.operations} == {"command"}
