"""Point lists as users keep them: workbooks, spare rows, everyday words and the model's names."""

import zipfile
from dataclasses import replace
from datetime import date, time

import pytest

from tests.config.sites import HEADER, POINTS, RURAL, TOWN, model, write_site
from tests.config.workbooks import with_result, write_workbook
from vvcd.commissioning.checking import check_files
from vvcd.commissioning.new_site import create_site
from vvcd.config.loader import load_site
from vvcd.errors import InputError

HEADINGS = ["Element", "Quantity", "Node ID", "Phase", "Scale", "deadband_percent"]


def workbook_site(folder, dress=lambda book: None, **sheets):
    site = write_site(folder)
    site.write_text(site.read_text().replace("points.csv", "points.xlsx"))
    write_workbook(folder / "points.xlsx", dress, **sheets)
    return site


def test_a_workbook_reads_as_it_looks(tmp_path):
    def dress(book):
        book["Old"].sheet_state = "hidden"
        book["Tags"].merge_cells("A4:A5")
        book["Tags"]["F4"].number_format = "0.0%"
        book["Tags"]["F5"].number_format = '0.0"%"'

    rows = [
        ["North substation"],
        [],
        HEADINGS,
        ["line.0", "P", "ns=2;s=P", "", 1.125, 0.005],
        ["", "Q", '="ns=2;s="&B5', 2.0, "0,5", 0.5, "a note with no heading"],
        ["bus.1", "V", "ns=2;s=V", "", '=IF(1,"")'],
    ]
    site = workbook_site(tmp_path, dress, Cover=[["Revision", 3]], Old=[HEADINGS], Tags=rows)
    with_result(tmp_path / "points.xlsx", "C5", "ns=2;s=Q")
    with_result(tmp_path / "points.xlsx", "E6", "")
    points = load_site(site).setup.points
    assert [(p.line, p.element, p.node_id, p.scale, p.deadband_percent) for p in points] == [
        (4, "line.0", "ns=2;s=P", 1.125, 0.5),
        (5, "line.0", "ns=2;s=Q", 0.5, 0.5),
        (6, "bus.1", "ns=2;s=V", 1, None),
    ]


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ("=1/120", 'line 2: scale "=1/120" is not a number'),
        (date(2026, 5, 1), 'scale "2026-05-01 00:00:00" is not a number'),
        ("1.250", "is ambiguous"),
    ],
)
def test_a_cell_that_holds_no_sure_number_is_refused(tmp_path, scale, message):
    rows = [HEADINGS, ["bus.1", "voltage", "i=1", "", scale], ["bus.2", "V", "i=2", "", 0.5]]
    with pytest.raises(InputError, match=message):
        load_site(workbook_site(tmp_path, Tags=rows))


def test_it_must_be_clear_which_sheet_is_meant(tmp_path):
    with pytest.raises(InputError, match='the sheets "A" and "B" all have a table'):
        load_site(workbook_site(tmp_path, A=[HEADINGS], B=[HEADINGS]))
    with pytest.raises(InputError, match="no visible sheet has a header row"):
        load_site(workbook_site(tmp_path, A=[["tag", "text"]]))


def test_a_workbook_that_unpacks_past_the_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr("vvcd.config.spreadsheet._MOST_UNPACKED_MEGABYTES", 1)
    site = workbook_site(tmp_path, Tags=[HEADINGS])
    with zipfile.ZipFile(tmp_path / "points.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2 * 10**6))
    with pytest.raises(InputError, match="unpacks to more than"):
        load_site(site)


def test_load_curves_may_be_a_workbook_too(tmp_path):
    write_workbook(tmp_path / "c.xlsx", Day=[["time", "default"], [time(6, 30), 1.125]])
    curves = load_site(write_site(tmp_path, top='load_curves = "c.xlsx"')).setup.load_curves
    assert (list(curves.hours), list(curves.factors["default"])) == ([6.5], [1.125])


@pytest.mark.parametrize(
    ("row", "quantity", "factor"),
    [
        ("line.0,P,i=1,,,Megawatts", "active_power", 1000),
        ("line.0,MW,i=1", "active_power", 1000),
        ("line.0,q,i=1,,,kVArs", "reactive_power", 1),
        ("line.0,Amps,i=1,,,kA", "current", 1000),
        ("line.0,I,i=1,,,Amps", "current", 1),
        ("bus.1,Volts,i=1", "voltage", 1 / 20000),
        ("bus.1,Volts,i=1,,,kV", "voltage", 1 / 20),
        ("bus.1,V,i=1", "voltage", 1),
        ("bus.1,U,i=1,,,volts", "voltage", 1 / 20000),
    ],
)
def test_everyday_spellings(tmp_path, row, quantity, factor):
    (point,) = load_site(write_site(tmp_path, points=HEADER + row)).setup.points
    assert (point.quantity, point.unit_factor) == (quantity, pytest.approx(factor))


def test_a_quantity_and_a_unit_that_disagree_are_refused(tmp_path):
    with pytest.raises(InputError, match='unit is "kW", but the quantity says MW'):
        load_site(write_site(tmp_path, points=HEADER + "line.0,MW,i=1,,,kW"))


def test_rows_with_no_element_are_counted_and_half_filled_ones_pointed_out(tmp_path):
    spare = ',,ns=2;s=Door,,,°C,"0,5"\n,blocked,ns=2;s=Tagged\nbus.2,voltage,i=2,,,,1.125\n'
    site = load_site(write_site(tmp_path, points=POINTS + spare))
    assert (len(site.setup.points), site.point_list.skipped_rows) == (4, 2)
    assert [warning for warning in site.warnings if "skipped, on line 6;" in warning]


def named(folder, monkeypatch, labels, row, heading="model_name", network=TOWN):
    changed = replace(model(network), labels=model(network).labels | labels)
    monkeypatch.setattr("vvcd.config.loader.read_network", lambda _: changed)
    points = f"element,{heading},quantity,node_id\n{row},voltage,i=1"
    return load_site(write_site(folder, points=points, network=network))


@pytest.mark.parametrize(
    ("label", "cell"),
    [("Mill  Lane\n", "MILL LANE"), ("007", "7"), ("1.10", "1.1"), ("=A+J1", "=A+J1")],
)
def test_a_name_survives_a_spreadsheet(tmp_path, monkeypatch, label, cell):
    site = named(tmp_path, monkeypatch, {"bus.1": label}, f"bus.1,{cell}")
    assert site.point_list.vouched_for == {"bus.1"}


@pytest.mark.parametrize(
    ("labels", "row", "message"),
    [
        ({"bus.1": "a", "bus.2": "A"}, "bus.1,A", 'bus.1 is "a"; that name is on bus.2'),
        ({"bus.1": "1.10", "bus.2": "1.1"}, "bus.1,1.1", "that name is on bus.2"),
        ({}, "bus.44,North 1", "bus.44 is missing; that name is on bus.2:"),
        ({}, "bus.1,North bank", "nothing of its kind has that name"),
    ],
)
def test_another_elements_name_is_refused(tmp_path, monkeypatch, labels, row, message):
    with pytest.raises(InputError, match=message):
        named(tmp_path, monkeypatch, labels, row)


@pytest.mark.parametrize("heading", ["Name", "Model", "Model No"])
def test_a_column_of_a_similar_name_is_still_ignored(tmp_path, monkeypatch, heading):
    assert heading not in str(named(tmp_path, monkeypatch, {}, "bus.1,CL-7", heading).warnings)


def test_in_opendss_the_element_is_its_name(tmp_path, monkeypatch):
    assert named(tmp_path, monkeypatch, {}, "bus.mill.1,Mill", network=RURAL).setup.points
    with pytest.raises(InputError, match='model_name is "farm"'):
        named(tmp_path, monkeypatch, {}, "bus.mill,farm", network=RURAL)


def test_check_warns_of_devices_that_share_a_name(tmp_path, monkeypatch):
    twins = replace(model(TOWN), labels=model(TOWN).labels | {"sgen.1": "South solar farm"})
    for module in ("config.loader", "commissioning.new_site"):
        monkeypatch.setattr(f"vvcd.{module}.read_network", lambda _: twins)
    site = create_site(tmp_path / TOWN, tmp_path).path
    (tmp_path / TOWN).touch()
    (warning,) = check_files(site).warnings
    assert "could renumber sgen.0 unnoticed" in warning
