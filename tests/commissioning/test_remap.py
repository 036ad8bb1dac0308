"""A model that was exported again, with other numbers for the same elements."""

import functools
import os
import re
import signal
from dataclasses import replace

import openpyxl
import pandapower as pp
import pytest
from typer.testing import CliRunner

from tests.commissioning.test_init import THREE_BUSES
from tests.config.sites import MODELS, TOWN
from tests.config.workbooks import with_result, write_workbook
from tests.support.commands import run, wait_until
from tests.support.sites import daemon, make_site
from vvcd.cli.main import app
from vvcd.commissioning.checking import check_files
from vvcd.commissioning.remapping import remap_site
from vvcd.config.loader import load_site
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import ControllerState, DeviceState, Move, Operation, SwitchState
from vvcd.errors import InputError, VvcdError
from vvcd.formats.reading import read_network
from vvcd.store.database import StoreError
from vvcd.store.history import Entry, Kind, Selection, read_history
from vvcd.store.saved import Saved
from vvcd.store.store import open_store

NORTH = DeviceState(operations=(Operation(5, 1),), lockout=Reason.HUNTING)
SOUTH = DeviceState(opened_s=7)
STATE = ControllerState(
    devices={"shunt.0": NORTH, "shunt.1": SOUTH},
    switches={"switch.0": SwitchState(True, 1)},
    moves=(Move("shunt.0", 1, 5, 5),),
)
TABLES = """
# The north bank, "shunt.0" on the drawing, is old.
[devices."SHUNT.0"]  # spare it
max_operations_per_day = 2

[devices]
'shunt.1' = { dwell_s = 77 }
"""
LIST = [
    ["element", "quantity", "node_id", "model_name", "note"],
    ["shunt.0", "position", "ns=2;s=N.Steps", "North bank", "Nörd"],
    ["shunt.0", "command", "ns=2;s=N.Set", "", ""],
    ["shunt.1", "position", "ns=2;s=S.Steps", "South bank", ""],
    ["shunt.1", "command", "ns=2;s=S.Set", "South bank", ""],
    ["bus.1", "voltage", "ns=2;s=V", "Busbar", ""],
]
SWAPPED = {"shunt.0": "South bank", "shunt.1": "North bank"}


@functools.cache
def two_banks():
    net = pp.from_json(MODELS / TOWN)
    pp.create_shunt(net, 7, q_mvar=-0.3, step=0, max_step=2, name="South bank")
    return net


@pytest.fixture(scope="module")
def old_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("old") / "old.json"
    pp.to_json(two_banks(), str(path))
    return path, read_network(path)


@pytest.fixture
def export(old_model, monkeypatch):
    """Changes the names in the site's model. Reading a file for each test would take seconds."""
    path, old = old_model
    models = {path.name: old, "new.json": old}
    for module in ("config.loader", "commissioning.remapping"):
        monkeypatch.setattr(f"vvcd.{module}.read_network", lambda at: models[at.name])
    return lambda labels: models.update({"new.json": replace(old, labels=old.labels | labels)})


def joined(table, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in table)


@pytest.fixture
def site(tmp_path, export):
    (tmp_path / "new.json").touch()
    (tmp_path / "points.csv").write_text(joined(LIST), "utf-8")
    path = tmp_path / "site.toml"
    top = 'network = "new.json"\npoints = "points.csv"\nopcua.endpoint = "opc.tcp://127.0.0.1:1"\n'
    path.write_text(top + TABLES)
    with open_store(tmp_path / "state") as store:
        store.record(
            Saved(STATE), [Entry(5, 5, Kind.COMMAND, "shunt.0", "loss")], learnt="by position"
        )
    export(SWAPPED)
    return path


def stored(site):
    with open_store(site.with_name("state")) as store:
        return store.load().controller


def contents(site):
    return {path.name: path.read_bytes() for path in site.parent.iterdir() if path.is_file()}


def swapped(text):
    return text.replace("t.0", "t.X").replace("t.1", "t.0").replace("t.X", "t.1")


def assert_is_mended(site):
    setup = load_site(site).setup
    assert {p.node_id: p.element for p in setup.points}["ns=2;s=N.Set"] == "shunt.1"
    assert setup.controlled["shunt.1"].policy.max_operations_per_day == 2
    assert setup.controlled["shunt.0"].policy.dwell_s == 77
    assert stored(site).devices == {"shunt.1": NORTH, "shunt.0": SOUTH}


def test_files_state_and_history_follow_the_names(site):
    before = contents(site)
    site.chmod(0o640)
    with pytest.raises(InputError, match=r'line 2: model_name is "North bank".* on shunt\.1'):
        load_site(site)
    remap_site(site)
    assert_is_mended(site)
    assert site.read_text() == (
        before["site.toml"].decode().replace("SHUNT.0", "shunt.1").replace("'shunt.1'", '"shunt.0"')
    )
    assert site.stat().st_mode & 0o777 == 0o640
    state = stored(site)
    assert (state.moves[0].device, state.switches) == ("shunt.1", STATE.switches)
    with open_store(site.with_name("state")) as store:
        assert store.load_learnt() == ""
    history = read_history(site.with_name("state"), Selection("shunt.1"))
    assert [entry.reason for entry in history] == ["loss", "remap"]
    after = contents(site)
    assert after.keys() - before.keys() == {"site.toml.1.bak", "points.csv.1.bak"}
    assert after["points.csv.1.bak"] == before["points.csv"]
    remap_site(site)
    assert contents(site) == after


def test_files_put_back_are_mended_without_swapping_the_state_back(site):
    for changed, copy in remap_site(site).copies:
        copy.replace(changed)
    remap_site(site)
    assert_is_mended(site)


@pytest.mark.parametrize(
    ("encoding", "form"),
    [
        ("utf-8-sig", lambda table: joined(table).replace("\n", "\r\n")),
        ("utf-16", lambda table: joined(table, "\t")),
        ("cp1252", lambda table: "Süd\n\n" + joined([row[::-1] for row in table], ";") + "# end"),
        ("utf-8", lambda table: joined(table).replace("Nörd", ' "two,\n""lines"""')),
    ],
)
def test_only_the_cells_that_change_are_touched(site, encoding, form):
    points = site.with_name("points.csv")
    points.write_bytes(form(LIST).encode(encoding))
    remap_site(site)
    mended = [[swapped(cell) for cell in row] for row in LIST]
    mended[2][3] = "North bank"
    assert points.read_bytes() == form(mended).encode(encoding)


def test_a_workbook_keeps_its_formulas_their_results_and_other_sheets(site):
    points = site.with_name("points.xlsx")
    site.write_text(site.read_text().replace("points.csv", points.name))
    write_workbook(points, Notes=[["mine"]], Points=[*LIST[:-1], ["bus.1", "V", '="i="&7']])
    with_result(points, "C6", "i=7")
    remap_site(site)
    assert_is_mended(site)
    book = openpyxl.load_workbook(points)
    assert [cell.value for cell in book["Points"][6]] == ["bus.1", "V", '="i="&7', "Busbar", None]
    assert book["Notes"]["A1"].value == "mine"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["bus.2", "V", "i=2", "my note"], "cell D4 has no heading"),
        (['="bus.2"', "V", "i=2"], "cell A4 has to change, but it is a formula"),
    ],
)
def test_no_note_or_formula_in_a_workbook_is_overwritten(site, old_model, export, row, message):
    write_workbook(site.with_name("points.csv"), Points=[*(each[:3] for each in LIST[:3]), row])
    export({"bus.2": "North 2", "bus.3": "North 1"})
    with pytest.raises(InputError, match=message):
        remap_site(site, old_model[0])


def test_a_bank_with_a_new_name_is_found_by_that(site, old_model, export):
    site.with_name("points.csv").write_text(joined(LIST).replace("North bank", "C1"), "utf-8")
    export(SWAPPED | {"shunt.1": "C1"})
    remap_site(site, old_model[0])
    assert_is_mended(site)


def test_it_says_so_if_the_state_is_elsewhere(site):
    site.with_name("state").rename(site.with_name("elsewhere"))
    assert "no daemon has run with" in str(remap_site(site).warnings)


def test_the_old_model_tells_what_has_no_model_name(site, old_model, export):
    site.with_name("points.csv").write_text(joined([row[:3] for row in LIST], ";"))
    site.with_name("curves.csv").write_text("time,load.0,default\n00:00,1,1\n")
    bank = '"shunt.9" = {kind = "capacitor", bus = "bus.3", step_kvar = 50}\n'
    site.write_text(f'load_curves = "curves.csv"\n{site.read_text()}{bank}')
    assert "could renumber shunt.0 and shunt.1 unnoticed" in str(check_files(site).warnings)
    others = {"bus.3": "North 3", "bus.4": "North 2", "load.0": "North 2", "load.1": "North 1"}
    export(SWAPPED | others)
    remap_site(site, old_model[0])
    assert_is_mended(site)
    mended = check_files(site)
    assert "unnoticed" not in str(mended.warnings)
    assert mended.settings.devices["shunt.9"].bus == "bus.4"
    assert list(mended.setup.load_curves.factors) == ["load.1", "default"]
    with pytest.raises(InputError, match="remapped to this export already"):
        remap_site(site, old_model[0])


def test_the_state_of_a_device_that_is_gone_passes_to_no_other(site, export):
    site.write_text(site.read_text().replace("'shunt.1' = { dwell_s = 77 }", ""))
    site.with_name("points.csv").write_text(joined(LIST[:3]))
    export({"shunt.0": "A new bank", "shunt.1": "North bank"})
    remap_site(site)
    assert stored(site).devices == {"shunt.1": NORTH, "former.shunt.1": SOUTH}


@pytest.mark.parametrize(
    ("labels", "row", "message"),
    [
        ({"shunt.0": "East"}, "", 'shunt.1 was "South bank", and no shunt has that name'),
        ({"bus.1": "X", "bus.2": "Busbar", "bus.3": "Busbar"}, "", "bus.2 and bus.3 all have"),
        ({"bus.1": "X", "bus.2": "Busbar"}, "bus.5,voltage,i=1", "which bus.5 was; give the earl"),
        ({}, "shunt.0,remote,i=1,South bank", 'shunt.0 is "South bank" here, and "North bank"'),
        ({}, "bus.2,voltage,i=1,Busbar", "bus.1 and bus.2 would both become bus.1"),
        ({"bus.5": "Юг"}, "bus.5,voltage,i=1", "cannot be changed safely"),
    ],
)
def test_it_changes_nothing_where_it_would_have_to_guess(site, export, labels, row, message):
    site.with_name("points.csv").write_text(joined(LIST) + row, "cp1252")
    export(SWAPPED | labels)
    before = contents(site)
    with pytest.raises(InputError, match=message):
        remap_site(site)
    assert (contents(site), stored(site).devices) == (before, STATE.devices)


@pytest.mark.parametrize("syncs", range(10))
def test_after_an_interruption_no_daemon_starts_until_it_is_finished(site, monkeypatch, syncs):
    before, allowed = contents(site), iter(range(syncs))

    def sync(descriptor):
        if next(allowed, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "fsync", sync)
        remap_site(site)
    if syncs < 4:  # the two drafts
        assert stored(site).devices == STATE.devices
        assert before.items() <= contents(site).items()
    else:
        with pytest.raises(StoreError, match="interrupted"):
            stored(site)
    remap_site(site)
    assert_is_mended(site)
    assert {*before.values()} <= {*contents(site).values()}
    assert not list(site.parent.glob(".*"))


def test_a_daemon_refuses_swapped_buses_at_a_reload_and_at_its_start(tmp_path):
    case = tmp_path / "named.m"
    names = "mpc.bus_name = {'Grid'; 'Mill'; 'Farm'};\n"
    case.write_text(THREE_BUSES + names)
    site = make_site(tmp_path, case)
    with daemon(site) as running:
        running.wait_for('"started"')
        case.write_text(THREE_BUSES + names.replace("'Mill'; 'Farm'", "'Farm'; 'Mill'"))
        running.process.send_signal(signal.SIGHUP)
        (refusal,) = wait_until(lambda: running.events("reload_refused"), "the refusal")
        assert 'model_name is "Farm"' in refusal["message"]
        with pytest.raises(VvcdError, match="is running"):
            remap_site(site)
    start = run("vvcd", "run", site, timeout_s=60)
    assert (start.returncode, 'model_name is "Farm"' in start.stderr) == (2, True)
    assert re.search(r"bus\.3 +bus\.2 +Farm", CliRunner().invoke(app, ["remap", str(site)]).stdout)
    assert "bus.2" in load_site(site).point_list.vouched_for
