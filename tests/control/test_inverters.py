"""Plants as they behave, with local fallback on. OpenDSS decides what each inverter gives."""

from itertools import pairwise

import pytest

from tests.control.loops import with_points
from tests.control.plants import PLANTS, run_hours, solar_site

CURVES = {"generators": {"curve": "ieee1547-b"}}
EVENING = {"day": "winter_peak", "start_hour": 16}  # the voltages are on the curves' slope
OWN_CURVES = [{"kind": "own_curve"}]
# A long way from a supply that no tap regulates, so only kvar can hold the far end down.
WEAK = "batchedit regcontrol..* enabled=no\nbatchedit load..* kw=100\nline.second.length=14"


def test_no_kvar_cost_a_plant_its_kw_as_the_sun_climbs(tmp_path):
    ours = run_hours(solar_site(tmp_path), 2.5, start_hour=10, load_factor=1.5)
    assert max(ours.kvar(PLANTS[1])) > 200
    assert ours.curtailed_kwh < 0.1
    assert not ours.troubles and not ours.violation_minutes


def test_it_notices_a_plant_that_it_is_holding_down(tmp_path):
    cloud = {"kind": "solar_step", "value": 0.4, "duration_s": 900}
    hours = run_hours(solar_site(tmp_path), 0.7, [cloud], start_hour=12, load_factor=1.5)
    true_kw = [each.truth.curtailed_kw for each in hours.steps]
    counted_kw = [
        each.decision.outlook.curtailed_kw for each in hours.steps if each.decision.outlook
    ]
    assert max(true_kw) > 100 and max(counted_kw) == pytest.approx(max(true_kw), rel=0.5)
    assert sum(each > 1 for each in true_kw) <= 12 and true_kw[-1] == 0


@pytest.mark.parametrize("keys", [{}, {"deadband_kvar": 8}], ids=["usual", "wide deadband"])
def test_a_plant_that_gave_kvar_all_night_gets_its_kw_at_sunrise(tmp_path, keys):
    small = "batchedit pvsystem..* kva=60 pmpp=60 kvarmax=60 kvarmaxabs=60"
    site = solar_site(tmp_path, lines=small, generators=keys)
    hours = run_hours(site, 4.5, start_hour=4.4, load_factor=2)
    last = hours.steps[-1].truth
    assert max(hours.kvar(PLANTS[1])) > 45 and last.generated_kw > 60
    assert hours.curtailed_kwh < 1 and last.curtailed_kw < 1


@pytest.mark.parametrize("priority", ["reactive", "active"])
def test_it_curtails_only_as_far_as_a_limit_needs_and_says_so(tmp_path, priority):
    lines = f"{WEAK}\nvsource.source.pu=1.025\n"
    lines += f"batchedit pvsystem..* wattpriority={priority == 'active'}"
    site = solar_site(tmp_path, lines=lines)
    bright = {"kind": "solar_step", "value": 1.045}
    hours = run_hours(site, 0.4, [bright], start_hour=12.3, source_drift_percent=0)
    first, last = hours.steps[0].truth, hours.steps[-1]
    assert first.max_voltage_pu > 1.055
    if priority == "active":
        assert (
            hours.curtailed_kwh == pytest.approx(0, abs=1e-3) and "curtailing" not in hours.alarms
        )
        return
    assert 1.04 < last.truth.max_voltage_pu < 1.05
    assert 1 < last.truth.curtailed_kw < 0.05 * last.truth.generated_kw
    assert "curtailing" in hours.alarms


def test_a_battery_gives_kvar_and_keeps_its_kw(tmp_path):
    battery = "new storage.b bus1=far kv=12.47 kva=500 kwrated=450 kwhrated=9000 kw=450"
    hours = run_hours(solar_site(tmp_path, ways=(), lines=battery), 0.2, **EVENING)
    assert hours.kvar("storage.b")[-1] > 100
    assert max(each.truth.curtailed_kw for each in hours.steps) == 0


@pytest.fixture(scope="module")
def declared(tmp_path_factory):
    return run_hours(solar_site(tmp_path_factory.mktemp("site"), ways=(), **CURVES), 1.5, **EVENING)


@pytest.mark.parametrize("ways", [(), ("command",)], ids=["left alone", "commanded"])
def test_a_curve_that_nobody_declared_is_recognised_and_planned_around(tmp_path, declared, ways):
    hours = run_hours(solar_site(tmp_path, ways), 1.5, OWN_CURVES, load_factor=1.0, **EVENING)
    assert max(hours.kvar(PLANTS[1])) > 30
    assert not hours.troubles and not declared.troubles
    assert hours.tap_operations <= 2 * declared.tap_operations
    assert hours.violation_minutes <= declared.violation_minutes + 1
    found = [each for each in hours.steps[-1].decision.alarms if each.reason == "own_curve"]
    assert any(each.subject == PLANTS[1] and "plans around it" in each.message for each in found)
    assert "own_curve" not in declared.alarms


def test_a_fixed_power_factor_is_taken_for_no_curve(tmp_path):
    site = solar_site(tmp_path, ways=())
    hours = run_hours(site, 0, day="clouds")
    hours.loop.field.machines[-1].hold_ratio(-0.3)
    hours.steps += [hours.loop.step() for _ in range(180)]
    assert min(hours.kvar(PLANTS[1])) < -100 and "own_curve" not in hours.alarms


def test_the_estimate_knows_the_curve_of_a_plant_with_no_meter(tmp_path):
    def error_pu(name, **tables):
        site = solar_site(tmp_path / name, ways=(), lines="regcontrol.sub.vreg=118", **tables)
        site = with_points(
            site,
            lambda p: p.element in (*PLANTS, "bus.mid", "bus.far") and p.quantity != "active_power",
            drop=True,
        )
        exact = {"load_error_percent": 0, "impedance_error_percent": 0, "voltage_noise_percent": 0}
        step = run_hours(site, 1 / 120, OWN_CURVES, **EVENING, **exact).steps[0]
        return abs(step.decision.outlook.present.min_voltage_pu - step.truth.min_voltage_pu)

    assert error_pu("declared", **CURVES) < 0.75 * error_pu("undeclared")


@pytest.mark.parametrize("keys", [{"refresh_s": 90}, {}], ids=["declared", "undeclared"])
def test_a_setpoint_that_reverts_is_kept_up(tmp_path, keys):
    reverts = {"kind": "reverts", "value": 180}
    hours = run_hours(solar_site(tmp_path, generators=keys), 0.8, [reverts], **EVENING)
    kvar = hours.kvar(PLANTS[1])
    assert min(kvar[len(kvar) // 2 if not keys else 8 :]) > 100
    assert not hours.troubles and ("setpoint_reverts" in hours.alarms) == (not keys)


def test_writes_keep_to_their_cap(tmp_path):
    def writes(name, **keys):
        hours = run_hours(solar_site(tmp_path / name, generators=keys), 1, day="clouds")
        assert not hours.troubles
        return len(hours.loop.writes(PLANTS[1]))

    assert 0 < writes("capped", max_writes_per_day=2) <= 2 < writes("free")


def test_an_unsigned_power_factor_turns_round_only_at_unity(tmp_path):
    ways = ("power_factor_command", "excitation", "manual")
    site = solar_site(tmp_path, ways, lines=WEAK.replace("kw=100", "kw=900"))
    rise = {"kind": "source_voltage", "value": 1.048, "start_s": 600}
    hours = run_hours(site, 0.5, [rise], start_hour=9)
    kvar, factors = hours.kvar(PLANTS[1]), hours.loop.written(PLANTS[1], "power_factor_command")
    assert max(kvar) > 50 and min(kvar) < -50 and min(factors) > 0
    assert all(a * b > -1 or min(abs(a), abs(b)) < 45 for a, b in pairwise(kvar))
    assert not hours.troubles and hours.steps[-1].truth.worst_violation_pu == 0


def test_a_curve_is_commanded_by_its_reference_and_goes_on_without_vvcd(tmp_path, declared):
    hours = run_hours(solar_site(tmp_path, ("setpoint",), **CURVES), 1.5, **EVENING)
    references_pu = hours.loop.written(PLANTS[1], "setpoint")
    assert references_pu and all(0.95 <= each <= 1.05 for each in references_pu)
    assert not hours.troubles and hours.loss_kwh < 0.99 * declared.loss_kwh
    field, k = hours.loop.field, len(hours.loop.field.machines) - 1
    before_kvar = field.truth.settings[k]
    hours.loop.strike("source_voltage", value=1.03)
    assert field.truth.settings[k] < before_kvar - 50
    hours.loop.stop()
    assert hours.loop.written(PLANTS[1], "setpoint")[-1] == 1


def test_a_curve_that_is_off_does_not_pass_for_commanded(tmp_path):
    off = {"kind": "stuck", "element": PLANTS[1]}
    hours = run_hours(solar_site(tmp_path, ("setpoint",), **CURVES), 0.6, [off], **EVENING)
    found = {(each.reason, each.subject) for each in hours.steps[-1].decision.alarms}
    assert {("own_curve", PLANTS[1]), ("stuck", PLANTS[1])} & found
    assert not [subject for _, subject in found if subject == PLANTS[0]]
