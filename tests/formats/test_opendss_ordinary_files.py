"""Scripts as people keep them: oddly named, of an old release, or with poor voltage bases."""

from pathlib import Path

import numpy as np
import pytest

import vvcd
from tests.formats.peers import (
    assert_agrees_with_opendss,
    opendss_voltages_pu,
    solved_in_opendss,
)
from tests.formats.scripts import BASES, HEAD, write_script
from tests.formats.test_opendss_elements import ADDITIONS, GENERATOR, PV, VOLT_VAR, read
from vvcd.errors import InputError
from vvcd.formats.recognition import format_of
from vvcd.powerflow.circuit import Circuit

MODELS = Path(__file__).with_name("models")
PLAIN = (MODELS / "Master.txt").read_text()


def written(folder, text, name="given.dss", encoding="utf-8"):
    (folder / name).write_text(text, encoding, newline="")
    return folder / name


@pytest.mark.parametrize(
    ("name", "loss_kw", "warned_of"),
    [
        ("Master.txt", 51.167, []),
        ("later_fault.dss", 51.167, []),
        ("no_voltage_bases.dss", 51.167, ["voltage bases"]),
        ("induction_motor.dss", 71.077, ["indmach012.pump"]),
        ("generator_holds_voltage.dss", 22.385, ["generator.chp"]),
        ("old_property.dss", 32.193, ["vv_refreactivepower"]),
    ],
)
def test_a_model_has_the_loss_that_opendss_gives(name, loss_kw, warned_of):
    network = (vvcd.read_network if name == "Master.txt" else read)(MODELS / name)
    assert vvcd.power_flow(network).loss_kw == pytest.approx(loss_kw, abs=1e-3)
    assert [warning.split(":")[0] for warning in network.warnings] == warned_of


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("master", PLAIN, "utf-8"),
        ("feeder.2019", PLAIN.replace("New Circuit", 'new object = "circuit'), "utf-16"),
        ("run.txt", "! Peak day\r  Compile (Master.txt)\r", "utf-8"),
        ("run.txt", "Redirect Master.txt", "utf-8-sig"),
    ],
    ids=["no suffix", "UTF-16", "old Mac", "marked"],
)
def test_a_script_is_known_by_its_text(name, text, encoding, tmp_path):
    assert format_of(written(tmp_path, text, name, encoding)) == "OpenDSS"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("kvar=600\n", "kvar=600 enabled=y\0\r\n"),
        PLAIN.replace("\n", "\0\n"),
        PLAIN.replace("kw=2500", "kw=2500\0\0"),
        PLAIN + "\0" * 4000,
    ],
    ids=["after a value", "on every line", "within a line", "as padding"],
)
def test_stray_zero_bytes_are_dropped(text, tmp_path):
    assert vvcd.power_flow(read(written(tmp_path, text))).loss_kw == pytest.approx(51.167, abs=1e-3)


def test_a_file_with_a_hole_in_it_is_still_damaged(tmp_path):
    with pytest.raises(InputError, match="it is damaged"):
        read(written(tmp_path, PLAIN.replace("New Load", "\0" * 512 + "!")))


def test_a_frequency_after_the_circuit():
    state = vvcd.power_flow(read(MODELS / "frequency_after_circuit.dss")).state
    assert (state.min_voltage_pu, state.max_voltage_pu) == pytest.approx(
        (0.98508, 1.01183), abs=1e-5
    )


@pytest.mark.parametrize("option", ["defaultbasefrequency", "basefrequency"])
def test_a_late_frequency_holds_for_all_that_came_before(option, tmp_path):
    cable = "new line.cable bus1=c bus2=d c1=300 c0=300 length=9"
    network = read(write_script(tmp_path, cable, f"set {option}=50"))
    assert "read at 50 Hz" in network.warnings[0]
    in_order = f"set defaultbasefrequency=50\n{HEAD}{cable}\n{BASES}"
    assert_agrees_with_opendss(network, written(tmp_path, in_order))


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (PV + "{}=40", "pctPmpp", "%pmpp"),
        (PV + "pf=.8\n~ {}=90 kvar=300", "kvarLimit", "kvarmax"),
        (PV + "\nbatchedit pvsystem..* {}=40", "pctpmpp", "%pmpp"),
        (f"{PV}\n{VOLT_VAR}\ninvcontrol.i.{{}}=VARMAX_WATTS", "VV_RefReactivePower", "refreactive"),
    ],
    ids=["pmpp", "limit", "batch", "reference"],
)
def test_a_property_by_its_old_name(text, old, new, tmp_path):
    network = read(write_script(tmp_path, text.format(old)))
    assert network.warnings[0].startswith(f"{old.lower()}: an old name")
    assert_agrees_with_opendss(network, write_script(tmp_path, text.format(new)))


@pytest.mark.parametrize(
    "command",
    ["makeposseq", "obfuscate", "set cktmodel=positive", "new energymeter.m line.ab 1\ncapacity"],
)
def test_a_command_that_would_spoil_the_model_is_passed_over(command, tmp_path):
    network = read(write_script(tmp_path, ending=command))
    assert len(network.warnings) == 1
    assert_agrees_with_opendss(network, write_script(tmp_path))


def test_estimate_allocates_the_loads(tmp_path):
    meter = "edit load.c xfkva=900\nnew energymeter.m line.bc 1 peakcurrent=[60 60 60]"
    network = read(write_script(tmp_path, meter, "solve\nestimate"))
    assert_agrees_with_opendss(network, write_script(tmp_path, meter, "solve\nallocateloads"))


def test_one_actor_is_one_circuit(tmp_path):
    network = read(written(tmp_path, f"clearall\nnewactor\n{HEAD}{BASES}solveall"))
    assert_agrees_with_opendss(network, write_script(tmp_path))


@pytest.mark.parametrize(
    "addition",
    ["laterals", "wye to delta", "centre tap", "autotransformer", "open-delta regulators"],
)
def test_bases_follow_from_the_ratings(addition, tmp_path):
    text = ADDITIONS[addition][0]
    network = read(written(tmp_path, HEAD + text))
    # 208 V is listed for 120 V to neutral, which it is only nearly.
    exact = BASES.replace(".208", str(0.12 * 3**0.5))
    assert_agrees_with_opendss(network, written(tmp_path, f"{HEAD}{text}\n{exact}"))


def test_a_regulator_and_an_open_switch_pass_the_base_on(tmp_path):
    text = (
        "new transformer.r phases=1 buses=[c.1 d.1] kvs=[7.62 7.62]\n"
        "new line.s phases=1 bus1=d.1 bus2=e.1 enabled=no"
    )
    nodes = read(written(tmp_path, HEAD + text)).nodes
    assert nodes.base_kv[nodes.of_bus["bus.e"]] == pytest.approx(12.47 / 3**0.5)


def test_a_wrong_base_is_named_and_does_not_drive_the_feeder(tmp_path):
    text = (MODELS / "base_too_low.dss").read_text()
    network = read(MODELS / "base_too_low.dss")
    (warning,) = network.warnings
    assert warning.startswith("bus.house: wrong voltage base")
    assert "list 0.416" in warning
    mended = written(tmp_path, text.replace("[12.47 0.24]", f"[12.47 {0.24 * 3**0.5}]"))
    solution = vvcd.optimise(network)
    assert solution.after.total_violation_pu == 0
    assert solution.settings == vvcd.optimise(read(mended)).settings
    assert_agrees_with_opendss(network, mended, solution.settings)


@pytest.mark.parametrize("listed", ["69 12.47", "69 12.47 .4", "69 12.47 .6", "69 4.16 .48"])
def test_a_base_that_is_too_high_or_low_is_put_right(listed, tmp_path):
    text = f"{HEAD}{ADDITIONS['delta to delta'][0]}"
    network = read(written(tmp_path, f"{text}set voltagebases=[{listed}]\ncalcv"))
    assert "wrong voltage base" in network.warnings[0]
    assert_agrees_with_opendss(network, written(tmp_path, text + BASES))


def test_a_base_stays_if_the_voltage_bears_it_out(tmp_path):
    off_rating = "new transformer.t buses=[c d] kvs=[24.94 .96]\nnew load.d bus1=d kv=.48 kw=50"
    path = write_script(tmp_path, off_rating)
    assert read(path).warnings == ()


@pytest.mark.parametrize("length_km", [7, 7.2])
def test_of_two_solutions_the_engines_is_noted(length_km, tmp_path):
    text = (MODELS / "two_states_refused.dss").read_text()
    path = written(tmp_path, text.replace("length=7", f"length={length_km}"))
    network, dss = read(path), solved_in_opendss(path)
    loss_kw = 153.132 if length_km == 7 else dss.Circuit.Losses()[0] / 1000
    assert "two solutions" in network.warnings[0]
    assert f"{loss_kw:.3f} kW in OpenDSS's" in network.warnings[0]
    flow = Circuit(network).solve()
    sizes_pu = zip(network.nodes.names, np.abs(flow.node_voltages), strict=True)
    ours_pu = {name: size for name, size in sizes_pu if name}
    assert ours_pu == pytest.approx(opendss_voltages_pu(dss), abs=1e-6)


def test_a_generator_that_held_its_voltage_is_set_within_its_limits(tmp_path):
    network = read(write_script(tmp_path, GENERATOR + "model=3 vpu=1.1"))
    assert (network.devices[0].low, network.devices[0].high) == (-200, 300)
    assert network.devices[0].initial == pytest.approx(300)
    assert_agrees_with_opendss(network, write_script(tmp_path, GENERATOR), {"generator.g": -150})
