import json
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from io import BytesIO
from pathlib import Path
from random import Random

import pytest

from tests.control.loops import Loop
from tests.control.loops import site as loop_site
from tests.daemon.processes import running_daemon
from tests.daemon.sites import BANK, TAP, quick_site
from tests.store.test_store import ENTRIES, SAVED, execute
from tests.support.commands import run
from tests.support.sites import copy_example, simulator
from vvcd.backup import archive
from vvcd.backup.restoring import restore
from vvcd.backup.saving import back_up
from vvcd.config.loader import load_site
from vvcd.daemon.admin_client import ask
from vvcd.errors import InputError
from vvcd.store.history import Selection, read_history
from vvcd.store.lock import LockedError
from vvcd.store.saved import Saved
from vvcd.store.store import open_store

ROOT = Path(__file__).parents[2]


def files_in(folder):
    return {each: each.read_bytes() for each in folder.rglob("*") if each.is_file()}


@pytest.fixture
def saved(tmp_path):
    site = copy_example(tmp_path / "north")
    with open_store(site.with_name("state")) as store:
        store.record(SAVED, ENTRIES)
    back_up(site, tmp_path / "north.zip", with_secrets=False)
    return tmp_path / "north.zip"


def test_a_backup_of_a_busy_daemon_restores_its_history_pauses_and_lock_outs(tmp_path):
    site = quick_site(tmp_path / "old", generators={"deadband_kvar": 0})
    backup, state = tmp_path / "site.zip", site.with_name("state")
    with simulator(site, [{"kind": "wrong_direction", "element": TAP}]):
        with running_daemon(site) as daemon:
            daemon.wait_for("alarm", lambda line: line["reason"] == "wrong_direction")
            ask(state, "pause_device", device=BANK, text="a blown fuse")
            before = read_history(state, Selection())
            line = [sys.executable, "-m", "vvcd", "backup", site, backup]
            with subprocess.Popen(line) as backing_up:
                while backing_up.poll() is None:  # each is a commit
                    ask(state, "reset", device="site")
            assert backing_up.returncode == 0
        after = read_history(state, Selection())
        shutil.rmtree(state)
        result = run("vvcd", "restore", backup, tmp_path / "new")
        assert f"Paused: {BANK}.\nLocked out: {TAP}." in result.stdout, result.stderr
        *kept, last = read_history(tmp_path / "new" / "state", Selection())
        assert len(before) < len(kept) < len(after) and last.reason == "restore"
        assert [each.clock_s for each in kept] == [each.clock_s for each in after[: len(kept)]]
        with running_daemon(tmp_path / "new" / "site.toml") as daemon:
            daemon.wait_for("cycle", lambda cycle: cycle["state"] == "regulating")
            devices = {d["name"]: d for d in ask(tmp_path / "new" / "state", "status")["devices"]}
    assert devices[TAP]["locked_out"] and devices[BANK]["pause"]["reason"] == "a blown fuse"


def test_any_damage_is_refused_and_leaves_nothing(saved, tmp_path):
    whole, random = saved.read_bytes(), Random(1)
    places = [0, *random.sample(range(len(whole)), 30), *range(len(whole) - 110, len(whole), 7)]
    flipped = (whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places)
    for damaged in (b"", whole[:-1], whole[: len(whole) // 2], whole + b"\n", *flipped):
        saved.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            restore(saved, tmp_path / "new", may_replace=False)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["north", "north.zip"]


@pytest.mark.parametrize("name", ["site/../../escaped", "elsewhere/file"])
def test_a_file_that_would_land_outside_is_refused(tmp_path, name):
    with (tmp_path / "odd.zip").open("w+b") as file:
        archive.write_archive(file, {name: Path(__file__)})
    with pytest.raises(InputError, match="no file of a site"):
        restore(tmp_path / "odd.zip", tmp_path / "new", may_replace=False)


def test_nothing_is_overwritten_and_what_is_replaced_is_kept(saved, tmp_path):
    folder = tmp_path / "north"
    with pytest.raises(InputError, match="already exists"):
        back_up(folder, saved, with_secrets=False)
    (folder / "points.csv").write_text("edited since")
    (folder / "state" / "vvcd.db-wal").write_text("left by a kill")
    before = files_in(folder)
    with pytest.raises(InputError, match=r"points\.csv.*vvcd\.db.*--replace"):
        restore(saved, folder, may_replace=False)
    assert files_in(folder) == before
    restore(saved, folder, may_replace=True)
    assert set(before.values()) <= set(files_in(folder).values())
    assert read_history(folder / "state", Selection())[:-1] == ENTRIES
    with open_store(folder / "state"), pytest.raises(LockedError):
        restore(saved, folder, may_replace=True)


def test_a_restored_site_corrects_voltages_but_spends_no_operation_on_saving_for_a_day(tmp_path):
    def steps(loop):
        return [each for d in loop.run(60) for each in d.commands if "sgen" not in each.device]

    site = copy_example(tmp_path / "old")
    (loop := Loop(loop_site("feeder"))).run(2)
    with open_store(site.with_name("state")) as store:
        store.record(Saved(loop.state))
    assert "saving" in {each.reason for each in steps(loop)}
    back_up(site, tmp_path / "site.zip", with_secrets=False)
    loop = Loop(loop_site("feeder"))
    loop.state = restore(tmp_path / "site.zip", tmp_path / "new", may_replace=False).state
    for name in loop.state.devices:  # onto the simulator's clock
        loop.state = loop.state.updated(name, restored_s=loop.state.device(name).restored_s and 0.0)
    assert {each.reason for each in steps(loop)} == {"correcting"}
    assert loop.field.truth.total_violation_pu == 0


@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_model_from_elsewhere_comes_with_all_that_it_includes(tmp_path, is_absolute):
    site, gis = copy_example(tmp_path / "old" / "site"), tmp_path / "old" / "gis"
    (gis / "parts").mkdir(parents=True), (gis / "master").mkdir()
    site.with_name("feeder.dss").rename(gis / "parts" / "Feeder.DSS")
    (gis / "parts" / "day.csv").write_text("0.5\n1\n")
    (gis / "unrelated.txt").write_text("not part of it")
    parts = gis / "parts" if is_absolute else "..\\parts"
    shape = f"new loadshape.day npts=2 mult=(file={parts}/day.csv)"
    (gis / "master" / "all.dss").write_text(f"redirect {parts}/feeder.dss\n{shape}\n")
    text = site.read_text().replace('"feeder.dss"', '"../gis/master/all.dss"')
    site.write_text(f'state_dir = "{tmp_path}/old/state"\n{text}')
    expected = load_site(site).setup.network
    back_up(site, tmp_path / "site.zip", with_secrets=False)
    shutil.rmtree(tmp_path / "old")
    restored = load_site(restore(tmp_path / "site.zip", tmp_path / "new", False).site_path)
    assert restored.state_dir == tmp_path / "new" / "state"
    assert (restored.setup.network.injectors.power_kva == expected.injectors.power_kva).all()
    names = {each.name for each in files_in(tmp_path / "new")}
    assert {"Feeder.DSS", "day.csv"} <= names and "unrelated.txt" not in names


def test_secrets_are_left_out_unless_they_are_asked_for(tmp_path):
    keys = {"security": "Basic256Sha256", "certificate": "client.der", "private_key": "client.key"}
    keys |= {"trust_store": "pki", "username": "vvcd", "password_file": "password"}
    site = quick_site(tmp_path / "site", opcua=keys)
    assert run("vvcd", "certificate", site).returncode == 0
    site.with_name("password").write_text("hunter2")
    (store := site.with_name("pki")).mkdir()
    shutil.copy(site.with_name("client.der"), store / "server.der")
    shutil.copy(site.with_name("client.key"), store / "stray.pem")
    secrets = {"site/client.key", "site/password", "site/pki/stray.pem"}
    for name, with_secrets in (("without.zip", False), ("with.zip", True)):
        back_up(site, tmp_path / name, with_secrets)
        with zipfile.ZipFile(tmp_path / name) as backup:
            names = set(backup.namelist())
        assert names & secrets == (secrets if with_secrets else set())
        assert {"site/client.der", "site/pki/server.der"} <= names
    assert (tmp_path / "with.zip").stat().st_mode & 0o077 == 0
    missing = restore(tmp_path / "without.zip", tmp_path / "a", False).missing
    assert {each.name for each in missing} == {"client.key", "password"}
    assert not restore(tmp_path / "with.zip", tmp_path / "b", False).missing
    assert (tmp_path / "b" / "client.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("release", "version"), [("c456616", 1), ("a2a29fd", 2), ("83ac295", 3)])
def test_a_database_of_each_release_is_upgraded_and_rolled_back(tmp_path, release, version):
    """By that release's own code."""
    archive = ["git", "archive", "--format=zip", release, "vvcd"]
    source = subprocess.run(archive, cwd=ROOT, capture_output=True)
    if source.returncode:
        pytest.skip("this copy of the project does not have its history")
    with zipfile.ZipFile(BytesIO(source.stdout)) as files:
        files.extractall(tmp_path / "release")
    (site := tmp_path / "site.toml").write_text("")
    (state := tmp_path / "state").mkdir()
    execute(state, (ROOT / "tests" / "store" / f"version_{version}.sql").read_text())

    def earlier(*arguments):
        return run("vvcd", arguments[0], site, *arguments[1:], cwd=tmp_path / "release")

    assert earlier("reset", "shunt.0").returncode == 0
    history = json.loads(earlier("history", "--json").stdout)
    assert "Resumed" in run("vvcd", "resume", site).stdout
    assert len(read_history(state, Selection())) == len(history) + 1
    assert "a newer vvcd wrote it" in earlier("history").stderr

    (state / "vvcd.db").rename(tmp_path / "upgraded.db")
    (state / f"before-upgrade-{version}.db").rename(state / "vvcd.db")
    assert json.loads(earlier("history", "--json").stdout) == history
    assert "Resumed" in earlier("resume").stdout
    with closing(sqlite3.connect(state / "vvcd.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (version,)
