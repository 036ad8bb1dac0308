"""Each way of commanding, from the daemon to the simulator: two processes, over OPC UA."""

import csv
import signal

import pytest

from tests.control.loops import AS_INSTALLED, BY_SETPOINT, commanded_by, without_tap_positions
from tests.daemon.processes import running_daemon
from tests.support.commands import run, wait_until
from tests.support.networks import UNBALANCED, small_feeder
from tests.support.sites import QUICK, make_site, simulator
from vvcd.config.loader import load_site

TAPS = ("trafo.0", "trafo.1")
RELAYS = {"taps": QUICK["taps"] | {"relay_delay_s": 0.2, "response_s": 2}}


def written(field, name, quantity):
    writes = field.entries("write")
    return [w["value"] for w in writes if (w["element"], w["quantity"]) == (name, quantity)]


def share_pulse_tags(path):
    """As IEC 104 steps a tap: 2 for higher and 1 for lower. The bank takes 1 and 0."""
    values = {"raise": 2, "lower": 1, "close": 1, "trip": 0}
    with path.open() as file:
        rows = list(csv.DictReader(file))
    for row in (row for row in rows if row["quantity"] in values):
        row["node_id"] = row["node_id"].replace(row["quantity"], "step")
        row["pulse_value"] = values[row["quantity"]]
        row["pulse_clear"] = "yes" if row["element"] == "trafo.0" else "no"
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0].keys() | {"pulse_value", "pulse_clear"}])
        writer.writeheader()
        writer.writerows(rows)


def test_pulses_on_shared_write_only_tags_with_manual_and_a_power_factor(tmp_path):
    site = make_site(tmp_path, small_feeder(), points=commanded_by(AS_INSTALLED), quick=True)
    share_pulse_tags(tmp_path / "points.csv")
    with simulator(site, write_only=True) as field:
        assert run("vvcd", "check", site, "--connect").returncode == 0
        with running_daemon(site) as daemon:
            daemon.wait_for("cycle", lambda line: line["reason"] == "settled")
            daemon.process.kill()
        assert field.state["total_violation_pu"] == 0 and field.state["settings"]["sgen.0"] > 100
        assert [written(field, name, "manual")[-1] for name in TAPS] == [1, 1]
        for name, up, down in (("trafo.1", "raise", "lower"), ("shunt.0", "close", "trip")):
            made = [
                op
                for op in field.entries("operation")
                if (op["device"], op["cause"]) == (name, "command")
            ]
            assert written(field, name, up) + written(field, name, down) == [1] * len(made) != []

        assert run("vvcd", "pause", site).returncode == 0
        with running_daemon(site) as daemon:
            wait_until(lambda: written(field, "site", "in_control")[-1] == 0, "the hand-back")
            assert [written(field, name, "manual")[-1] for name in (*TAPS, "shunt.0")] == [0] * 3
            assert run("vvcd", "resume", site).returncode == 0
            wait_until(lambda: written(field, "site", "in_control")[-1] == 1, "the take-over")
            site.write_text(site.read_text().replace('mode = "automatic"', 'mode = "advisory"'))
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for("reloaded")
            count = len(field.entries("write"))
            daemon.next_cycle()
            assert daemon.stop() == 0 and len(field.entries("write")) == count
        assert [written(field, name, "manual")[-2:] for name in TAPS] == [[1, 0]] * 2
        assert written(field, "site", "in_control")[-1] == 0


@pytest.mark.parametrize(
    ("model", "points"),
    [
        (lambda: UNBALANCED, commanded_by(BY_SETPOINT)),
        (small_feeder, commanded_by(BY_SETPOINT, without_tap_positions)),
    ],
    ids=["RegControl", "no position"],
)
def test_setpoints_close_the_loop_outlast_a_kill_and_end_at_nominal(tmp_path, model, points):
    site = make_site(tmp_path, model(), RELAYS, points, quick=True)
    relays = load_site(site).setup.relays

    def are_nominal():
        last = [written(field, name, "setpoint")[-1] for name in relays]
        return last == pytest.approx([each.setpoint_pu for each in relays.values()])

    with simulator(site) as field:
        with running_daemon(site) as daemon:
            daemon.wait_for("cycle", lambda line: line["reason"] == "settled")
            daemon.process.kill()
        assert field.state["total_violation_pu"] == 0 and not are_nominal()
        with running_daemon(site) as daemon:
            daemon.wait_for("cycle", lambda line: line["reason"] == "settled")
            assert field.state["total_violation_pu"] == 0
            assert not [line for line in daemon.lines("alarm") if line["subject"] != "site"]
            assert daemon.stop() == 0
        assert are_nominal() and written(field, "site", "in_control")[-1] == 0
    history = run("vvcd", "history", site).stdout
    assert "nominal setpoint" in " ".join(history.split())
