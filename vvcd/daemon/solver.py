"""The cycle function, run off the event loop and against a deadline."""

import asyncio
import time
from collections.abc import Callable
from functools import cache, partial

from vvcd.control.baseline import Baseline
from vvcd.control.cache import Cache
from vvcd.control.cycle import run_cycle
from vvcd.control.results.decision import Decision
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.image import ProcessImage
from vvcd.daemon.timing import Timing
from vvcd.daemon.worker import Worker
from vvcd.errors import VvcdError

_MOST_HUNG_THREADS = 3

Solution = tuple[Decision, ControllerState]
CycleFunction = Callable[[ProcessImage, ControllerState, float, Callable[[], bool]], Solution]


def with_new_cache(setup: ControlSetup) -> CycleFunction:
    kept = Cache(setup)
    baseline = Baseline(kept)

    def cycle(
        image: ProcessImage, state: ControllerState, now_s: float, should_stop: Callable[[], bool]
    ) -> Solution:
        return baseline.added_to(*run_cycle(kept, image, state, now_s, should_stop), now_s)

    return cycle


class DeadlineError(VvcdError):
    """The solve did not end in time. Its result, if one comes, is never used."""


class _Desk:
    """A cache with its own thread: SuperLU frees memory only in the thread that took it."""

    def __init__(self, setup: ControlSetup, prepare: Callable[[ControlSetup], CycleFunction]):
        self.setup = setup
        self.worker = Worker("solver")
        self.cycle_function = cache(partial(prepare, setup))  # first called by the worker

    def close(self) -> None:
        self.worker.retire(self.cycle_function.cache_clear)


class Solver:
    def __init__(self, prepare: Callable[[ControlSetup], CycleFunction] = with_new_cache):
        self._prepare = prepare
        self._desk: _Desk | None = None
        self._hung: list[Worker] = []

    @property
    def exhausted(self) -> bool:
        """So many solves still hang that only a restart will help."""
        self._hung = [worker for worker in self._hung if worker.alive]
        return len(self._hung) >= _MOST_HUNG_THREADS

    async def solve(
        self,
        setup: ControlSetup,
        timing: Timing,
        image: ProcessImage,
        state: ControllerState,
        now_s: float,
        unwanted: Callable[[], bool],
    ) -> Solution:
        if self.exhausted:
            raise DeadlineError(f"{len(self._hung)} solves still hang; restart the daemon")
        desk = self._desk_for(setup)
        deadline_s = time.monotonic() + timing.search_s

        def should_stop() -> bool:
            return time.monotonic() > deadline_s or unwanted()

        def job() -> Solution:
            return desk.cycle_function()(image, state, now_s, should_stop)

        try:
            return await asyncio.wait_for(desk.worker.run(job), timing.solve_s)
        except TimeoutError:
            self._hung.append(desk.worker)
            self.close()
            raise DeadlineError(
                f"the solve took over {timing.solve_s:g} s and was given up; the next starts afresh"
            ) from None
        except BaseException:
            self.close()  # its caches may be half updated
            raise

    def close(self) -> None:
        if self._desk is not None:
            self._desk.close()
            self._desk = None

    def _desk_for(self, setup: ControlSetup) -> _Desk:
        if self._desk is None or self._desk.setup is not setup:
            self.close()
            self._desk = _Desk(setup, self._prepare)
        return self._desk
