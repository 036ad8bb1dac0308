"""Reading many nodes, when one dead tag can stall and fail the whole batch that holds it."""

import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil

from asyncua import ua

from vvcd.scada.failures import RequestError
from vvcd.scada.session import Session

_PARTS = 10  # of a batch that failed: a thousand tags come down to one in three more stalls
_REST_RATIO = 12  # a dead tag is left alone this many times as long as it took to fail


@dataclass(frozen=True)
class _Suspects:
    points: Sequence[int]
    due_s: float


class BatchReader:
    """Splits a failed batch until the dead tags stand alone, and tries those again at times.

    It outlives a session, because on some servers a dead tag takes the connection with it.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s  # a pass ends when it has lost this long on failures
        self._suspects: list[_Suspects] = []

    async def read(
        self, session: Session, wanted: Mapping[int, ua.ReadValueId]
    ) -> AsyncIterator[tuple[Sequence[int], list[ua.DataValue]]]:
        """One pass. Yields points with their readings; those that it can't read are left out."""
        lost_s = 0.0
        for points in self._batches(wanted, session.batch_size):
            started_s = time.monotonic()
            try:
                readings = await session.read([wanted[point] for point in points])
            except RequestError:
                taken_s = time.monotonic() - started_s
                self._suspect(points, taken_s)
                await session.status()  # raises if the fault is the server's, not a tag's
                lost_s += taken_s
                if lost_s >= self._patience_s:
                    return
            else:
                yield points, readings

    def _batches(self, wanted: Mapping[int, ua.ReadValueId], size: int) -> Iterator[Sequence[int]]:
        """The sound points first. Then suspects, largest group first, as they come up."""
        began_s = time.monotonic()
        suspected = {point for group in self._suspects for point in group.points}
        sound = [point for point in wanted if point not in suspected]
        yield from _split(sound, size)
        while due := [group for group in self._suspects if group.due_s < began_s]:
            group = min(due, key=lambda group: (-len(group.points), group.due_s))
            self._suspects.remove(group)
            if points := [point for point in group.points if point in wanted]:
                yield points

    def _suspect(self, points: Sequence[int], taken_s: float) -> None:
        if len(points) == 1:
            self._suspects.append(_Suspects(points, time.monotonic() + _REST_RATIO * taken_s))
        else:
            parts = _split(points, ceil(len(points) / _PARTS))
            self._suspects += [_Suspects(part, due_s=0.0) for part in parts]


def _split(points: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    return (points[start : start + size] for start in range(0, len(points), size))
