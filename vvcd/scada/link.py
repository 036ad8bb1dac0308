"""A site's lasting link to its server: it connects, and connects again, as cycles need it."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import ua

from vvcd.control.results.commands import WriteResult
from vvcd.control.site.points import Point, Quantity
from vvcd.control.telemetry.image import ProcessImage
from vvcd.errors import InputError
from vvcd.scada.batches import BatchReader
from vvcd.scada.binding import Binding
from vvcd.scada.credentials import load_credentials
from vvcd.scada.failures import RequestError, ScadaError
from vvcd.scada.session import ServerStatus, Session, queries
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.values import counter_value, decode
from vvcd.scada.writing import LastCheck, Writer, Written

_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 8.0
PULSES = (Quantity.RAISE, Quantity.LOWER)


class Link:
    def __init__(self, settings: ConnectionSettings, points: Sequence[Point], writable: bool):
        self._settings = settings
        self._points = points
        self._writable = writable
        self._credentials = load_credentials(settings)
        self._reader = BatchReader(patience_s=settings.timeout_s / 2)
        self._session: Session | None = None
        self._binding: Binding | None = None
        self._writer: Writer | None = None
        self._failure = ""  # of the last attempt to connect
        self._retry_s = _FIRST_RETRY_S
        self._next_attempt_s = 0.0
        self._heartbeats = 0
        self._unreleased: set[int] = set()
        self.namespace_uris: dict[int, str] = {}  # behind the indices in use, at the last read

    @property
    def connected(self) -> bool:
        return self._session is not None

    @property
    def missing_uris(self) -> list[str]:
        return self._binding.missing_uris if self._binding else []

    def expiry_warnings(self) -> list[str]:
        server = self._session.server_certificate if self._session else None
        return self._credentials.expiry_warnings(datetime.now(UTC), server)

    async def read(self, known_uris: Mapping[int, str]) -> ProcessImage:
        """Raises ScadaError, with the reason to hold. Writing needs a read that succeeded."""
        writer, self._writer = self._writer, None
        try:
            session, status = await self._running_session()
            if self._binding is None or self._binding.namespaces != status.namespaces:
                self._binding, writer = Binding(self._points, status.namespaces), None
            self.namespace_uris = self._binding.checked_uris(known_uris)
            image = await self._binding.read_image(session, self._reader, status)
        except RequestError:
            await self.close()
            raise
        if self._writable:
            self._writer = writer or Writer(session, self._binding.nodes)
        return image

    async def close(self) -> None:
        session, self._session, self._binding, self._writer = self._session, None, None, None
        if session is not None:
            await session.close()

    async def _running_session(self) -> tuple[Session, ServerStatus]:
        if self._session is not None:
            with suppress(RequestError):
                return self._session, await self._session.status()
            await self.close()
        self._session = await self._connect()
        return self._session, await self._session.status()

    async def _connect(self) -> Session:
        if time.monotonic() < self._next_attempt_s:
            raise ScadaError(self._failure)
        try:
            self._credentials = load_credentials(self._settings)  # they may have been renewed
            session = await Session.open(self._settings, self._credentials)
        except (InputError, ScadaError) as error:
            self._failure = str(error)
            self._next_attempt_s = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            raise ScadaError(self._failure) from None
        self._retry_s = _FIRST_RETRY_S
        return session

    async def command(self, point: int, value: float, last_check: LastCheck) -> Written:
        """Writes a setting or a pulse, once."""
        if self._points[point].quantity in PULSES:
            # A tag that is still set would give the device no edge.
            released = await self._release(point, last_check)
            if released.result is WriteResult.UNKNOWN:
                return Written(
                    WriteResult.REFUSED, f"the tag could not be cleared: {released.detail}"
                )
            if released.result is not WriteResult.ACCEPTED:
                return released
            self._unreleased.add(point)
        written = await self._write(point, lambda _: self._points[point].to_raw(value), last_check)
        if written.result in (WriteResult.REFUSED, WriteResult.NOT_SENT):
            self._unreleased.discard(point)
        return written

    async def heartbeat(self, point: int, last_check: LastCheck) -> Written:
        count = self._heartbeats + 1
        written = await self._write(point, lambda kind: counter_value(count, kind), last_check)
        if written.result is not WriteResult.NOT_SENT:
            self._heartbeats = count
        return written

    @property
    def owes_releases(self) -> bool:
        return bool(self._unreleased) and self._writer is not None

    def inherit_pulses(self, devices: Iterable[str]) -> None:
        """An earlier run may have ended between a pulse to these devices and its release."""
        names = set(devices)
        self._unreleased.update(
            index
            for index, point in enumerate(self._points)
            if point.quantity in PULSES and point.element in names
        )

    async def release_pulses(self) -> None:
        """Clears those of our pulses that the server has not cleared itself."""
        for point in sorted(self._unreleased):
            written = await self._release(point, lambda: None)
            if written.result in (WriteResult.ACCEPTED, WriteResult.REFUSED):
                self._unreleased.discard(point)

    async def _release(self, point: int, last_check: LastCheck) -> Written:
        if await self._reads_clear(point):
            return Written(WriteResult.ACCEPTED)
        return await self._write(point, lambda _: self._points[point].to_raw(0), last_check)

    async def _reads_clear(self, point: int) -> bool:
        """False also for a tag that can only be written."""
        node = self._binding.nodes[point] if self._binding else None
        if self._session is None or node is None:
            return False
        try:
            (reading,) = await self._session.read(queries([node]))
        except RequestError:
            return False
        return abs(self._points[point].from_raw(decode(reading)[0])) < 0.5

    async def _write(
        self, point: int, raw_for: Callable[[ua.VariantType], float], last_check: LastCheck
    ) -> Written:
        if self._writer is None:
            why = "the server has not just been read" if self._writable else "advisory mode"
            return Written(WriteResult.NOT_SENT, why)
        return await self._writer.write(point, raw_for, last_check)
