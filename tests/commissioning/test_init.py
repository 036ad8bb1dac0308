import csv
import shutil
from dataclasses import replace

import pandapower
import pytest

from tests.config.sites import MODELS, RURAL, TOWN, model
from tests.support import feeders
from tests.support.commands import run
from tests.support.networks import small_feeder
from vvcd.commissioning.new_site import create_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.commissioning.templates import render_points, render_settings
from vvcd.config.document import Document
from vvcd.config.loader import load_site
from vvcd.config.schema import TABLES, SiteSettings
from vvcd.control.site.points import Quantity
from vvcd.control.site.policy import BAND_TABLES
from vvcd.errors import InputError

THREE_BUSES = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0   0 0 1 1 0 11 1 1.05 0.95;
  2 1 1.0 0.4 0 0 1 1 0 11 1 1.05 0.95;
  3 1 1.5 0.6 0 0 1 1 0 11 1 1.05 0.95;
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0];
mpc.branch = [
  1 2 0.05 0.08 0 0 0 0 0 0 1 -360 360;
  2 3 0.10 0.10 0 0 0 0 0 0 1 -360 360;
];
"""


def metered(rows, quantity):
    return {(row.element, row.phase) for row in rows if row.quantity == quantity}


@pytest.mark.parametrize("name", [TOWN, RURAL])
def test_a_new_site_loads_and_controls_every_device(tmp_path, name):
    site = load_site(create_site(MODELS / name, tmp_path / "new site").path)
    assert list(site.setup.controlled) == list(model(name).device_index)
    assert site.warnings == ()
    assert site.settings.control.mode == "advisory"


def test_the_command_proposes_setpoints_if_asked(tmp_path):
    assert run("vvcd", "init", MODELS / RURAL, tmp_path, "--taps", "setpoint").returncode == 0
    site = load_site(tmp_path / "site.toml")
    assert set(site.setup.relays) == {d.name for d in model(RURAL).devices if d.kind == "tap"}
    assert list(site.setup.controlled) == list(model(RURAL).device_index) and not site.warnings


def test_meters_in_a_balanced_network():
    rows = propose_points(model(TOWN))
    flows = {element for element, _ in metered(rows, Quantity.ACTIVE_POWER)}
    assert flows == {"trafo.0", "line.0", "line.4", "sgen.0", "sgen.1"}
    buses = {element for element, _ in metered(rows, Quantity.VOLTAGE)}
    assert buses == {"bus.0", "bus.1", "bus.5", "bus.8"}  # grid, busbar, an end, the solar farm


def test_meters_per_phase():
    rows = propose_points(model(RURAL))
    flows, voltages = metered(rows, Quantity.REACTIVE_POWER), metered(rows, Quantity.VOLTAGE)
    assert {("line.head", 1), ("line.head", 3), ("transformer.reg_b", 0)} <= flows
    assert {("bus.boost", 1), ("bus.boost", 2), ("bus.boost", 3)} <= voltages
    assert not any(element.startswith("load.") for element, _ in flows)


def test_a_large_feeder_gets_few_meters(tmp_path):
    site = create_site(feeders.feeder(feeders.IEEE8500), tmp_path)
    assert len(metered(site.rows, Quantity.COMMAND)) == len(site.network.devices) == 22
    assert len(site.rows) < 200


def test_the_command_on_a_model_without_devices(tmp_path):
    (tmp_path / "three.m").write_text(THREE_BUSES)
    made = run("vvcd", "init", "three.m", "site", cwd=tmp_path)
    assert made.returncode == 0
    assert "nothing to control; declare devices" in made.stderr
    site = tmp_path / "site" / "site.toml"
    assert 'network = "../three.m"' in site.read_text()

    # The example at the end of the file, uncommented, is all that solve needs.
    text, example = site.read_text().split("# To declare a device that the model lacks:\n")
    site.write_text(text + example.replace("# ", ""))
    assert '"settings": {"capacitor.new": 2}' in run("vvcd", "solve", site, "--json").stdout


def test_declared_devices_get_their_points(tmp_path):
    bank = {"kind": "capacitor", "bus": "bus.5", "step_kvar": 200}
    settings = {"control": {"mode": "automatic"}, "devices": {'bank;"1",é': bank}}
    site = load_site(create_site(MODELS / TOWN, tmp_path, settings).path)
    assert 'bank;"1",é' in site.setup.controlled
    assert site.settings.control.mode == "automatic"


@pytest.mark.parametrize("name", ["site.toml", "points.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        create_site(MODELS / TOWN, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_bad_model_leaves_no_folder(tmp_path):
    with pytest.raises(InputError):
        create_site(tmp_path / "missing.json", tmp_path / "site")
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "site").touch()
    with pytest.raises(InputError, match="cannot be written to"):
        create_site(MODELS / TOWN, tmp_path / "site")


def test_the_site_moves_along_with_its_model_and_through_links(tmp_path):
    (tmp_path / "old" / "deep" / "sites").mkdir(parents=True)
    (tmp_path / "old" / "link").symlink_to("deep/sites")
    shutil.copy(MODELS / TOWN, tmp_path / "old")
    create_site(tmp_path / "old" / TOWN, tmp_path / "old" / "link" / "a")
    (tmp_path / "old").rename(tmp_path / "new")
    assert load_site(tmp_path / "new" / "link" / "a").network_path.is_file()


def test_every_key_is_shown_with_a_valid_value():
    required = {"network": "a", "points": "b", "opcua": {"endpoint": "c"}}
    keys = {
        *SiteSettings.model_fields,
        *(k for table in TABLES.values() for k in table.model_fields),
    }
    lines = render_settings(required).splitlines()
    uncommented = [line[2:] if line[2:].split(" = ")[0] in keys else line for line in lines]
    settings = SiteSettings.model_validate(Document("\n".join(uncommented), "").values)
    for name, table in TABLES.items():
        assert getattr(settings, name).model_fields_set == set(table.model_fields) - set(
            BAND_TABLES
        )


def test_labels_stay_text():
    network = replace(model(TOWN), labels={"bus.1": "=1+1", "trafo.0": "T1\nmode = 1"})
    _, row = csv.reader(render_points([PointRow("bus.1", Quantity.VOLTAGE)], network).splitlines())
    assert row[-1] == "'=1+1"
    devices = tuple(replace(device, label="T1\nmode = 1") for device in network.devices)
    required = {"network": "a", "points": "b", "opcua": {"endpoint": "c"}}
    text = render_settings(required, replace(network, devices=devices))
    assert Document(text, "").values == Document(render_settings(required), "").values


def test_it_says_how_many_plants_it_will_not_command(tmp_path):
    net = small_feeder()
    for bus in (3, 4):
        pandapower.create_sgen(net, bus, 0.1)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert (
        "not command 2 plants" in run("vvcd", "init", tmp_path / "net.json", tmp_path / "a").stdout
    )
