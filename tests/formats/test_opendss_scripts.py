"""How scripts are found and run, and what they may not do."""

import os

import pytest

import vvcd
from tests.formats.peers import assert_agrees_with_opendss
from tests.formats.scripts import BASES, HEAD, write_script
from vvcd.errors import InputError
from vvcd.formats.opendss.conversion import read_script

LOAD = "new load.extra bus1=c kv=12.47 kw=300\n"


def read(path):
    return read_script(path, path.name)


def extra_kw(network):
    injectors = network.injectors
    return injectors.power_kva[injectors.legs(injectors.index["load.extra"])].real.sum()


def test_the_whole_syntax_means_what_it_does_to_opendss(tmp_path):
    path = write_script(
        tmp_path,
        """\
/* new load.hidden bus1=c kw=9000
   still hidden */
var @Size=250 @bus=c
New object="Load.Odd", phases = 1 , @bus.1 7.2, @size // by position
more kvar=(100 2 / 5 +)! reverse Polish
load.b1.kw=450 kvar=(90) , kw=999
select load.c
kw=1400
batchedit line..* r1=.31 x1={.4}
new generator.g 3 b 12.47 200 .95
~ vmin='.8'
ed line.ab len=2.5
solve mode=daily number=2
""",
    )
    network = read(path)
    assert set(network.injectors.names) == {"load.b1", "load.c", "load.odd", "generator.g"}
    assert_agrees_with_opendss(network, path)


def test_a_model_from_windows(tmp_path):
    folder = tmp_path / "My Feeder (2024) é"
    (folder / "Sub Folder").mkdir(parents=True)
    (folder / "Sub Folder/LOADS.DSS").write_text(f"{LOAD}redirect ..\\shapes\r\n", "utf-16")
    (folder / "Sub Folder/Day.CSV").write_text("1,120\r\n2,480\r\n", "utf-8-sig")
    (folder / "XY.csv").write_text("c,1,2\r\n", "utf-8-sig")
    (folder / "Shapes.dss").write_bytes(
        "! 20 °C\r\nnew loadshape.día npts=2 useactual=yes\r\n"
        '~ mult=(file="sub folder\\day.csv", column=2)\r\n'
        "edit load.extra yearly=día\r\n\x1a".encode("cp1252")
    )
    included = 'redirect "C:\\Users\\Someone\\Feeder\\sub folder\\loads.dss"'
    network = read(write_script(folder, included, "buscoords .\\xy.CSV"))
    assert extra_kw(network) == pytest.approx(480)
    assert network.coordinates == {"bus.c": (1, 2)}


@pytest.mark.parametrize("move", ["cd parts", "set datapath=Parts", "compile parts/empty.dss"])
def test_a_script_may_move_to_another_folder(move, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/empty.dss").touch()
    (tmp_path / "parts/load.dss").write_text(LOAD)
    assert extra_kw(read(write_script(tmp_path, f"{move}\nredirect load.dss"))) == 300


def test_loading_runs_nothing_and_writes_nothing(tmp_path, monkeypatch):
    model, work, outside = (tmp_path / name for name in ("model", "work", "outside"))
    for folder in (model, work, outside):
        folder.mkdir()
    editor = model / "editor"
    editor.write_text(f"#!/bin/sh\ntouch {outside}/edited\n")
    editor.chmod(0o755)
    additions = f"""\
set editor={editor} datapath={outside} tracecontrol=yes casename={outside}/case demand=yes
new energymeter.m line.ab 1 action=save
new loadshape.s npts=2 mult=[1 2] act=dblsave
new generator.g bus1=c kv=12.47 kw=1 debug=yes
new regcontrol.r transformer=sub winding=2 debugtrace=yes
"""
    ending = f"""\
solve mode=daily number=2
estimate
closedi
solve mode=faultstudy
show voltages
exp voltages {outside}/v.csv
save circuit dir={outside}
dump
plot profile
fileedit master.dss
doscmd touch {outside}/ran
cd {work}
export currents
"""
    path = write_script(model, additions, ending)
    monkeypatch.chdir(work)
    monkeypatch.setenv("TMPDIR", str(outside))
    monkeypatch.setattr("tempfile.tempdir", None)
    before = sorted(tmp_path.rglob("*"))
    model.chmod(0o555)
    try:
        networks = [vvcd.read_network(os.path.relpath(path)), read(path)]
    finally:
        model.chmod(0o755)
    assert sorted(tmp_path.rglob("*")) == before
    assert work.samefile(".")
    for network in networks:
        assert "DOScmd: not run, because a model may run no command" in network.warnings


@pytest.mark.parametrize(
    "line",
    [
        "new generator.g bus1=c usermodel=evil.so",
        "new pvsystem.g bus1=c\n~ USERM='evil.so'",
        "new storage.g bus1=c class=1 evil.so",
        "new generator.g bus1=c\ngenerator.g.shaftmodel=evil.so",
        "new generator.g bus1=c\nselect load.c\nset object=generator.g\nusermodel=evil.so",
        "new generator.g bus1=c\nbatchedit generator..* usermodel=evil.so",
        "new generator.g bus1=c\nedit g usermodel=evil.so",
    ],
)
def test_a_program_library_is_refused_however_it_is_named(line, tmp_path):
    with pytest.raises(InputError, match="is a program library"):
        read(write_script(tmp_path, line))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("redirect MASTER.dss", "line 1: master.dss includes itself"),
        ("compile other.dss", r"other.dss, line 1: .* \(master.dss → other.dss → master.dss\)"),
        (HEAD + "redirect gone.dss", "line 9: there is no file 'gone.dss'"),
        (HEAD + "new line.x linecode=gone\n" + BASES, "line 9: OpenDSS says: .*gone"),
        (HEAD + "new load.x bus1=c colour=red\n" + BASES, "line 9: OpenDSS says: .*colour"),
        (HEAD + "frobnicate", "line 9: 'frobnicate' is not an OpenDSS command"),
        (HEAD + BASES + "clone 2", "line 11: clone starts a second circuit"),
        (HEAD[: HEAD.index("|")], "line 4: the file is truncated"),
        ("! nothing", "defines no circuit"),
        ("new load.x\n" * 500_001, "limit of 500,000 elements"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_bad_script_is_refused_with_its_cause(script, words, tmp_path):
    (tmp_path / "other.dss").write_text("redirect master.dss")
    (tmp_path / "master.dss").write_text(script)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "master.dss")


def test_scripts_that_multiply_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("vvcd.formats.opendss.script.MAX_INCLUSIONS", 100)
    for level in range(30):
        (tmp_path / f"{level}.dss").write_text(f"redirect {level + 1}.dss\n" * 2 * (level < 29))
    with pytest.raises(InputError, match="limit of 100 included scripts"):
        read(tmp_path / "0.dss")


def test_two_files_that_differ_only_in_case_are_not_guessed_between(tmp_path):
    for name in ("Load.dss", "LOAD.dss"):
        (tmp_path / name).write_text(LOAD)
    with pytest.raises(InputError, match=r"could be LOAD\.dss or Load\.dss"):
        read(write_script(tmp_path, "redirect load.dss"))


def test_lesser_faults_are_warnings(tmp_path):
    ending = "buscoords gone.csv\nnew line.late bus1=c bus2=late"
    network = read(write_script(tmp_path, ending=ending))
    assert [warning.split(":")[0] for warning in network.warnings] == ["gone.csv", "bus.late"]
    voltages_pu = vvcd.power_flow(network).voltages_pu
    assert voltages_pu["bus.late.1"] == pytest.approx(voltages_pu["bus.c.1"], abs=1e-4)


def test_controls_that_hunt_are_frozen_with_a_warning(tmp_path):
    hunting = (
        "new capacitor.k bus1=c kv=12.47 kvar=3000\n"
        "new capcontrol.k capacitor=k element=line.bc type=kvar on=100 off=-100 deadtime=0"
    )
    network = read(write_script(tmp_path, hunting, "solve"))
    assert "does not settle" in network.warnings[0]
    assert list(network.device_index) == ["capacitor.k"]


def test_a_misread_model_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("vvcd.formats.opendss.conversion._link_loose_ends", lambda builder: None)
    path = write_script(tmp_path, "new load.n bus1=c.1.2.3.4 kv=12.47 kw=300 model=2")
    with pytest.raises(InputError, match=r"bus\.c\.\d: the voltage as read differs"):
        read(path)
