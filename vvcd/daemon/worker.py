"""A thread for slow work that can be given up on."""

import asyncio
import gc
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

Result = TypeVar("Result")


class Worker:
    """Unlike an executor's thread, one that hangs does not keep the process from ending."""

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._thread = Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    async def run(self, job: Callable[[], Result]) -> Result:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return await asyncio.wrap_future(future)

    def retire(self, last_job: Callable[[], None] = lambda: None) -> None:
        """The thread ends when its jobs do."""
        self._jobs.put((last_job, Future()))
        self._jobs.put(None)

    def _serve(self) -> None:
        while task := self._jobs.get():
            _carry_out(*task)
        gc.collect()


def _carry_out(job: Callable[[], Result], future: Future[Result]) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
    except SystemExit as error:  # a library's sys.exit() must not end the event loop
        future.set_exception(RuntimeError(f"sys.exit({error.code!r}) was called"))
