"""The daemon's life as a service. Its server never comes up, which must not matter."""

import asyncio
import json
import signal
import socket
import threading
import urllib.request

import pytest

from tests.daemon.processes import running_daemon
from tests.daemon.sites import NETWORK
from tests.scada.tag_server import asynchronous
from tests.support.commands import free_port, run, wait_until
from vvcd.config.loader import load_site
from vvcd.daemon import service
from vvcd.daemon.admin_client import ask
from vvcd.store.database import FILE_NAME

SITE = """
network = "{network}"
points = "points.csv"
state_dir = "{state_dir}"
control = {{ mode = "{mode}", period_s = {period_s} }}
opcua.endpoint = "opc.tcp://127.0.0.1:{server_port}"
http.listen = "127.0.0.1:{http_port}"
"""


class SiteFile:
    def __init__(self, folder):
        (folder / "points.csv").write_text("element,quantity,node_id\nbus.5,voltage,ns=2;i=1\n")
        self.path, self.state_dir = folder / "site.toml", folder / "state"
        self.values = {"state_dir": "state", "mode": "advisory", "period_s": 0.2}
        self.edit(server_port=free_port(), http_port=free_port())

    def edit(self, **changes):
        self.values |= changes
        self.path.write_text(SITE.format(network=NETWORK, **self.values))


@pytest.fixture
def site(tmp_path):
    return SiteFile(tmp_path)


def notifications_until(manager, wanted):
    seen = []
    while wanted not in seen:
        seen += manager.recv(4096).decode().splitlines()
    return seen


def test_systemd_hears_of_each_stage(site):
    site.edit(period_s=600)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(90)
        address = "@" + manager.getsockname()[1:].decode()
        with running_daemon(site.path, NOTIFY_SOCKET=address, WATCHDOG_USEC="180000000") as daemon:
            ready, watchdog = notifications_until(manager, "READY=1")
            assert ready == "READY=1"
            assert int(watchdog.removeprefix("WATCHDOG_USEC=")) > 2 * 600e6
            assert notifications_until(manager, "WATCHDOG=1")[1].startswith("STATUS=no_connection")
            daemon.process.send_signal(signal.SIGHUP)
            assert notifications_until(manager, "READY=1")[0] == "RELOADING=1"
            assert daemon.stop() == 0
            notifications_until(manager, "STOPPING=1")
    assert daemon.lines()[-1]["event"] == "stopped"
    assert [file.name for file in site.state_dir.iterdir()] == [FILE_NAME]


def reload(daemon, outcome):
    before = len(daemon.lines(outcome))
    daemon.process.send_signal(signal.SIGHUP)
    return daemon.wait_for(outcome, after=before)


def test_a_reload_is_whole_or_not_at_all(site):
    with running_daemon(site.path) as daemon, socket.create_server(("127.0.0.1", 0)) as taken:
        first_url = daemon.wait_for("started")["http"]
        site.edit(mode="automatic", server_port=free_port(), http_port=taken.getsockname()[1])
        assert "listen" in reload(daemon, "reload_refused")["message"]
        site.edit(http_port=free_port(), state_dir="elsewhere")
        assert "state_dir: cannot change" in reload(daemon, "reload_refused")["message"]
        daemon.next_cycle()
        with urllib.request.urlopen(f"{first_url}api/status") as response:
            status = json.load(response)
        assert status["mode"] == "advisory"
        assert "reload_refused" in [alarm["reason"] for alarm in status["alarms"]]

        site.edit(state_dir="state", period_s=0.1)
        url = reload(daemon, "reloaded")["http"]
        assert str(site.values["server_port"]) in daemon.next_cycle()["message"]
        with urllib.request.urlopen(f"{url}api/status") as response:
            status = json.load(response)
        assert (status["mode"], status["period_s"]) == ("automatic", 0.1)
        assert "reload_refused" not in [alarm["reason"] for alarm in status["alarms"]]
        with pytest.raises(OSError, match="refused"):
            urllib.request.urlopen(first_url)


@asynchronous
async def test_cycles_go_on_while_a_reload_reads_the_files(site, monkeypatch):
    loading, loaded = threading.Event(), threading.Event()

    def load_slowly(path):
        loading.set()
        loaded.wait(120)
        return load_site(path)

    def watch():
        assert loading.wait(120)
        first = ask(site.state_dir, "status")["cycle"]["number"]
        wait_until(lambda: ask(site.state_dir, "status")["cycle"]["number"] > first + 2, "cycles")

    monkeypatch.setattr(service, "load_site", load_slowly)
    daemon = asyncio.create_task(service.serve(load_site(site.path), lambda: True, lambda: None))
    await asyncio.to_thread(watch)
    signal.raise_signal(signal.SIGTERM)
    await daemon  # nor does the reload hold up a stop
    loaded.set()


def test_a_second_daemon_is_refused_and_operators_reach_the_first(site):
    with running_daemon(site.path) as daemon:
        daemon.wait_for("started")
        second = run("vvcd", "run", site.path)
        assert (second.returncode, "already running" in second.stderr) == (1, True)

        site.edit(mode="half edited")
        assert run("vvcd", "pause", site.path).stdout.startswith("Paused")
        assert ask(site.state_dir, "status")["paused"]
        unknown = run("vvcd", "reset", site.path, "trafo.7")
        assert (unknown.returncode, "not a device" in unknown.stderr) == (2, True)
    resumed = run("vvcd", "resume", site.path).stdout  # after SIGKILL
    assert resumed.startswith("Resumed. The daemon is not running")


def test_a_damaged_database_keeps_the_daemon_from_starting(site):
    site.state_dir.mkdir()
    (site.state_dir / FILE_NAME).write_text("damaged")
    result = run("vvcd", "run", site.path)
    assert (result.returncode, "the database is damaged" in result.stderr) == (1, True)
    assert "Traceback" not in result.stderr
    assert (site.state_dir / FILE_NAME).read_text() == "damaged"


def test_reload_says_whether_the_files_were_taken(site):
    with running_daemon(site.path) as daemon:
        daemon.wait_for("started")
        site.edit(mode="half edited")
        refused = run("vvcd", "reload", site.path)
        assert refused.returncode == 2 and "stays in force: site.toml, line" in refused.stderr
        site.edit(mode="advisory")
        assert run("vvcd", "reload", site.path).stdout == "Reloaded.\n"
        assert ask(site.state_dir, "status")["mode"] == "advisory"
