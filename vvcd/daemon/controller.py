"""Cycle after cycle on one site: what surrounds each, and what an operator can ask meanwhile."""

import asyncio
from collections.abc import Iterator
from typing import Any

import structlog

from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE
from vvcd.daemon import actions, notify
from vvcd.daemon.admin_server import Request
from vvcd.daemon.cycle import Cycle
from vvcd.daemon.ledger import Ledger
from vvcd.daemon.reporting import command_record, report_cycle
from vvcd.daemon.solver import Solver
from vvcd.daemon.station import Station
from vvcd.errors import InputError, Problem
from vvcd.store.database import StoreError
from vvcd.store.history import Kind, Selection
from vvcd.web.board import StatusBoard
from vvcd.web.commands import KEPT_COMMANDS

log = structlog.get_logger(__name__)


class Controller:
    def __init__(self, station: Station, name: str, ledger: Ledger, solver: Solver) -> None:
        self.station, self._ledger, self._solver = station, ledger, solver
        self.stopping = False
        self.reload_refusal: str | None = None
        self.board = StatusBoard(station.setup, name)
        self.board.paused = ledger.state.paused
        commands = ledger.history(Selection(kind=Kind.COMMAND, limit=KEPT_COMMANDS))
        self.board.restore_commands(map(command_record, commands))
        self._inherit_pulses()

    async def run_cycle(self) -> None:
        clock, link = self._ledger.clock, self.station.link
        started_s = clock.now_s()
        cycle = Cycle(self.station, self._ledger, self._solver, lambda: self.stopping)
        decision = await cycle.run()
        duration_s = clock.now_s() - started_s
        report_cycle(
            self.board,
            decision,
            cycle.writes,
            [*cycle.alarms, *self._site_alarms(), *self._timing_alarms(duration_s)],
            time_s=clock.wall_s(),
            duration_s=duration_s,
            connected=link.connected,
        )
        if not self._solver.exhausted:  # a hold feeds the watchdog too, unless a restart would help
            notify.cycle_ended(f"{decision.reason}: {decision.message}")
        if link.owes_releases:
            await asyncio.sleep(self.station.timing.pulse_s)
            await link.release_pulses()
        self._prune()

    def answer(self, request: Request, user_id: int | None) -> Any:
        """For the admin socket."""
        if request.command == "status":
            return self.board.status()
        if request.command not in actions.ACTIONS:
            raise InputError(Problem("", f"{request.command!r} is not known to the running daemon"))
        controlled = self.station.setup.controlled
        try:
            reply = actions.apply(
                self._ledger, request.command, request.device, user_id, controlled
            )
        finally:
            self.board.paused = self._ledger.state.paused
        log.info(request.command, subject=request.device, user_id=user_id)
        return reply

    async def replace_station(self, station: Station) -> None:
        """Between cycles only."""
        old, self.station = self.station, station
        self.board.reconfigure(station.setup, self.board.site_name)
        self._inherit_pulses()
        await old.link.close()

    async def close(self) -> None:
        self._solver.close()
        await self.station.link.close()

    def note(self, reason: str, message: str) -> None:
        """An event for the history. Control goes on without it."""
        try:
            self._ledger.record(Kind.EVENT, SITE, reason, message)
        except StoreError as error:
            log.error("not_recorded", reason=reason, message=str(error))

    def _inherit_pulses(self) -> None:
        devices = self._ledger.state.devices.items()
        self.station.link.inherit_pulses(n for n, d in devices if d.pending or d.overdue)

    def _site_alarms(self) -> Iterator[Alarm]:
        link = self.station.link
        if warnings := link.expiry_warnings():
            yield Alarm(Reason.CERTIFICATE_EXPIRING, SITE, "; ".join(warnings))
        if link.missing_uris:
            message = f"the server has no namespace {', '.join(link.missing_uris)}"
            yield Alarm(Reason.NAMESPACE_CHANGED, SITE, message)
        if self.reload_refusal:
            yield Alarm(Reason.RELOAD_REFUSED, SITE, self.reload_refusal)

    def _timing_alarms(self, duration_s: float) -> Iterator[Alarm]:
        period_s = self.station.setup.control.period_s
        if duration_s > period_s:
            message = f"the cycle took {duration_s:.2f} s; the period is {period_s:g} s"
            yield Alarm(Reason.OVERRUN, SITE, message)
        if step_s := self._ledger.clock.wall_step_s():
            message = f"the wall clock stepped by {step_s:+.0f} s; budgets and timers did not"
            self.note(Reason.CLOCK_STEPPED, message)
            yield Alarm(Reason.CLOCK_STEPPED, SITE, message)

    def _prune(self) -> None:
        try:
            self._ledger.prune_if_due(self.station.retention_days)
        except StoreError as error:
            log.error("not_pruned", message=str(error))
