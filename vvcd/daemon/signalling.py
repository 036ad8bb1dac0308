"""Writes signals, and hands the devices back when no cycle can."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

import structlog

from vvcd.control.custody import Handover, Wishes
from vvcd.control.results.commands import Signal, WriteResult
from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import Reason
from vvcd.daemon.runtime import SiteRuntime
from vvcd.daemon.state_store import StateStore
from vvcd.powerflow.reports import listed
from vvcd.scada.failures import ScadaError
from vvcd.scada.writing import LastCheck, Written
from vvcd.store.database import StoreError
from vvcd.store.history import Kind

log = structlog.get_logger(__name__)


def write_alarms(subject: str, what: str, written: Written) -> list[Alarm]:
    if written.result not in (WriteResult.REFUSED, WriteResult.UNKNOWN):
        return []
    fate = "was refused" if written.result is WriteResult.REFUSED else "may be lost"
    return [Alarm(Reason.WRITE_FAILED, subject, f"the {what} {fate}: {written.detail}")]


class Signaller:
    def __init__(self, runtime: SiteRuntime, state_store: StateStore) -> None:
        self._runtime, self._store = runtime, state_store

    async def send(self, signals: Iterable[Signal], last_check: LastCheck) -> list[Alarm]:
        """Their results are saved with the next cycle. Lost in a crash, they are sent again."""
        alarms, link, store = [], self._runtime.link, self._store
        for signal in signals:
            check = (lambda: None) if signal.is_urgent else last_check
            written = await link.write(signal.point, signal.value, check)
            store.assume(store.state.with_signal_result(signal, written.result))
            alarms += write_alarms(signal.element, f"{signal.quantity} signal", written)
        return alarms

    async def carry_out(self, handover: Handover) -> list[Alarm]:
        """For hand-backs and flags, which are safe to send even if they can't be recorded."""
        if not (handover.signals and self._runtime.link.can_write):
            return []
        self._store.assume(handover.state)
        with suppress(StoreError):
            for event in handover.events:
                self._store.record(Kind.EVENT, event.subject, event.reason, event.message)
        return await self.send(handover.signals, lambda: None)

    async def after_a_failed_cycle(self) -> list[Alarm]:
        custody, store = self._runtime.custody, self._store
        return await self.carry_out(custody.hand_over(store.state, Wishes(), store.clock.now_s()))

    async def hand_all_back(self) -> None:
        """At a stop, or before a reload takes the points away. The next start does what is left."""
        runtime, store = self._runtime, self._store
        if runtime.setup.control.mode != "automatic":
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(runtime.timing.hand_back_s):
                await self._release()
        if left := runtime.custody.taken(store.state):
            message = f"{listed(left)} could not be handed back"
            log.error("not_handed_back", message=message)
            with suppress(StoreError):
                for name in left:
                    store.record(Kind.EVENT, name, Reason.NOT_HANDED_BACK, "it is left as it was")

    async def _release(self) -> None:
        runtime, store = self._runtime, self._store

        def devices() -> Handover:
            return runtime.custody.hand_over(store.state, Wishes(is_last=True), store.clock.now_s())

        def lamps() -> Handover:
            has_alarm = bool(runtime.custody.taken(store.state))
            return runtime.lamps.at_a_stop(has_alarm, store.state, store.clock.now_s())

        if not (devices().signals or lamps().signals):
            return
        store.assume(store.state.without_heartbeat())
        with suppress(ScadaError):  # the server may have changed over since the last cycle
            await runtime.link.read(store.namespace_uris(runtime.connection.endpoint))
            await self.carry_out(devices())
            await self.carry_out(lamps())
