"""Where spans run: on this machine, or on a Dask cluster."""

import logging
import os
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

from vvcd.errors import InputError, Problem, VvcdError
from vvcsim.batch.worker import Worker, code_identity

News = Callable[[str, str, float], None]  # a job's key, what it is at, and the share that is done

_CONNECT_S = 15
_NEWS_EVERY_S = 1.0
_QUEUED = 2  # jobs per thread of a cluster, so that none waits for the client
_SAME_RELEASE = "the scheduler and all workers need the same release of vvcd[cluster] as here"
_of_thread = threading.local()


class Pool(ABC):
    @property
    @abstractmethod
    def room(self) -> int:
        """How many jobs it should have at a time."""

    @abstractmethod
    def submit(self, key: str, job: bytes) -> Future[bytes]: ...

    @abstractmethod
    def close(self) -> None: ...

    def explained(self, error: BaseException) -> VvcdError:
        return error if isinstance(error, VvcdError) else VvcdError(f"no worker: {error}")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalPool(Pool):
    def __init__(self, jobs: int, news: News) -> None:
        self._jobs, self._news, self._threads = jobs, news, ThreadPoolExecutor(jobs)
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []

    @property
    def room(self) -> int:
        return self._jobs

    def submit(self, key: str, job: bytes) -> Future[bytes]:
        if not self._idle:
            self._workers.append(Worker())
            self._idle.append(self._workers[-1])
        return self._threads.submit(self._run, self._idle.pop(), key, job)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()

    def _run(self, worker: Worker, key: str, job: bytes) -> bytes:
        try:
            return worker.run(job, partial(self._news, key))
        finally:
            self._idle.append(worker)


class DaskPool(Pool):
    """Dask gives the work of a lost worker to another."""

    def __init__(self, address: str, news: News) -> None:
        try:
            from distributed import Client
        except ImportError:
            remedy = "install vvcd with its extra, as in pip install '.[cluster]'"
            raise InputError(Problem("--scheduler", "Dask is missing", remedy=remedy)) from None
        logging.disable()  # what it would log with tracebacks comes back as an error
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered data could be lost
        self._address, self._topic = address, f"vvcsim-{uuid4().hex}"
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            remedy = "write it as tcp://host:8786"
            raise InputError(Problem("--scheduler", str(error), remedy=remedy)) from None
        except (OSError, RuntimeError) as error:
            raise VvcdError(f"no Dask scheduler answers at {address}: {error}") from None
        self._client.subscribe_topic(self._topic, lambda event: news(*event[1]))
        self._executor = self._client.get_executor(pure=False)

    @property
    def room(self) -> int:
        try:
            return _QUEUED * int(sum(self._client.nthreads().values()))
        except Exception as error:  # of many kinds, by how far its client has closed
            raise self._lost() from error

    def submit(self, key: str, job: bytes) -> Future[bytes]:
        return self._executor.submit(_run_span, code_identity(), self._topic, key, job)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_S)

    def explained(self, error: BaseException) -> VvcdError:
        if isinstance(error, VvcdError):
            return error
        if isinstance(error, CancelledError):
            return self._lost()
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        return VvcdError(f"the cluster could not run it ({cause}); {_SAME_RELEASE}")

    def _lost(self) -> VvcdError:
        return VvcdError(f"the Dask scheduler at {self._address} is lost; the same command resumes")


def _run_span(code: bytes, topic: str, key: str, job: bytes) -> bytes:
    """On a Dask worker."""
    from distributed import get_worker

    host: Any = get_worker()
    if code != code_identity():
        raise VvcdError(f"the worker {host.address} has other code; {_SAME_RELEASE}")
    due_s = 0.0

    def progress(what: str, share: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _NEWS_EVERY_S
            host.log_event(topic, (key, what, share))

    return vars(_of_thread).setdefault("worker", Worker()).run(job, progress)
