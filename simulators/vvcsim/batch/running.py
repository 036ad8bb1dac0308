"""Hands out the spans of each site's study, and joins what comes back."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, NamedTuple

from vvcd.errors import VvcdError
from vvcsim.batch.parcels import Parcel
from vvcsim.batch.pools import Pool
from vvcsim.batch.shelf import Shelf
from vvcsim.batch.worker import code_identity
from vvcsim.study.results import Study
from vvcsim.study.spans import Outline

_POLL_S = 0.5


class Standing(NamedTuple):
    what: str
    share: float  # of all the work
    resumed_share: float  # which an earlier run had done


@dataclass(eq=False)
class Entry:
    """One site. It is outlined when its turn comes, since a year's export is large."""

    name: str
    outliner: Callable[[], Outline]
    result: Study | VvcdError | None = None
    outline: Outline | None = None
    outcomes: dict[int, Any] = field(default_factory=dict)
    done_share: float = 0.0
    resumed_share: float = 0.0

    def share_of(self, number: int) -> float:
        return self.outline.weights[number] / sum(self.outline.weights) if self.outline else 0.0


class _Job(NamedTuple):
    entry: Entry
    number: int
    key: str


class Batch:
    def __init__(
        self,
        entries: Sequence[Entry],
        shelf: Shelf,
        show: Callable[[Standing], None],
        concluded: Callable[[Entry], None],
    ) -> None:
        self._entries, self._shelf, self._show, self._concluded = entries, shelf, show, concluded
        self._running: dict[Future[bytes], _Job] = {}
        self._news: dict[str, tuple[str, float]] = {}
        self._keys: list[str] = []

    def hear(self, key: str, what: str, share: float) -> None:
        """From any thread."""
        self._news[key] = what, share

    def run(self, pool: Pool) -> None:
        """Gives each entry its result."""
        jobs = (each for entry in self._entries for each in self._jobs_of(entry))
        while any(each.result is None for each in self._entries):
            room = pool.room
            while len(self._running) < max(room, 1) and (following := next(jobs, None)):
                job, content = following
                self._running[pool.submit(job.key, content)] = job
            self._show(self._standing(room))
            wait(self._running, _POLL_S, FIRST_COMPLETED)
            for future in [each for each in self._running if each.done()]:
                self._receive(self._running.pop(future), future, pool)

    def forget(self) -> None:
        """Once all results are given. After a failure, a second try needs only what is missing."""
        self._shelf.clear(self._keys)

    def _jobs_of(self, entry: Entry) -> Iterator[tuple[_Job, bytes]]:
        try:
            entry.outline = outline = entry.outliner()
            parcel = Parcel.of(outline.site, outline.scenario)
            common = code_identity() + parcel.identity()
        except VvcdError as error:
            self._conclude(entry, error)
            return
        for number in range(len(outline.weights)):
            if entry.result:
                return
            span = outline.span(number)
            job = _Job(entry, number, sha256(common + span.identity()).hexdigest())
            self._keys.append(job.key)
            if kept := self._shelf.take(job.key):
                entry.resumed_share += entry.share_of(number)
                self._enter(job, kept)
            else:
                yield job, pickle.dumps((parcel, span))

    def _receive(self, job: _Job, future: Future[bytes], pool: Pool) -> None:
        self._news.pop(job.key, None)
        if error := CancelledError() if future.cancelled() else future.exception():
            self._conclude(job.entry, pool.explained(error))
            return
        self._shelf.put(job.key, future.result())
        self._enter(job, future.result())

    def _enter(self, job: _Job, outcome: bytes) -> None:
        entry, outline = job.entry, job.entry.outline
        if outline is None:  # another of its spans has failed
            return
        entry.outcomes[job.number] = pickle.loads(outcome)
        entry.done_share += entry.share_of(job.number)
        if len(entry.outcomes) == len(outline.weights):
            try:
                result: Study | VvcdError = outline.joined(
                    [entry.outcomes[k] for k in sorted(entry.outcomes)]
                )
            except VvcdError as error:
                result = error
            self._conclude(entry, result)

    def _conclude(self, entry: Entry, result: Study | VvcdError) -> None:
        if entry.result is None:
            entry.resumed_share += 1 - entry.done_share  # it takes no more time
            entry.result, entry.outline, entry.outcomes, entry.done_share = result, None, {}, 1.0
            self._concluded(entry)

    def _standing(self, room: int) -> Standing:
        what = "running" if room else "waiting for a worker"
        done = sum(each.done_share for each in self._entries)
        for job in reversed(self._running.values()):
            if room and (news := self._news.get(job.key)):
                what = f"{job.entry.name}: {news[0]}" if len(self._entries) > 1 else news[0]
                done += news[1] * job.entry.share_of(job.number)
        resumed = sum(each.resumed_share for each in self._entries)
        return Standing(what, done / len(self._entries), resumed / len(self._entries))
