import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from apscheduler.schedulers import base

from tests.scada.tag_server import asynchronous
from vvcd.daemon.schedule import EveryPeriod, Schedule


async def next_cycles(cycles, count):
    async with asyncio.timeout(30):
        for _ in range(count):
            await cycles.get()


@pytest.mark.parametrize("step", [timedelta(days=-1), timedelta(days=20_000)])
@asynchronous
async def test_cycles_go_on_after_the_wall_clock_steps(step, monkeypatch):
    class Stepped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + step

    cycles = asyncio.Queue()
    schedule = Schedule(lambda: cycles.put(None), period_s=0.02)
    await next_cycles(cycles, 2)
    monkeypatch.setattr(base, "datetime", Stepped)
    await next_cycles(cycles, 5)
    await schedule.stop(patience_s=1)


def test_a_late_run_keeps_to_the_grid_and_makes_up_for_nothing():
    start = datetime(2026, 1, 1, tzinfo=UTC)
    upcoming = EveryPeriod(30).get_next_fire_time(start, start + timedelta(seconds=100))
    assert upcoming == start + timedelta(seconds=120)


@asynchronous
async def test_the_first_cycle_runs_at_once_and_a_new_period_takes_over():
    cycles = asyncio.Queue()
    schedule = Schedule(lambda: cycles.put(None), period_s=3600)
    await next_cycles(cycles, 1)
    schedule.restart(period_s=0.01)
    await next_cycles(cycles, 3)
    await schedule.stop(patience_s=1)


@asynchronous
async def test_cycles_that_overrun_or_raise_neither_overlap_nor_end_the_schedule():
    cycles, steps = asyncio.Queue(), []

    async def cycle():
        steps.append("start")
        await asyncio.sleep(0.05)
        steps.append("end")
        await cycles.put(None)
        raise RuntimeError

    schedule = Schedule(cycle, period_s=0.01)
    await next_cycles(cycles, 3)
    await schedule.stop(patience_s=30)
    assert steps == ["start", "end"] * (len(steps) // 2)


@pytest.mark.parametrize(("cycle_s", "patience_s", "ends"), [(0.1, 30, True), (3600, 0.1, False)])
@asynchronous
async def test_stopping_waits_for_the_cycle_but_not_for_ever(cycle_s, patience_s, ends):
    started, ended = asyncio.Event(), asyncio.Event()

    async def cycle():
        started.set()
        await asyncio.sleep(cycle_s)
        ended.set()

    schedule = Schedule(cycle, period_s=3600)
    await started.wait()
    await schedule.stop(patience_s)
    assert ended.is_set() is ends
