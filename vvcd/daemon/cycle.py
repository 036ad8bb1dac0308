"""One cycle of the daemon: read, decide, record, write, and only then the heartbeat."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import structlog

from vvcd.control.results.commands import WriteResult
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.image import ProcessImage
from vvcd.daemon.runtime import SiteRuntime
from vvcd.daemon.signalling import Signaller, write_alarms
from vvcd.daemon.solver import DeadlineError, Solution, Solver
from vvcd.daemon.state_store import StateStore
from vvcd.scada.failures import ScadaError
from vvcd.store.database import StoreError
from vvcd.store.saved import Namespaces
from vvcd.store.store import Write

log = structlog.get_logger(__name__)


class Cycle:
    def __init__(
        self,
        runtime: SiteRuntime,
        state_store: StateStore,
        solver: Solver,
        stopping: Callable[[], bool],
    ) -> None:
        self._runtime, self._state_store, self._solver = runtime, state_store, solver
        self._stopping = stopping
        self._read_s = state_store.clock.now_s()  # no value in the image was read before this
        self._staleness: str | None = None
        self._signaller = Signaller(runtime, state_store)
        self.has_failed = False
        self.image: ProcessImage | None = None
        self.writes: list[Write] = []
        self.alarms: list[Alarm] = []

    async def run(self) -> Decision:
        """Whatever goes wrong, the result is a decision with its reason."""
        limit_s = self._runtime.timing.cycle_s
        try:
            async with asyncio.timeout(limit_s):
                return await self._control()
        except ScadaError as error:
            return self._hold(error.reason, str(error))
        except DeadlineError as error:
            return self._hold(Reason.DEADLINE_MISSED, str(error))
        except StoreError as error:
            return self._hold(Reason.STORE_FAILED, f"{error}; what isn't recorded isn't sent")
        except TimeoutError:
            await self._runtime.link.close()
            return self._hold(Reason.DEADLINE_MISSED, f"the cycle took over {limit_s:g} s")
        except Exception as error:
            log.exception("internal_error")
            # What it remembers of the network may be the cause, and no guard rests on that.
            self._state_store.assume(replace(self._state_store.state, network=None))
            return self._hold(Reason.INTERNAL_ERROR, f"{error!r}; the log has the traceback")

    async def _control(self) -> Decision:
        image = self.image = await self._read()
        decision, state = await self._decide(image)
        self._state_store.record_decision(decision, state)
        self.alarms += await self._signaller.send(decision.signals, self._objection)
        await self._write_commands(decision)
        if decision.heartbeat:
            await self._write_heartbeat()
        if self._staleness:
            return replace(decision, reason=Reason.STALE_IMAGE, message=self._staleness)
        return decision

    async def _read(self) -> ProcessImage:
        """Namespaces are kept under the first endpoint: every standby must have the same."""
        link, endpoint = self._runtime.link, self._runtime.connection.endpoint
        image = await link.read(self._state_store.namespace_uris(endpoint))
        self._state_store.assume_namespaces(Namespaces(endpoint, link.namespace_uris))
        return image

    async def _decide(self, image: ProcessImage) -> Solution:
        """An operator's action during a solve voids it, so the one can't undo the other."""
        while True:
            before = self._state_store.state
            decision, state = await self._solve(image, before)
            if (
                decision.commands or decision.signals
            ):  # a passive server may accept them, and keep them for later
                await self._runtime.link.confirm()
            if self._state_store.state is before:
                return decision, state

    async def _solve(self, image: ProcessImage, state: ControllerState) -> Solution:
        def unwanted() -> bool:
            return self._stopping() or self._state_store.state is not state

        runtime, now_s = self._runtime, self._state_store.clock.now_s()
        return await self._solver.solve(
            runtime.setup, runtime.timing, image, state, now_s, unwanted
        )

    async def _write_commands(self, decision: Decision) -> None:
        """Any subset of them is safe, so one that fails doesn't keep the others back."""
        for command in decision.commands:
            check = partial(self._objection, command.device)
            written = await self._runtime.link.write(command.point, command.value, check)
            self.writes.append(Write(command, written.result, written.detail))
            self.alarms += write_alarms(command.device, "command", written)
        if self.writes:
            self._state_store.record_writes(self.writes)

    async def _write_heartbeat(self) -> None:
        """Its result is saved with the next cycle. Lost in a crash, it counts as not accepted."""
        result, store = WriteResult.ACCEPTED, self._state_store
        for point in self._runtime.heartbeat_points:
            written = await self._runtime.link.write(point, 1, self._objection)
            self.alarms += write_alarms(SITE, "heartbeat", written)
            result = written.result
        store.assume(store.state.with_heartbeat(result, store.clock.now_s()))

    def _objection(self, device: str = SITE) -> str | None:
        """The last check, made just before each write. The link itself checks the mode."""
        if self._stopping():
            return "the daemon is stopping"
        if self._state_store.state.paused or self._state_store.state.is_paused(device):
            return "paused"
        age_s = self._state_store.clock.now_s() - self._read_s
        if age_s > self._runtime.timing.image_age_s:
            self._staleness = f"the readings were {age_s:.1f} s old by the time of writing"
        return self._staleness

    def _hold(self, reason: Reason, message: str) -> Decision:
        hold, self.has_failed = Decision(reason, message), True
        self._state_store.assume(self._state_store.state.without_heartbeat())
        try:
            self._state_store.record_decision(hold, self._state_store.state)
        except StoreError as error:
            if reason is not Reason.STORE_FAILED:
                self.alarms.append(Alarm(Reason.STORE_FAILED, SITE, str(error)))
        return hold
