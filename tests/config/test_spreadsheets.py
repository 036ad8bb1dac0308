"""However a table is saved, it reads as the clean file does, or is refused with a reason."""

from dataclasses import replace
from datetime import datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.config.sites import POINTS, write_site
from vvcd.config.loader import load_site
from vvcd.config.numbers import Numbers
from vvcd.config.spreadsheet import read_sheet
from vvcd.config.times import has_time_heading, read_hours, read_timestamps
from vvcd.errors import InputError

TABLE = [
    ["element", "quantity", "node_id", "terminal", "unit", "scale", "note"],
    ["trafo.0", "position", "ns=2;s=T1.Tap", "", "", "", "Süd"],
    ["trafo.0", "command", "nsu=urn:Scada;s=T1.Set", "", "", "", ""],
    ["line.0", "active_power", "ns=2;i=1001", "2", "MW", "-0.125", ""],
]


def joined(delimiter=",", cell=lambda text: text, table=TABLE):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in table)


def with_decimal_comma(text):
    return text.replace("0.125", "0,125")


CLEAN = joined()
QUOTED = joined(";", lambda text: f'"{text}"')
FORMS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "excel's unicode text": joined("\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "another code page": CLEAN.replace("Süd", "Юг").encode("cp1251"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons, quoted": with_decimal_comma(QUOTED),
    "semicolons, unquoted": with_decimal_comma(joined(";")),
    "sep line": "sep=|\n" + joined("|"),
    "quoted decimal comma": CLEAN.replace("-0.125", '"-0,125"'),
    "title rows": 'Point list; "north", v2\n\nelement count,3\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "comment rows": CLEAN + "# spare,voltage,ns=2;s=X\n,,,,,,checked in May\n",
    "joined lists": CLEAN + "\ufeff" + CLEAN.splitlines()[0],
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "index column": "".join(f"{k or ''},{row}\n" for k, row in enumerate(CLEAN.splitlines())),
    "columns reversed": joined(table=[row[::-1] for row in TABLE]),
    "spaces": joined(",", lambda text: f"  {text}\xa0"),
    "spaces around quotes": joined(",", lambda text: f' "{text}" '),
    "case": joined(",", lambda text: text if "=" in text else text.upper().replace("_", " ")),
    "whole numbers as floats": CLEAN.replace(",2,", ",2.0,"),
    "typeset minus": CLEAN.replace("-0.125", "−1.25E-01"),
    "text formulas": joined("\t", lambda text: f'="{text}"' if "." in text else text),
    "note of two lines": CLEAN.replace("Süd", '"Süd,\nbay 2"'),
}


def points_of(folder, content):
    site = write_site(folder)
    (folder / "points.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_site(site)


@pytest.mark.parametrize("form", FORMS)
def test_a_point_list_reads_as_the_clean_one(tmp_path, form):
    site = points_of(tmp_path, FORMS[form])
    (warning,) = site.warnings  # the clean list has no voltage either
    assert warning.endswith("no voltage is measured, so the daemon will hold; add a voltage meter")
    assert [point.node_id for point in site.setup.points] == [row[2] for row in TABLE[1:]]
    assert site.setup.points[2].from_raw(8) == -1000
    clean = points_of(tmp_path, CLEAN).setup.points
    assert [replace(p, line=0) for p in site.setup.points] == [replace(p, line=0) for p in clean]


def test_accents_survive_a_mac_and_a_row_pasted_from_another_code_page(tmp_path):
    content = CLEAN.replace("T1.Set", "Su\u0308d").encode() + "# geprüft".encode("cp1252")
    assert points_of(tmp_path, content).setup.points[1].node_id == "nsu=urn:Scada;s=Süd"


@pytest.mark.parametrize(
    ("heading", "cell", "percent"),
    [
        ("Deadband Percent", "0.5%", 0.5),
        ("deadband_percent", "0", 0),
        ("deadband_percent", "", None),
        ("Deadband", "n/a", None),
    ],
)
def test_a_deadband_is_read_only_under_its_own_heading(tmp_path, heading, cell, percent):
    rows = POINTS.splitlines()[1:]
    text = "\n".join([f"element,quantity,node_id,{heading}", *rows]) + f",{cell}\n"
    site = load_site(write_site(tmp_path, points=text))
    assert site.setup.points[-1].deadband_percent == percent
    assert not [warning for warning in site.warnings if "eadband" in warning]


def test_lines_are_counted_as_an_editor_does(tmp_path):
    site = points_of(tmp_path, "Title\n\n" + FORMS["note of two lines"])
    assert [point.line for point in site.setup.points] == [4, 6, 7]


def test_a_node_id_that_depends_on_the_code_page_is_pointed_out(tmp_path):
    site = points_of(tmp_path, CLEAN.replace("T1.Tap", "Süd").encode("cp1252"))
    assert site.setup.points[0].node_id == "ns=2;s=Süd"
    assert "line 2: the file is not UTF-8" in site.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04" + bytes(100), "is a workbook"),
        (bytes(range(256)) * 4, "is not a text file"),
        (b"\xef\xbb\xbf" + CLEAN.encode("cp1252"), "line 2: the file starts as UTF-8"),
        (CLEAN.replace("note", "," * 10**4) + "x\n" * 1000, "larger than the limit"),
    ],
    ids=["workbook", "binary", "mixed", "wide"],
)
def test_what_is_not_a_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        points_of(tmp_path, content)


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(QUOTED)), st.integers(0, 9), st.text(';,"\n\t=.#-e1 \0²', max_size=5))
def test_a_damaged_list_loads_or_is_refused_by_name(tmp_path, at, cut, noise):
    for text in (CLEAN, QUOTED):
        try:
            site = points_of(tmp_path, text[:at] + noise + text[at + cut :])
        except InputError as error:
            assert {problem.file for problem in error.problems} == {"points.csv"}
        else:
            assert len(site.setup.points) <= 3


def sheet_of(folder, times, values=None, delimiter=";", heading="time"):
    rows = zip([heading, *times], ["value", *(values or "1" * len(times))], strict=True)
    (folder / "a.csv").write_text(joined(delimiter, lambda text: f'"{text}"', rows))
    return read_sheet(folder / "a.csv", has_time_heading, "a time column")


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["1.250"], [1.25]),
        (";", ["1,250"], [1.25]),
        (";", ["1.250", "0.5"], [1.25, 0.5]),
        (";", ["1.234,5", "1 234,5", "1'234.5", "1.000.000"], [1234.5, 1234.5, 1234.5, 1e6]),
        (",", ["85%", "85 %", "'2", ".5", "1e3"], [0.85, 0.85, 2, 0.5, 1000]),
        (",", ["1,250"], [None]),
        (";", ["1.250"], [None]),
        (";", ["1.250", "0,5"], [None, 0.5]),
        ("\t", ["1,250"], [None]),
        (",", ["nan", "inf", "1e999", "1_0", "1,2,3", "5 kW"], [None] * 6),
    ],
)
def test_numbers(tmp_path, delimiter, cells, values):
    sheet = sheet_of(tmp_path, "0" * len(cells), cells, delimiter)
    numbers = Numbers(sheet, [1])
    assert [numbers.read(row, 1) for row in sheet.rows] == pytest.approx(values)
    assert len(sheet.findings.errors) == values.count(None)


@pytest.mark.parametrize(
    "times",
    [
        ["00:00", "06:30", "13:45"],
        ["0:00:00", "6:30:00", "13:45:00"],
        ["12:00 AM", "6:30 am", "1:45 p.m."],
        ["0", "6,5", "13,75"],
        ["30.12.1899 00:00", "30.12.1899 06:30", "30.12.1899 13:45"],
        ["1/2/2024 0:00", "1/2/2024 6:30", "1/2/2024 13:45"],
    ],
)
def test_times_of_day(tmp_path, times):
    sheet = sheet_of(tmp_path, times)
    assert read_hours(sheet) == [0, 6.5, 13.75]
    assert sheet.findings.warnings == []


@pytest.mark.parametrize(
    "times",
    [
        ["2024-02-01 23:30", "2024-02-02T00:00:00"],
        ["2024/02/01 23:30", "2024/02/01 24:00"],
        ["01.02.2024 23:30", "02.02.2024 00:00"],
        ["01/02/2024 23:30", "02/02/2024 00:00"],
        ["2/1/24 11:30 PM", "2/2/24 12:00 AM"],
        ["1-Feb-2024 23:30", "Feb 2, 2024"],
        ["45323,979166667", "45324"],
        ["2024-02-01T23:30+01:00", "2024-02-01T23:00Z"],
    ],
)
def test_timestamps(tmp_path, times):
    expected = [datetime(2024, 2, 1, 23, 30), datetime(2024, 2, 2)]
    assert read_timestamps(sheet_of(tmp_path, times)) == expected


def test_dates_and_times_in_columns_of_their_own(tmp_path):
    (tmp_path / "a.csv").write_text("Date,Time,load\n13/02/2024,23:30,1\n13/02/2024,24:00,1\n")
    sheet = read_sheet(tmp_path / "a.csv", has_time_heading, "")
    assert read_timestamps(sheet) == [datetime(2024, 2, 13, 23, 30), datetime(2024, 2, 14)]


def test_a_date_that_reads_either_way_is_pointed_out(tmp_path):
    sheet = sheet_of(tmp_path, ["01/02/2024 10:00", "01/02/2024 11:00"])
    read_timestamps(sheet)
    assert "could have the day or the month first" in sheet.findings.warnings[0]


def test_a_date_against_the_order_of_the_others_is_refused(tmp_path):
    sheet = sheet_of(tmp_path, ["13/02/2024 10:00", "02/14/2024 10:00", "soon"])
    assert read_timestamps(sheet) == [datetime(2024, 2, 13, 10), None, None]
    assert [problem.place for problem in sheet.findings.errors] == ["line 3", "line 4"]
