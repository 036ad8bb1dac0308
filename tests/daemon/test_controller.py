import asyncio
import socket
import sqlite3
import sys
import threading
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from tests.daemon.bench import Bench
from tests.scada.tag_server import STANDARD, URI, Tag, asynchronous, fresh_server
from tests.support.commands import wait_until
from vvcd.control.results.commands import Signal
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.state.durable import DAY_S, DeviceState, Operation
from vvcd.daemon import actions
from vvcd.daemon.requests import Request
from vvcd.errors import InputError
from vvcd.store.database import FILE_NAME, StoreError
from vvcd.store.history import Kind


@pytest.fixture
def bench(tmp_path):
    return Bench(fresh_server(), tmp_path)


@pytest.fixture
def watchdog_feeds(monkeypatch, tmp_path):
    """Gives a function that counts the feeds since it was last called."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:
        manager.bind("")  # a free name in the abstract namespace
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + manager.getsockname()[1:].decode())

        def count():
            try:
                return manager.recv(4096).startswith(b"WATCHDOG=1") + count()
            except BlockingIOError:
                return 0

        yield count


@contextmanager
def failing_store(bench):
    with closing(sqlite3.connect(bench.state_dir / FILE_NAME)) as database:
        refusal = "SELECT RAISE(FAIL, 'disk full')"
        database.execute(f"CREATE TRIGGER full BEFORE UPDATE ON state BEGIN {refusal}; END")
        yield
        database.execute("DROP TRIGGER full")


async def first_write(bench):
    await asyncio.to_thread(wait_until, lambda: bench.server.writes, "a write")


@asynchronous
async def test_commands_are_on_disk_before_they_are_on_the_wire_and_the_heartbeat_is_last(bench):
    bench.first.write_delay_s = 0.5
    async with bench.running():
        cycle = asyncio.create_task(bench.cycle())
        await first_write(bench)
        assert bench.results() == ["unknown", "unknown"]
        await cycle
    assert bench.results() == ["accepted", "accepted"]
    assert [(name, value.Value.Value) for name, value in bench.server.writes] == [
        ("trafo.0.command", 1),
        ("trafo.1.raise", True),
        ("site.heartbeat", 1),
        ("trafo.1.raise", False),
    ]


@asynchronous
async def test_what_cannot_be_recorded_is_not_sent_and_control_returns_with_the_disk(bench):
    async with bench.running():
        with failing_store(bench):
            assert (await bench.cycle()).reason is Reason.STORE_FAILED
        assert not bench.server.writes
        assert bench.state_store.state.device("trafo.0").pending is None
        assert (await bench.cycle()).reason is Reason.SAVING
    assert bench.first.written == [1]


@asynchronous
async def test_advisory_mode_writes_nothing_even_if_the_cycle_asks(bench):
    async with bench.running(mode="advisory"):
        await bench.cycle()
    assert bench.results() == ["not_sent", "not_sent"]
    assert not bench.server.writes


@pytest.mark.parametrize(
    ("status", "result"), [("BadLocked", "refused"), ("BadTimeout", "unknown")]
)
@asynchronous
async def test_a_write_that_fails_raises_an_alarm_and_keeps_no_other_back(bench, status, result):
    bench.first.write_status = status
    async with bench.running():
        await bench.cycle()
    assert bench.results() == [result, "accepted"]
    assert bench.state_store.state.device("trafo.0").pending.result == result
    assert bench.second.written[0] is True
    assert bench.alarms() == {(Reason.WRITE_FAILED, "trafo.0")}


@asynchronous
async def test_no_command_follows_a_setpoint_that_was_refused(bench):
    setpoint = Tag(1.0, "Float", write_status="BadLocked")
    bench.points.append(bench.server.point("trafo.2", Quantity.SETPOINT, setpoint))
    bench.first_writes = (Signal("trafo.2", "setpoint", 3, 1.02, is_precondition=True),)
    async with bench.running():
        await bench.cycle()
    assert bench.results() == ["not_sent", "not_sent"]
    assert not (bench.first.written or bench.second.written)


@asynchronous
async def test_a_pulse_tag_without_communication_is_a_failed_command(bench):
    bench.second.status = bench.second.write_status = "BadNoCommunication"
    async with bench.running():
        await bench.cycle()
    assert bench.results() == ["accepted", "refused"]
    assert bench.state_store.state.device("trafo.1").pending.result == "refused"
    assert bench.alarms() == {(Reason.WRITE_FAILED, "trafo.1")}


@pytest.mark.parametrize("status", ["BadLocked", "BadTimeout"])
@asynchronous
async def test_a_heartbeat_counts_only_when_it_is_accepted_and_until_a_hold(bench, status):
    async with bench.running():
        beats = []
        for answer in ("Good", status, "Good"):
            bench.heartbeat.write_status = answer
            await bench.cycle()
            beats.append(bench.state_store.state.site.heartbeat.is_beating)
        bench.during_solve = lambda _: 1 / 0
        await bench.cycle()
        beats.append(bench.state_store.state.site.heartbeat.is_beating)
    assert beats == [True, False, True, False]


@asynchronous
async def test_readings_that_grew_old_during_the_solve_are_not_acted_on(bench):
    bench.during_solve = lambda _: bench.clocks.advance(31)
    async with bench.running():
        assert (await bench.cycle()).reason is Reason.STALE_IMAGE
    assert bench.results() == ["not_sent", "not_sent"]
    assert not bench.server.writes
    assert (Reason.OVERRUN, "site") in bench.alarms()


@asynchronous
async def test_a_pause_during_a_solve_cuts_it_short_and_outlives_it(bench):
    solving = threading.Event()

    def solve_until_stopped(should_stop):
        if not solving.is_set():
            solving.set()
            wait_until(should_stop, "the pause")

    bench.during_solve = solve_until_stopped
    async with bench.running(search_s=3600, solve_s=3600):
        cycle = asyncio.create_task(bench.cycle())
        await asyncio.to_thread(solving.wait)
        bench.act("pause")
        assert bench.controller.board.paused
        assert (await cycle).reason is Reason.PAUSED
    async with bench.running():
        assert (await bench.cycle()).reason is Reason.PAUSED
    assert not bench.server.writes


@pytest.mark.parametrize("cause", ["paused", "the daemon is stopping"])
@asynchronous
async def test_a_pause_or_a_stop_between_two_writes_stops_the_second(bench, cause):
    bench.first.write_delay_s = 0.5
    async with bench.running():
        cycle = asyncio.create_task(bench.cycle())
        await first_write(bench)
        if cause == "paused":
            bench.act("pause")
        else:
            bench.controller.stopping = True
        await cycle
    assert [(e.result, e.message) for e in bench.history()] == [
        ("accepted", ""),
        ("not_sent", cause),
    ]
    assert len(bench.server.writes) == 1
    assert bench.state_store.state.paused is (cause == "paused")


@asynchronous
async def test_with_a_full_disk_a_pause_holds_unacknowledged_and_a_resume_does_nothing(bench):
    async with bench.running():
        with failing_store(bench):
            for action in ("pause", "resume"):
                with pytest.raises(StoreError, match="disk full"):
                    bench.act(action)
        assert (await bench.cycle()).reason is Reason.PAUSED


@asynchronous
async def test_with_the_daemon_stopped_reset_clears_the_lockout_and_keeps_the_budget(bench):
    with pytest.raises(StoreError, match="no daemon has run"):
        actions.submit(bench.state_dir, Request(command="pause"))
    spent = DeviceState(operations=(Operation(5.0, 1, True),), lockout=Reason.STUCK)
    async with bench.running():
        bench.state_store.assume(bench.state_store.state.with_device("trafo.0", spent))
        bench.act("resume")
    with pytest.raises(InputError, match=r"did you mean trafo\.0"):
        actions.submit(bench.state_dir, Request(command="reset", device="trafo0"))
    assert "was locked out (stuck)" in actions.submit(
        bench.state_dir, Request(command="reset", device="TRAFO.0")
    )
    async with bench.running():
        device = bench.state_store.state.device("trafo.0")
    assert (device.lockout, device.operations) == (None, spent.operations)
    assert [entry.reason for entry in bench.history(Kind.ACTION)] == ["resume", "reset"]


@asynchronous
async def test_a_lock_out_a_reset_and_a_pause_show_before_the_next_cycle(bench):
    def shown():
        (device,) = bench.act("status")["devices"]
        return device["locked_out"], device["reason"] == "stuck", device["position"]

    bench.first.write_delay_s = 0.5
    async with bench.running():
        cycle = asyncio.create_task(bench.cycle())
        await first_write(bench)  # it has decided, and knows of no lock-out
        bench.act("exercised", "trafo.0", lockout=Reason.STUCK)
        await cycle
        assert shown() == (True, True, 0)
        bench.act("reset", "trafo.0")
        assert shown() == (False, False, 0)
        bench.act("pause_device", "trafo.0")
        assert bench.act("status")["devices"][0]["paused"]


@asynchronous
async def test_a_slow_search_is_told_to_stop(bench):
    bench.during_solve = lambda should_stop: wait_until(should_stop, "the deadline")
    async with bench.running(search_s=0.05):
        assert (await bench.cycle()).reason is Reason.SAVING


@asynchronous
async def test_hung_solves_are_abandoned_and_too_many_starve_the_watchdog(bench, watchdog_feeds):
    released = threading.Event()
    bench.during_solve = lambda _: released.wait()
    async with bench.running(solve_s=0.5):
        assert {(await bench.cycle()).reason for _ in range(4)} == {Reason.DEADLINE_MISSED}
        assert (bench.caches, watchdog_feeds()) == (3, 2)
        released.set()
        while (await bench.cycle()).reason is not Reason.SAVING:
            await asyncio.sleep(0.05)
    assert bench.first.written == [1]


@pytest.mark.parametrize("fault", [lambda _: 1 / 0, lambda _: sys.exit(3)], ids=["error", "exit"])
@asynchronous
async def test_a_bug_in_the_solve_is_a_hold_and_the_next_starts_afresh(bench, fault):
    async with bench.running():
        bench.during_solve = fault
        assert (await bench.cycle()).reason is Reason.INTERNAL_ERROR
        bench.during_solve = lambda _: None
        assert (await bench.cycle()).reason is Reason.SAVING
    assert bench.caches == 2


@asynchronous
async def test_a_cycle_that_drags_on_is_cancelled_and_its_write_stays_unknown(bench):
    bench.first.write_delay_s = 2
    async with bench.running(cycle_s=1.5):
        assert (await bench.cycle()).reason is Reason.DEADLINE_MISSED
    assert bench.results()[0] == "unknown"


@asynchronous
async def test_a_server_that_turns_passive_during_the_solve_gets_no_command(bench):
    async with bench.running():
        bench.during_solve = lambda _: setattr(bench.server, "service_level", 1)
        assert (await bench.cycle()).reason is Reason.SERVER_NOT_RUNNING
        assert not any(device.pending for device in bench.state_store.state.devices.values())
    assert not bench.server.writes and not bench.history()


@asynchronous
async def test_a_changed_namespace_holds_across_a_restart_until_it_is_reset(bench, watchdog_feeds):
    bench.points = [
        replace(p, node_id=p.node_id.replace(f"nsu={URI}", "ns=2")) for p in bench.points
    ]
    async with bench.running():
        await bench.cycle()
    bench.server.namespaces = [*STANDARD, "urn:test:other", URI]
    async with bench.running():
        assert (await bench.cycle()).reason is Reason.NAMESPACE_CHANGED
        assert watchdog_feeds() == 2
        bench.act("reset", "site")
        assert (await bench.cycle()).reason is Reason.SAVING


@asynchronous
async def test_a_wall_clock_step_is_reported_and_only_true_age_prunes_the_history(bench):
    async with bench.running():
        await bench.cycle()
        bench.clocks.advance(3600)
        bench.clocks.wall += 10 * DAY_S
        await bench.cycle()
        assert bench.alarms() == {(Reason.CLOCK_STEPPED, "site")}
        first, _, second, _ = bench.history()
        assert second.clock_s - first.clock_s == 3630
        assert second.time_s - first.time_s == 3630 + 10 * DAY_S
        bench.clocks.advance(DAY_S)
        await bench.cycle()
    assert len(bench.history()) == 2
