"""Cycle after cycle on one site: what surrounds each, and what an operator can ask meanwhile."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import structlog

from vvcd.control.measurements.image import ProcessImage
from vvcd.control.reporting import unread_reports
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE
from vvcd.daemon import actions, notify
from vvcd.daemon.calibrations import last_calibration
from vvcd.daemon.cycle import Cycle
from vvcd.daemon.recorder import Recorder
from vvcd.daemon.reporting import command_record, report_cycle
from vvcd.daemon.requests import Request
from vvcd.daemon.runtime import SiteRuntime
from vvcd.daemon.solver import Solver
from vvcd.daemon.state_store import StateStore
from vvcd.daemon.stopping import hand_all_back
from vvcd.errors import InputError, Problem
from vvcd.store.database import StoreError
from vvcd.store.history import Kind, Selection
from vvcd.store.learnt import from_text
from vvcd.web.board import StatusBoard
from vvcd.web.commands import KEPT_COMMANDS
from vvcd.web.document import status_document

log = structlog.get_logger(__name__)


class Controller:
    def __init__(
        self, runtime: SiteRuntime, name: str, state_store: StateStore, solver: Solver
    ) -> None:
        self.runtime, self._state_store, self._solver = runtime, state_store, solver
        self._learnt, self.stopping = from_text(state_store.load_learnt()), False
        self.reload_refusal: str | None = None
        self.image: ProcessImage | None = None  # the last cycle's
        self._last_endpoint: str | None = None
        self.board = StatusBoard(runtime.setup, name)
        self._show_the_records()
        commands = state_store.history(Selection(kind=Kind.COMMAND, limit=KEPT_COMMANDS))
        self.board.restore_commands(map(command_record, commands))
        self._recorder = Recorder(state_store)
        self.board.intervals = self._recorder.recent
        self._inherit_pulses()
        state_store.watch_afresh()

    async def run_cycle(self) -> None:
        clock, link = self._state_store.clock, self.runtime.link
        started_s = clock.now_s()
        cycle = Cycle(
            self.runtime, self._state_store, self._learnt, self._solver, lambda: self.stopping
        )
        decision = await cycle.run()
        duration_s = clock.now_s() - started_s
        self._note_change_over(link.endpoint)
        self._learnt, self.image = cycle.learnt, cycle.image
        alarms = [*cycle.sender.alarms, *self._site_alarms(), *self._timing_alarms(duration_s)]
        self._state_store.assume(self._state_store.state.updated(SITE, has_host_alarm=bool(alarms)))
        self._record_figures(decision, cycle.image)
        report_cycle(
            self.board,
            decision,
            cycle.sender.commands,
            alarms,
            time_s=clock.wall_s(),
            duration_s=duration_s,
            connected=link.connected,
            server=link.endpoint,
        )
        self._show_the_state()
        if not self._solver.exhausted:  # a hold feeds the watchdog too, unless a restart would help
            notify.cycle_ended(f"{decision.reason}: {decision.message}")
        if link.owes_releases and self._state_store.state.site.watch.is_clear:
            await asyncio.sleep(self.runtime.timing.pulse_s)
            await link.release_pulses()
        self._prune()
        if decision.unexplained is not None:
            await self._explain_misfit(decision)

    @property
    def peak_kw(self) -> float:
        """That loads and loss drew in the last day, by the estimates."""
        estimated = (each for each in self._recorder.recent if each.estimated_s)
        return max((3600 * each.energy_kwh / each.estimated_s for each in estimated), default=0.0)

    def answer(self, request: Request, user_id: int | None) -> Any:
        """For the admin socket."""
        if request.command == "status":
            return status_document(self.board)
        if request.command not in actions.ACTIONS:
            raise InputError(Problem("", f"{request.command!r} is not known to the running daemon"))
        controlled = self.runtime.setup.controlled
        try:
            reply = actions.apply(self._state_store, request, user_id, controlled)
        finally:
            self._show_the_records()
        log.info(request.command, subject=request.device, user_id=user_id)
        return reply

    async def replace_runtime(self, runtime: SiteRuntime) -> None:
        """Between cycles only."""
        if not runtime.can_hand_back_for(self.runtime):
            await self.hand_back()
        old, self.runtime, self.image = self.runtime, runtime, None
        self.board.reconfigure(runtime.setup, self.board.site_name)
        self._show_the_records()
        self._inherit_pulses()
        if runtime.heartbeat_tag != old.heartbeat_tag:
            self._state_store.watch_afresh()
        await old.link.close()

    async def hand_back(self) -> None:
        """Between cycles only."""
        await hand_all_back(self.runtime, self._state_store)

    async def close(self) -> None:
        try:
            self._recorder.save(self._learnt)
        except StoreError as error:
            log.error("not_recorded", reason="figures", message=str(error))
        self._solver.close()
        await self.runtime.link.close()

    def note(self, reason: str, message: str) -> None:
        """An event for the history. Control goes on without it."""
        try:
            self._state_store.record(Kind.EVENT, SITE, reason, message)
        except StoreError as error:
            log.error("not_recorded", reason=reason, message=str(error))

    def _show_the_state(self) -> None:
        """What an operator has just done, or an earlier run has left, need not wait for a cycle."""
        state, now_s = self._state_store.state, self._state_store.clock.now_s()
        self.board.show_pauses(state)
        self.board.show_devices(unread_reports(self.runtime.station, state, now_s))

    def _show_the_records(self) -> None:
        self._show_the_state()
        with suppress(StoreError):
            self.board.calibration = last_calibration(self._state_store, self.board.setup.network)

    def _note_change_over(self, endpoint: str | None) -> None:
        last, self._last_endpoint = self._last_endpoint, endpoint or self._last_endpoint
        if last and last != self._last_endpoint:
            self.note("server_changed", f"from {last} to {endpoint}")
            log.warning("server_changed", endpoint=endpoint, previous=last)

    def _inherit_pulses(self) -> None:
        devices = self._state_store.state.devices.items()
        self.runtime.link.inherit_pulses(n for n, d in devices if d.pending or d.overdue)

    def _site_alarms(self) -> Iterator[Alarm]:
        link = self.runtime.link
        if warnings := link.expiry_warnings():
            yield Alarm(Reason.CERTIFICATE_EXPIRING, SITE, "; ".join(warnings))
        if failures := link.standby_failures():
            yield Alarm(Reason.STANDBY_LOST, SITE, "; ".join(failures))
        if link.missing_uris:
            message = f"the server has no namespace {', '.join(link.missing_uris)}"
            yield Alarm(Reason.NAMESPACE_CHANGED, SITE, message)
        if self.reload_refusal:
            yield Alarm(Reason.RELOAD_REFUSED, SITE, self.reload_refusal)

    def _timing_alarms(self, duration_s: float) -> Iterator[Alarm]:
        period_s = self.runtime.setup.control.period_s
        if duration_s > period_s:
            message = f"the cycle took {duration_s:.2f} s; the period is {period_s:g} s"
            yield Alarm(Reason.OVERRUN, SITE, message)
        if step_s := self._state_store.clock.wall_step_s():
            message = f"the wall clock stepped by {step_s:+.0f} s; budgets and timers did not"
            self.note(Reason.CLOCK_STEPPED, message)
            yield Alarm(Reason.CLOCK_STEPPED, SITE, message)

    def _record_figures(self, decision: Decision, image: ProcessImage | None) -> None:
        try:
            self._recorder.note(self.runtime, decision, image, self._learnt)
        except StoreError as error:
            log.error("not_recorded", reason="figures", message=str(error))
        objective = self.runtime.setup.control.objective
        self.board.saved_today_kwh = self._recorder.saved_today_kwh(objective)

    async def _explain_misfit(self, decision: Decision) -> None:
        setup, timing = self.runtime.setup, self.runtime.timing
        try:
            self._learnt = await self._solver.explain_misfit(
                setup, timing, decision, self._learnt, lambda: self.stopping
            )
        except Exception:  # no decision rests on it
            log.exception("internal_error")

    def _prune(self) -> None:
        try:
            self._state_store.prune_if_due(self.runtime.history)
        except StoreError as error:
            log.error("not_pruned", message=str(error))
