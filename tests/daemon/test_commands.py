import csv
import io
import json
import time
from datetime import datetime

import pytest
from typer.testing import CliRunner

from vvcd.cli.main import app
from vvcd.cli.moments import parse_span
from vvcd.config.site_file import read_site_file
from vvcd.control.state.durable import ControllerState, DeviceState
from vvcd.errors import InputError
from vvcd.scada.credentials import load_credentials
from vvcd.store.history import Entry, Kind
from vvcd.store.saved import Saved
from vvcd.store.store import open_store

SITE = """
network = "feeder.json"
points = "points.csv"
[opcua]
endpoint = "opc.tcp://127.0.0.1:4840"
"""
SECURITY = """
security = "Basic256Sha256"
certificate = "pki/client.der"
private_key = "pki/client.key"
trust_store = "pki"
"""
MARCH_1_S = 1_772_323_200.0


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    entries = [
        Entry(
            MARCH_1_S, 0, Kind.COMMAND, "trafo.0", "saving", "", 0, -1, 2, "accepted", "done", -1
        ),
        Entry(MARCH_1_S + 86_400, 1, Kind.ADVICE, "=1+1", "saving", "", 0, 412.5, 3.5),
        Entry(time.time(), 2, Kind.EVENT, "[red]x", "local", "\x1b[2J a;@SUM(1)"),
    ]
    with open_store(tmp_path / "state") as store:
        store.record(Saved(), entries)
    return tmp_path / "site.toml"


def output(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_table_shows_outcomes_advice_and_gain_and_keeps_text_as_text(site):
    command, advice, event = (" ".join(r.split()) for r in output("history", site).splitlines()[2:])
    assert command.endswith("command trafo.0 0 to -1 saving done, read -1 the plan gains 2.0 kW")
    assert advice.endswith(
        "advice =1+1 0 to 412.5 saving advisory: not written the plan gains 3.5 kW"
    )
    assert event.endswith(r"event [red]x local \x1b[2J a;@SUM(1)")


def test_json_has_every_field(site):
    assert json.loads(output("history", site, "--json"))[0] == {
        "time": "2026-03-01T00:00:00.000+00:00",
        "kind": "command",
        "device": "trafo.0",
        "from_setting": 0,
        "to_setting": -1,
        "reason": "saving",
        "result": "accepted",
        "outcome": "done",
        "read_back": -1,
        "expected_gain_kw": 2,
        "message": "",
    }


def test_csv_holds_no_formula_but_keeps_negative_numbers(site):
    command, advice, event = csv.DictReader(io.StringIO(output("history", site, "--csv")))
    assert float(command["to_setting"]) == -1
    assert advice["device"] == "'=1+1"
    assert event["message"] == r"\x1b[2J a;'@SUM(1)"


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        (["--device", "TRAFO.0"], ["command"]),
        (["--device", "trafo.9"], []),
        (["--since", "2026-03-01T12:00Z", "--until", "2026-03-03"], ["advice"]),
        (["--since", "2h"], ["event"]),
        (["--limit", "2"], ["advice", "event"]),
    ],
)
def test_the_history_by_device_and_time(site, options, kinds):
    assert [e["kind"] for e in json.loads(output("history", site, "--json", *options))] == kinds


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--since", "lately"], "--since: 'lately' is not a time"), (["--json", "--csv"], "exclude")],
)
def test_a_bad_option_is_explained(site, options, message):
    with pytest.raises(InputError, match=message):
        output("history", site, *options)


def test_certificate_makes_what_the_site_names_once(site):
    with pytest.raises(InputError, match="no certificate is named"):
        output("certificate", site)
    site.write_text(SITE + SECURITY)
    assert "Thumbprint" in output("certificate", site)
    identity = load_credentials(read_site_file(site).connection).identity
    assert identity.application_uri.endswith(f":vvcd:{site.parent.name}")
    with pytest.raises(InputError, match="nothing is overwritten"):
        output("certificate", site)


def test_one_device_is_paused_and_resumed_by_itself(site):
    with open_store(site.with_name("state")) as store:
        store.record(Saved(ControllerState(devices={"trafo.0": DeviceState()})))
    assert "trafo.0 is paused" in output("pause", site, "Trafo.0")
    assert "Still paused: trafo.0" in output("resume", site)
    with open_store(site.with_name("state")) as store:
        state = store.load().controller
    assert state.is_paused("trafo.0") and not state.paused
    assert output("resume", site, "trafo.0").startswith("Resumed. The daemon")
    with pytest.raises(InputError, match="did you mean"):
        output("pause", site, "trafo.7")


@pytest.mark.parametrize(
    ("since", "until", "expected"),
    [
        ("02:55", "3:20", ("03-02 02:55", "03-02 03:20")),
        ("23:50", "00:10", ("03-01 23:50", "03-02 00:10")),
        ("Yesterday", "today", ("03-01 00:00", "03-02 00:00")),
        ("yesterday 02:55", "2h", ("03-01 02:55", "03-02 01:12")),
    ],
)
def test_times_as_an_operator_types_them(since, until, expected):
    span_s = parse_span(since, until, now=datetime(2026, 3, 2, 3, 12))
    assert tuple(f"{datetime.fromtimestamp(each):%m-%d %H:%M}" for each in span_s) == expected
