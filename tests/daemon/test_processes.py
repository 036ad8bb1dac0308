"""The daemon and the simulator as processes. The verdict is the simulator's own record."""

import random
import signal
import threading
import time
from collections import Counter

from tests.daemon.processes import running_daemon
from tests.daemon.sites import BANK, DEVICES, GENERATOR, TAP, quick_site
from tests.daemon.wiretap import wiretapped
from tests.support.commands import run, wait_until
from tests.support.sites import simulator
from vvcd.control.results.reasons import DECIDED
from vvcd.daemon.admin_client import NotRunningError, ask
from vvcd.store.history import Kind, Selection, read_history
from vvcsim.record import read_record


def serving(site, *faults):
    return simulator(site, faults, heartbeat_timeout_s=3600)


def recorded(site, kind):
    return [line for line in read_record(site.with_name("record.jsonl")) if line["type"] == kind]


def commands(site, device=None):
    return read_history(site.with_name("state"), Selection(device, Kind.COMMAND))


def is_deciding(cycle):
    return cycle["reason"] in DECIDED


def is_disconnected(cycle):
    return cycle["reason"] == "no_connection"


def wait_for_good_voltages(site):
    def is_within_limits():
        return recorded(site, "state")[-1]["total_violation_pu"] == 0

    wait_until(is_within_limits, "the voltages to come back")


def test_the_daemon_advises_then_closes_the_loop(tmp_path):
    site = quick_site(tmp_path, control={"mode": "advisory"})
    with running_daemon(site) as daemon:
        daemon.wait_for("cycle", is_disconnected)
        with serving(site):
            daemon.wait_for("cycle", lambda cycle: cycle.get("advice"))
            daemon.next_cycle()
            assert "advisory: not written" in run("vvcd", "history", site).stdout
            assert not recorded(site, "write")
            assert recorded(site, "state")[-1]["total_violation_pu"] > 0

            site.write_text(site.read_text().replace('mode = "advisory"', 'mode = "automatic"'))
            daemon.process.send_signal(signal.SIGHUP)
            wait_for_good_voltages(site)
            daemon.next_cycle(lambda cycle: cycle["reason"] == "settled")
            ask(site.with_name("state"), "pause")  # noise may bring one more step at any time
            wait_until(lambda: all(c.outcome for c in commands(site, TAP)), "the last read-back")
            assert daemon.stop() == 0
    moves = recorded(site, "operation")
    assert {move["device"] for move in moves} == {TAP, BANK, GENERATOR}
    assert {move["cause"] for move in moves} == {"command"}
    steps = [(m["from_setting"], m["to_setting"], "done") for m in moves if m["device"] == TAP]
    assert [(c.from_setting, c.to_setting, c.outcome) for c in commands(site, TAP)] == steps
    before, *_, after = recorded(site, "state")
    assert after["total_violation_pu"] == 0
    assert after["loss_kw"] < before["loss_kw"]


def test_it_recovers_from_a_server_that_is_killed_and_returns_with_other_namespaces(tmp_path):
    site = quick_site(tmp_path, taps={"dwell_s": 3600}, capacitors={"dwell_s": 3600})
    with running_daemon(site) as daemon:
        with serving(site) as server:
            daemon.wait_for("cycle", lambda cycle: cycle["reason"] == "waiting")
            server.process.kill()
        daemon.next_cycle(is_disconnected)
        writes = len(recorded(site, "write"))
        with serving(site, {"kind": "namespaces_reordered"}):
            cycle = daemon.next_cycle(is_deciding)
            assert "rejected_points" not in cycle
            truth = recorded(site, "state")[-1]
            assert abs(cycle["min_voltage_pu"] - truth["min_voltage_pu"]) < 0.01
            wait_until(lambda: len(recorded(site, "write")) > writes, "writing to resume")


def test_a_write_to_a_frozen_server_is_unknown_and_is_carried_out_once(tmp_path):
    site = quick_site(tmp_path, opcua={"timeout_s": 2})
    frozen = threading.Event()
    with serving(site) as server:

        def freeze_at_the_first_step(request):
            if TAP.encode() in request and not frozen.is_set():
                server.process.send_signal(signal.SIGSTOP)
                frozen.set()

        with wiretapped(site, freeze_at_the_first_step) as tapped, running_daemon(tapped) as daemon:
            assert frozen.wait(120)
            daemon.next_cycle(is_disconnected)
            assert [command.result for command in commands(site, TAP)] == ["unknown"]
            server.process.send_signal(signal.SIGCONT)
            wait_for_good_voltages(site)
            daemon.next_cycle(lambda cycle: cycle["reason"] == "settled")
    written = [write["value"] for write in recorded(site, "write") if write["element"] == TAP]
    assert written == sorted(set(written))


def test_twenty_kills_lose_no_command_and_exceed_no_budget(tmp_path):
    budget, chance = 10, random.Random(0)
    site = quick_site(
        tmp_path,
        taps={"max_operations_per_day": budget, "response_s": 1, "max_attempts": 10},
        generators={"deadband_kvar": 0, "response_s": 1, "max_attempts": 10},
        devices={TAP: DEVICES[TAP] | {"initial_setting": -12}},  # it needs more than its budget
    )
    writing = threading.Event()

    def note(request):
        if b"heartbeat" not in request:
            writing.set()

    with serving(site), wiretapped(site, note) as tapped:
        for kill in range(20):
            writing.clear()
            with running_daemon(tapped):  # which ends in SIGKILL
                # Near its budget's end, it may have nothing to send.
                assert any(writing.wait(0.2) or cycles_so_far(site) > 8 for _ in range(600))
                time.sleep(chance.uniform(0, 0.4) if kill % 2 else 0)  # half in mid-write
        with running_daemon(tapped) as daemon:
            daemon.wait_for("started")
            wait_until(lambda: tap_status(site)["reason"] == "budget_spent", "the budget's end")

    def tally(moves):
        return Counter((device, round(setting, 1)) for device, setting in moves)

    executed = [
        (w["element"], w["value"]) for w in recorded(site, "write") if w["element"] != "site"
    ]
    assert not tally(executed) - tally((c.device, c.to_setting) for c in commands(site))
    assert "unknown" in {command.result for command in commands(site)}
    steps = [
        m for m in recorded(site, "operation") if (m["device"], m["cause"]) == (TAP, "command")
    ]
    assert budget - 1 <= len(steps) <= budget


def cycles_so_far(site):
    try:
        return ask(site.with_name("state"), "status")["cycle"]["number"]
    except NotRunningError:
        return 0


def tap_status(site):
    devices = ask(site.with_name("state"), "status")["devices"]
    return next(device for device in devices if device["name"] == TAP)


def test_while_the_link_is_down_the_status_keeps_lock_outs_pauses_and_beginnings(tmp_path):
    site, state_dir = quick_site(tmp_path), tmp_path / "state"
    with running_daemon(site) as daemon:
        with serving(site, {"kind": "wrong_direction", "element": TAP}):
            daemon.wait_for("alarm", lambda line: line["reason"] == "wrong_direction")
            assert run("vvcd", "pause", site, BANK).returncode == 0
            daemon.next_cycle()
            before = ask(state_dir, "status")
        daemon.next_cycle(is_disconnected)
        during = ask(state_dir, "status")
        assert daemon.stop() == 0
    with running_daemon(site) as daemon:
        daemon.wait_for("cycle", is_disconnected)
        restarted = ask(state_dir, "status")

    def since(status):
        return [each["since"] for each in status["alarms"] if each["subject"] == TAP]

    assert since(during) == since(before) != [] and since(restarted)
    for status in (during, restarted):
        reasons = {each["name"]: each["reason"] for each in status["devices"]}
        assert (reasons[TAP], reasons[BANK]) == ("wrong_direction", "paused")
