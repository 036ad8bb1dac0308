from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest

from tests.support.sites import SCENARIOS
from vvcd.control.site.points import Point, Quantity
from vvcd.errors import InputError
from vvcsim.field import Field
from vvcsim.profiles import read_curves
from vvcsim.record import RecordFile
from vvcsim.scenario import Fault, FaultKind, Scenario, read_scenario

FILES = sorted(SCENARIOS.glob("*.toml"))
AT_A_PANEL = ("switched_to_auto", "switched_to_manual", "retuned")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_scenario_runs_on_the_example_site(whole_example, path):
    scenario = read_scenario(path)
    if path.stem in AT_A_PANEL:  # the example has no relay that takes these
        rows = {"transformer.regulator": Quantity.MANUAL, "transformer.t1": Quantity.SETPOINT}
        added = (Point(name, quantity, f"ns=2;s={quantity}") for name, quantity in rows.items())
        setup = replace(whole_example.setup, points=(*whole_example.setup.points, *added))
        whole_example = replace(whole_example, setup=setup)
    field = Field(whole_example, scenario)
    field.advance(75)
    assert field.truth.loss_kw > 0
    assert len(field.image().values) == len(whole_example.setup.points)


def test_every_key_and_fault_has_a_file_and_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text()
    kinds = set(get_args(FaultKind))
    assert {fault.kind for path in FILES for fault in read_scenario(path).faults} == kinds
    assert not [
        w for w in (*kinds, *Scenario.model_fields, *Fault.model_fields) if f"`{w}`" not in page
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nsead = 1", "line 2: sead is not a known key; did you mean seed?"),
        ('days = ["suny"]', "did you mean sunny?"),
        ("update_s = 0", "update_s: input should be greater than 0"),
        ("faults = [1]", "fault 1"),
        ('[[faults]]\nkind = "stuk"', "fault 1: kind cannot be 'stuk'; did you mean stuck?"),
        ('[[faults]]\nkind = "slow"', "slow needs a value"),
        ('[[faults]]\nkind = "open"', "open needs an element"),
        ('[[faults]]\nkind = "stuck"\nelement = "transformer.t2"', "did you mean transformer.t1?"),
        ('[[faults]]\nkind = "meter_nan"\nquantity = "volts"', "nothing that meter_nan could"),
        ('curves = "absent.csv"', "absent.csv"),
    ],
)
def test_a_bad_scenario_is_explained(example, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        Field(example, read_scenario(tmp_path / "bad.toml"))
    assert message in str(refusal.value)


def test_curves_come_from_a_spreadsheet_by_kind_and_by_name(example, tmp_path):
    text = "Time;Load;Solar;load.mill\n31.01.2025 06:00;0,5;0;1\n31.01.2025 08:00;1,0;50%;1\n"
    (tmp_path / "curves.csv").write_text(text, encoding="utf-16")
    scenario = Scenario(curves=str(tmp_path / "curves.csv"), start_hour=7, load_error_percent=0)
    drawn_kw = Field(example, scenario).truth.conditions.drawn_kva.real
    drawn_kw = dict(zip(example.setup.network.injectors.names, drawn_kw, strict=True))
    assert [
        drawn_kw[name] for name in ("load.town", "load.mill", "pvsystem.farm")
    ] == pytest.approx([1350, 1200, -500])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n01:00,1\n", "at least two rows"),
        ("time,load\n02:00,1\n01:00,1\n", "line 3: this time is not after"),
        ("time,load\n01:00,850\n02:00,1\n", "850 is not a factor"),
        ("time,wind\n01:00,1\n02:00,1\n", "no column is a curve"),
    ],
)
def test_bad_curves_are_explained(example, tmp_path, text, message):
    (tmp_path / "curves.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curves(tmp_path / "curves.csv", example.setup.network.injectors)


def test_a_record_resumes_after_a_cut_line_and_spares_other_files(tmp_path):
    path = tmp_path / "record.jsonl"
    path.write_text('{"type": "operation", "device": "trafo.0", "to_setting": 3}\n{"type": "oper')
    assert RecordFile(path).positions == RecordFile(path).positions == {"trafo.0": 3}
    path.write_text("my notes\n")
    with pytest.raises(InputError, match="not a record"):
        RecordFile(path)
    assert path.read_text() == "my notes\n"


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("0:00,3.4\n1:00,7.2\n2:00,5", "line 1: load is 3.4 to 7.2, which looks like MW"),
        ("0:00,1\n1:00,1\n2:00,1\n9:00,1", "line 4: a gap of 7.0 hours follows"),
        ("0:00,1\n1:00,0\n2:00,1", "line 3: load is 0 in 1 rows"),
    ],
)
def test_curves_that_mislead_get_a_warning(example, tmp_path, rows, warning):
    (tmp_path / "curves.csv").write_text(f"time,load\n{rows}\n")
    (found,) = read_curves(tmp_path / "curves.csv", example.setup.network.injectors)[1]
    assert warning in found
