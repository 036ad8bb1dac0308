"""Running the cycle on APScheduler, which follows the wall clock and so needs watching."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

_JOB_ID = "cycle"
_SHORTEST_PERIOD_S = 1e-3
_SUPERVISION_S = 0.5


class EveryPeriod(BaseTrigger):
    """IntervalTrigger would list every run that a forward step skipped: millions, from 1970."""

    def __init__(self, period_s: float) -> None:
        self._period = timedelta(seconds=max(period_s, _SHORTEST_PERIOD_S))

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        if previous_fire_time is None:
            return now
        skipped = max((now - previous_fire_time) // self._period, 0)
        return previous_fire_time + (skipped + 1) * self._period


class Schedule:
    """The first cycle runs at once. One that is due while another runs is skipped."""

    def __init__(self, cycle: Callable[[], Awaitable[None]], period_s: float) -> None:
        self.between_cycles = asyncio.Lock()
        self._cycle = cycle
        self._period_s = period_s
        self._ended_s = time.monotonic()
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._scheduler.add_job(
            self._run,
            EveryPeriod(period_s),
            id=_JOB_ID,
            max_instances=1,
            coalesce=True,
            misfire_grace_time=None,  # late is better than never
        )
        self._scheduler.start()
        self._supervisor = asyncio.create_task(self._supervise())

    def restart(self, period_s: float) -> None:
        """A cycle now, and then at this period."""
        self._period_s = period_s
        self._scheduler.reschedule_job(_JOB_ID, trigger=EveryPeriod(period_s))

    async def stop(self, patience_s: float) -> None:
        """Shutting APScheduler down cancels a running cycle, so it is given time to end first."""
        self._supervisor.cancel()
        self._scheduler.pause()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s), self.between_cycles:
                pass
        self._scheduler.shutdown(wait=False)
        await asyncio.sleep(0)  # the shutdown is a callback
        async with self.between_cycles:
            pass

    async def _run(self) -> None:
        async with self.between_cycles:
            try:
                await self._cycle()
            finally:
                self._ended_s = time.monotonic()

    async def _supervise(self) -> None:
        """After a backward step APScheduler sleeps for as long as the step, and says nothing."""
        while True:
            await asyncio.sleep(_SUPERVISION_S)
            idle_s = time.monotonic() - self._ended_s
            if idle_s > self._period_s + _SUPERVISION_S and not self.between_cycles.locked():
                self.restart(self._period_s)
