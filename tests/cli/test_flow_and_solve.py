import json

import pandapower as pp
import pytest

import vvcd
from tests.support.commands import run
from tests.support.networks import in_pandapower, loss_kw, small_feeder, violation_pu
from vvcd.formats.pandapower.conversion import convert_net


def saved(net, folder):
    pp.to_json(net, str(folder / "feeder.json"))
    return folder / "feeder.json"


@pytest.mark.parametrize("program", ["vvcd", "vvcsim"])
def test_version(program):
    assert run(program, "--version").stdout == f"{program} {vvcd.__version__}\n"


def test_flow_as_json(tmp_path):
    net = small_feeder()
    result, truth = (
        json.loads(run("vvcd", "flow", saved(net, tmp_path), "--json").stdout),
        in_pandapower(net, {}),
    )
    assert result["loss_kw"] == pytest.approx(loss_kw(truth))
    assert result["voltages_pu"] == pytest.approx(
        {f"bus.{k}": pu for k, pu in truth.res_bus.vm_pu.items()}
    )


def test_solve_as_json_is_confirmed_by_pandapower(tmp_path):
    net = small_feeder()
    result = json.loads(
        run("vvcd", "solve", saved(net, tmp_path), "--start", "lp", "--json").stdout
    )
    assert set(result) == {
        "before",
        "after",
        "settings",
        "iterations",
        "substitutions",
        "solve_s",
        "lower_bound_kw",
    }
    for key, settings in [("before", {}), ("after", result["settings"])]:
        truth = in_pandapower(net, settings)
        assert result[key]["loss_kw"] == pytest.approx(loss_kw(truth))
        assert result[key]["total_violation_pu"] == pytest.approx(violation_pu(truth))
    assert result["before"]["total_violation_pu"] > result["after"]["total_violation_pu"] == 0
    assert result["lower_bound_kw"] <= result["after"]["loss_kw"]


def test_the_table_shows_names_as_text_and_says_that_violations_remain(tmp_path):
    net = small_feeder(taps=1)
    net.load["scaling"] = 1.6
    net.trafo.loc[0, "name"] = "[red]North\x1b[2J"
    done = run("vvcd", "solve", saved(net, tmp_path))
    assert done.returncode == 0
    assert "[red]North" in done.stdout and "\x1b" not in done.stdout
    assert "Violations remain" in done.stdout


def test_a_site_gives_its_margin_and_its_devices_limits(tmp_path):
    saved(small_feeder(), tmp_path)
    (tmp_path / "site.toml").write_text(
        'network = "feeder.json"\npoints = "points.csv"\n[opcua]\nendpoint = "opc.tcp://127.0.0.1:4840"\n'
        '[limits]\nmargin_pu = 0.02\n[devices."shunt.0"]\nenabled = false\n'
    )
    result = json.loads(run("vvcd", "solve", tmp_path / "site.toml", "--json").stdout)
    assert "shunt.0" not in result["settings"]
    assert 0.97 <= result["after"]["min_voltage_pu"] < result["after"]["max_voltage_pu"] <= 1.03


def overloaded():
    net = small_feeder()
    net.load["scaling"] = 20.0
    return net


def without_a_source():
    net = small_feeder()
    net.ext_grid["in_service"] = False
    return net


@pytest.mark.parametrize(
    ("make", "status", "message"),
    [
        (None, 2, "feeder.json"),
        (without_a_source, 2, "no source"),
        (overloaded, 1, "did not converge"),
    ],
)
def test_what_a_user_can_cause_gets_a_message_and_a_status(tmp_path, make, status, message):
    done = run("vvcd", "solve", saved(make(), tmp_path) if make else tmp_path / "feeder.json")
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "choose sb-dcd, dcd, milp"),
        ({"q_step_kvar": 0}, "above 0"),
        ({"time_limit_s": float("nan")}, "above 0"),
        ({"ranges": {"trafo.7": None}}, "its devices are trafo.0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(vvcd.InputError, match=message):
        vvcd.optimise(convert_net(small_feeder()), **options)


def test_every_public_name_exists_and_no_other_is_offered():
    assert all(getattr(vvcd, name) for name in vvcd.__all__)
    with pytest.raises(AttributeError):
        vvcd.Circuit  # noqa: B018
