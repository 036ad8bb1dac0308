"""The keys and rows of the reactive band, the requests and the slow meters."""

import json

import pytest

from tests.config.sites import POINTS, write_site
from tests.support.commands import run
from vvcd.config.loader import load_site
from vvcd.errors import InputError
from vvcd.network.exchange import ExchangeBand

HEADER = "element,quantity,node_id,unit,interval_s\n"


def load(folder, rows="", limits="", header=HEADER):
    return load_site(write_site(folder, f"[limits]\n{limits}", f"{header}bus.1,V,s=V,,\n{rows}"))


@pytest.mark.parametrize(
    ("rows", "limits", "message"),
    [
        ("", "source_min_kvar = 5\nsource_max_kvar = -5", "line 7: source_min_kvar 5 is above"),
        ("", 'source = "ext_grid.3"', "not a source of the model; it has ext_grid.0"),
        ("", "source_min_power_factor = 95", "source_min_power_factor"),
        ("trafo.0,reduction,s=A", "", "line 3: .* reduction belongs to site"),
        ("bus.1,reactive_target,s=A", "", "belongs to a source, or to site"),
        ("site,reduction,s=A,kV", "", "use %"),
        ("load.0,P,s=A,,900", "", "only a voltage can come from a slow meter"),
        ("bus.2,V,s=A,,900000", "", "interval_s must be from 1 to 3600 seconds"),
    ],
)
def test_what_is_wrong_is_explained(tmp_path, rows, limits, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, rows, limits)


def test_requests_have_units_and_a_target_alone_makes_a_band(tmp_path):
    rows = "site,reduction,s=A,%\nExt_Grid.0,Reactive Target,s=B,Mvar\nbus.2,V,s=C,,900"
    setup = load(tmp_path, rows).setup
    assert [(p.from_raw(2), p.interval_s) for p in setup.points[1:]] == [
        (2, None),
        (2000, None),
        (2, 900),
    ]
    assert setup.network.exchange == ExchangeBand("ext_grid.0")


@pytest.mark.parametrize("heading", ["Interval", "Interval (s)", "Intervals"])
def test_a_column_of_scan_rates_keeps_its_meaning(tmp_path, heading):
    site = load(tmp_path, "load.0,P,s=A,,5", header=HEADER.replace("interval_s", heading))
    assert not any(point.interval_s for point in site.setup.points)


def test_solve_keeps_the_sites_band(tmp_path):
    def drawn_kvar(limits):
        found = run("vvcd", "solve", write_site(tmp_path, limits, POINTS), "--json")
        return json.loads(found.stdout)["after"]["source_kvar"]

    least_kvar = round(drawn_kvar("")) + 200
    assert drawn_kvar(f"[limits]\nsource_min_kvar = {least_kvar}") >= least_kvar
