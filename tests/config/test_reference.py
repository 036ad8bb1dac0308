"""The manual's references and the code stay in step."""

import re
import tomllib

import pytest

from tests.config.reference import BLOCK, PAGE, SECTIONS, refreshed
from tests.config.sites import write_site
from vvcd.config.loader import load_site
from vvcd.config.point_rows import COLUMNS
from vvcd.config.site_file import read_site_file
from vvcd.control.site.points import Quantity

CONFIG = PAGE.read_text(encoding="utf-8")
POINTS = PAGE.with_name("points.md").read_text(encoding="utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_tables_are_those_of_the_schema():
    assert {block[2] for block in BLOCK.finditer(CONFIG)} == set(SECTIONS)
    assert refreshed(CONFIG) == CONFIG, "run python -m tests.config.reference"


@pytest.mark.parametrize("example", examples(CONFIG, "toml")[1:])
def test_the_examples_of_named_tables_are_valid(tmp_path, example):
    settings, written = (
        read_site_file(write_site(tmp_path, example)).settings,
        tomllib.loads(example),
    )
    assert list(settings.devices) == list(written.get("devices", ()))
    assert list(settings.limits.buses) == list(written.get("limits", {}).get("buses", ()))
    assert settings.devices or settings.limits.buses


def test_every_column_and_quantity_has_a_row():
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", POINTS, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == {*COLUMNS, *Quantity, "site"}


def test_the_examples_of_a_point_list_and_of_curves_load(tmp_path):
    points, curves = examples(POINTS, "csv")
    site = write_site(tmp_path, points=points, top='load_curves = "curves.csv"')
    (tmp_path / "curves.csv").write_text(curves)
    site = load_site(site)
    assert (len(site.setup.points), len(site.setup.load_curves.factors)) == (5, 4)
    assert site.warnings == ()
