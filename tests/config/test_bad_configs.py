"""Each file in bad/ replaces one file of a good site. Its `#> ` lines are the whole message."""

from pathlib import Path

import pytest

from tests.config.sites import HEADER, RURAL, TOWN, write_site
from vvcd.config.loader import load_site
from vvcd.errors import InputError

CASES = sorted((Path(__file__).parent / "bad").iterdir())
EXPECTED = "#> "


def message_for(case, folder):
    role = case.name.split(".")[-2]
    top = 'load_curves = "curves.csv"' if role == "curves" else ""
    site = write_site(
        folder, points=HEADER, network=RURAL if "phased" in case.name else TOWN, top=top
    )
    lines = case.read_text(encoding="utf-8").splitlines(keepends=True)
    content = "".join(line for line in lines if not line.startswith(EXPECTED))
    (folder / f"{role}{case.suffix}").write_text(content, encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_site(site)
    return str(refusal.value).replace(str(folder), "FOLDER").splitlines()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_message(case, tmp_path):
    lines = case.read_text(encoding="utf-8").splitlines()
    expected = [line.removeprefix(EXPECTED) for line in lines if line.startswith(EXPECTED)]
    assert message_for(case, tmp_path) == expected


def test_the_problems_of_all_files_come_together(tmp_path):
    points = HEADER + "trafo.7,position,ns=2;s=Tap\n"
    site = write_site(tmp_path, "[taps]\ndwel_s = 1", points, top='load_curves = "curves.csv"')
    (tmp_path / "curves.csv").write_text("time,default\n25:00,1\n")
    with pytest.raises(InputError) as refusal:
        load_site(site)
    places = [(problem.file, problem.place) for problem in refusal.value.problems]
    assert places == [("site.toml", "line 7"), ("points.csv", "line 2"), ("curves.csv", "line 2")]


def test_cells_are_still_checked_when_the_model_is_unreadable(tmp_path):
    site = write_site(tmp_path, points=HEADER + "bus.1,voltge,ns=2;s=V\n")
    (tmp_path / TOWN).unlink()
    with pytest.raises(InputError) as refusal:
        load_site(site)
    assert [problem.file for problem in refusal.value.problems] == ["site.toml", "points.csv"]


def test_the_list_of_problems_ends(tmp_path):
    rows = "".join(f"pump.{k},voltage,ns=2;i={k}\n" for k in range(5000))
    with pytest.raises(InputError, match=r"stopped after 200 problems$"):
        load_site(write_site(tmp_path, points=HEADER + rows))


def test_control_characters_are_spelt_out(tmp_path):
    with pytest.raises(InputError) as refusal:
        load_site(write_site(tmp_path, points=HEADER + "bus\x1b[2j,voltage,ns=2;s=V\n"))
    assert r"bus\x1b[2j is not in" in str(refusal.value)


@pytest.mark.parametrize(("name", "limit"), [("site.toml", 1), ("points.csv", 20)])
def test_a_file_past_the_limit_is_not_read(tmp_path, name, limit):
    site = write_site(tmp_path)
    with (tmp_path / name).open("r+b") as file:
        file.truncate(50 * 10**9)  # sparse; reading it would exhaust memory
    with pytest.raises(InputError, match=f"is 50000.0 MB, and the limit is {limit} MB"):
        load_site(site)
