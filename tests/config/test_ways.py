"""The rows and keys of each way of commanding."""

import pytest

from tests.config.sites import RURAL, TOWN, rural_in_opendss, write_site
from vvcd.commissioning.checking import check_files, judge_reports
from vvcd.config.loader import load_site
from vvcd.control.measurements.image import Quality
from vvcd.errors import InputError
from vvcd.scada.inspection import PointReport

HEADER = "element,quantity,node_id,pulse_value,pulse_clear,unit,phase,scale\n"
READ = "bus.1,voltage,ns=2;s=V\ntrafo.0,position,ns=2;s=Tap\nshunt.0,position,ns=2;s=Bank\n"
SETPOINT = "trafo.0,setpoint,ns=2;s=Set"


def load(folder, rows, tables="", network=TOWN, read=READ):
    return load_site(write_site(folder, tables, HEADER + rows + "\n" + read, network))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("shunt.0,close,ns=2;s=A", "line 2: shunt.0 has close, but no trip"),
        ("shunt.0,close,ns=2;s=A\nshunt.0,trip,ns=2;s=A", "or its own pulse_value"),
        ("shunt.0,close,ns=2;s=A,1\nshunt.0,trip,ns=2;s=A,2,no", "the same pulse_clear"),
        ("shunt.0,close,ns=2;s=A,1\nshunt.0,trip,ns=2;s=A,0", "line 3: .* also clears its tag"),
        ("trafo.0,raise,ns=2;s=A,1,never", "pulse_clear cannot be .never.; use yes or no"),
        ("trafo.0,close,ns=2;s=A", "close belongs to a capacitor"),
        (f"{SETPOINT}\ntrafo.0,command,ns=2;s=A", "keep either setpoint, or command"),
        (f"{SETPOINT}\ntrafo.0,manual,ns=2;s=A", "a relay in manual would not follow"),
        ("line.0,manual,ns=2;s=A", "manual belongs to a tap, capacitor or generator"),
        ("sgen.0,excitation,ns=2;s=A", "has no power_factor_command"),
        ("sgen.0,setpoint,ns=2;s=A\nsgen.0,Q,ns=2;s=B", "no falling volt-var curve"),
        ("trafo.0,in_control,ns=2;s=A", "in_control belongs to site"),
        ("sgen.0,power_factor_command,ns=2;s=A\nsgen.0,Q,ns=2;s=B", "a row for its active_power"),
    ],
)
def test_a_way_that_is_not_whole_is_explained(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, rows)


def test_a_relay_with_no_position_needs_a_meter_at_its_bus(tmp_path):
    with pytest.raises(InputError, match=r"its position, or for the voltage of bus\.1"):
        load(tmp_path, SETPOINT, read="bus.5,voltage,ns=2;s=V")
    assert "trafo.0" in load(tmp_path, SETPOINT, read="bus.1,voltage,ns=2;s=V").setup.controlled


def test_pulses_share_a_tag_by_their_values_and_flags_alone_command_nothing(tmp_path):
    rows = "shunt.0,close,ns=2;s=A,TRUE,No\nshunt.0,trip,ns=2;s=A,0,0\ntrafo.0,locked_out,ns=2;s=L"
    setup = load(tmp_path, rows).setup
    assert [(p.raw_pulse, bool(p.pulse_clear)) for p in setup.points[:2]] == [
        (1, False),
        (0, False),
    ]
    assert list(setup.controlled) == ["shunt.0"]


@pytest.mark.parametrize(
    ("cells", "raw"), [("pu,,", 1), ("kV,,", 20), ("V,A,", 11547), ("V,,200", 100), (",,0.01", 100)]
)
def test_a_setpoint_is_in_the_volts_of_the_regulated_side(tmp_path, cells, raw):
    point = load(tmp_path, f"{SETPOINT},,,{cells}").setup.points[0]
    assert point.to_raw(1) == pytest.approx(raw, rel=1e-4)


def test_a_regcontrol_gives_the_defaults_and_the_site_overrides_them(tmp_path):
    tap = "transformer.reg_a"
    rows, table = f"{tap},setpoint,ns=2;s=Set\n{tap},position,ns=2;s=Tap", f'[devices."{tap}"]\n'
    site = load(tmp_path, rows, f"{table}relay_delay_s = 70", RURAL, read="")
    relay, control = site.setup.relays[tap], rural_in_opendss().RegControls
    control.Name("reg_a")
    per_volt = control.PTRatio() / 7199.56
    assert relay.setpoint_pu == pytest.approx(control.ForwardVreg() * per_volt)
    assert (relay.band_pu, relay.delay_s) == (pytest.approx(control.ForwardBand() * per_volt), 70)
    assert not any("guessed" in warning for warning in site.warnings)


def test_guessed_relay_settings_and_a_band_that_hunts_get_warnings(tmp_path):
    warnings = "\n".join(load(tmp_path, SETPOINT, "[taps]\nband_pu = 0.005").warnings)
    assert "relay_delay_s and nominal_setpoint_pu can only be guessed" in warnings
    assert "narrower than its step" in warnings


def test_a_manual_point_with_no_heartbeat_of_its_own_gets_a_warning(tmp_path):
    rows = "site,heartbeat,ns=2;s=H\ntrafo.0,command,ns=2;s=A\ntrafo.0,manual,ns=2;s=M"
    warnings = check_files(load(tmp_path, rows).path).warnings
    assert any("trafo.0 may stay in manual" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("data_type", "value", "message"),
    [("Float", 122.0, "on a 120 V base"), ("Int16", 1.0, "moves by 1"), ("Float", 1.03, "nominal")],
)
def test_check_catches_a_setpoint_in_other_units_or_with_another_nominal(
    tmp_path, data_type, value, message
):
    setup = load(tmp_path, SETPOINT, read="bus.1,voltage,ns=2;s=V").setup
    good = {
        "exists": True,
        "status": "Good",
        "numeric": True,
        "writable": True,
        "quality": Quality.GOOD,
    }
    reports = [
        PointReport(data_type=kind, value=each, **good)
        for kind, each in ((data_type, value), ("Float", 1.0))
    ]
    findings = judge_reports(setup, reports, "points.csv").findings
    assert message in str([*findings.errors, *findings.warnings])
