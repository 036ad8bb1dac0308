"""Relays in reverse flow, banks after a crash, and the budget against retuned relays."""

from pathlib import Path

import pytest

from benchmarks.campaign.voltages import relays_beyond_pu
from tests.control.loops import report, tuned
from tests.control.plants import run_hours, solar_site
from tests.support.sites import make_site
from vvcd.commissioning.checking import check_files
from vvcd.config.loader import load_site

EXPORTING = (
    "batchedit load..* kw=900\nedit regcontrol.sub cogen=yes revvreg=120 revband=2 revthreshold=20"
)
LATERAL = """new transformer.lane phases=1 buses=[far.1 lane.1] kvs=[7.2 7.2] kvas=[500 500] xhl=0.1
new regcontrol.lane transformer=lane winding=2 vreg=120 band=2 ptratio=60
~ cogen=yes revvreg=122 revband=2 revthreshold=20
new load.lane bus1=lane.1 phases=1 kv=7.2 kw=15 vminpu=0.8
calcvoltagebases"""
BANK = """new capacitor.k bus1=far kv=12.47 kvar={kvar} states=[0]
new capcontrol.k capacitor=k element=line.second terminal=2 type=voltage ptratio=60
~ on=119 off=124"""


def test_in_reverse_flow_a_relay_steps_no_more_than_under_local_control(tmp_path):
    site = solar_site(tmp_path, taps="setpoint", lines=EXPORTING)
    ours = run_hours(site, 1.5, start_hour=11)
    local = run_hours(tuned(site, control={"mode": "advisory", "period_s": 60}), 1.5, start_hour=11)
    assert all(each.truth.drawn_kva(None).real < -100 for each in ours.steps)
    assert ours.tap_operations <= local.tap_operations and not ours.troubles
    assert not [c for each in ours.steps for c in each.decision.commands if "sub" in c.device]
    assert ours.steps[-1].decision.devices[0].reason == "reverse_flow"


def test_a_light_load_with_no_plant_behind_it_is_not_reverse_flow(tmp_path):
    site = solar_site(tmp_path, taps="setpoint", lines=LATERAL)
    hours = run_hours(site, 0.2, start_hour=2)
    reasons = {report(each.decision, "transformer.lane").reason for each in hours.steps}
    assert "at_target" in reasons and "reverse_flow" not in reasons
    assert hours.violation_minutes == 0 and not hours.troubles


def test_the_site_can_give_a_reverse_setpoint(tmp_path):
    table = {"transformer.sub": {"reverse_setpoint_pu": 0.99}}
    site = solar_site(tmp_path, taps="setpoint", lines="batchedit load..* kw=900", devices=table)
    hours = run_hours(site, 0.3, start_hour=12)
    assert hours.steps[-1].truth.voltages_pu["bus.head.1"] == pytest.approx(0.99, abs=0.01)
    assert not hours.troubles and hours.tap_operations == 0


def test_what_is_not_modelled_of_a_relay_is_named(tmp_path):
    site = solar_site(tmp_path, taps="setpoint", lines="edit regcontrol.sub ldc_z=3 vlimit=126")
    assert any("ldc_z and vlimit, which vvcd ignores" in each for each in site.warnings)


def test_after_a_crash_no_bank_switches_against_the_setpoints(tmp_path):
    laws = {
        "loads": {"active_exponent": 1.0},
        "control": {"mode": "automatic", "objective": "energy"},
    }
    site = solar_site(
        tmp_path, (), "setpoint", f"batchedit load..* kw=700\n{BANK.format(kvar=600)}", **laws
    )
    hours = run_hours(site, 0.7, start_hour=1)
    field = hours.loop.field
    tap, bank = (site.setup.network.device_index[n] for n in ("transformer.sub", "capacitor.k"))
    assert field.truth.settings[tap] < hours.steps[0].truth.settings[tap]
    assert field.truth.settings[bank] == 0
    assert field.local.targets(field.truth, field.hour, frozenset({bank})) == {}
    everyone = frozenset(range(len(field.machines)))
    assert relays_beyond_pu(field, field.truth.conditions, field.setpoints_pu, everyone).max() == 0


@pytest.mark.parametrize(("kvar", "is_warned"), [(600, False), (2400, True)])
def test_check_says_when_a_banks_own_control_can_cycle(tmp_path, kvar, is_warned):
    site = solar_site(tmp_path, taps="setpoint", lines=BANK.format(kvar=kvar))
    assert any("so it can cycle" in each for each in check_files(site.path).warnings) == is_warned


@pytest.mark.parametrize(("width_pu", "is_warned"), [(0.1, False), (0.005, True)])
def test_check_says_when_curves_are_too_steep_together(tmp_path, width_pu, is_warned):
    curve = [[1 - width_pu, 0.44], [1 + width_pu, -0.44]]
    site = solar_site(tmp_path, ways=(), generators={"curve": curve})
    assert any("loop gain" in each for each in check_files(site.path).warnings) == is_warned


def test_a_restless_supply_leaves_operations_for_the_large_saving_later(tmp_path):
    """On a feeder where every step earns its price."""
    model = Path(__file__).parents[1] / "support" / "three_regulators.dss"
    control = {"mode": "automatic", "objective": "energy", "period_s": 60}
    site = load_site(make_site(tmp_path, model, {"control": control}))
    dips = [
        {"kind": "source_voltage", "value": 0.99, "start_s": start_s, "duration_s": 900}
        for start_s in range(1800, 16_000, 1800)
    ]
    evening = {"kind": "load_step", "value": 0.6, "start_s": 17_000}
    hours = run_hours(site, 5.2, [*dips, evening], day="steady")
    assert hours.steps[-1].truth.min_voltage_pu < 0.97
    assert min(each.truth.min_voltage_pu for each in hours.steps) > 0.945
