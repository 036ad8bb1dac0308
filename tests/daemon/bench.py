"""A real controller, store and server, around a cycle function that a test scripts."""

import os
from contextlib import asynccontextmanager
from dataclasses import replace

from tests.daemon.clocks import SetClocks
from tests.scada.tag_server import Tag
from tests.web.samples import small_network, small_setup
from vvcd.config.schema import HistorySettings
from vvcd.control.cycle import Outcome
from vvcd.control.reporting import unread_reports
from vvcd.control.results.commands import Command, Signal
from vvcd.control.results.decision import Decision
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.site.policy import ControlPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import Pending
from vvcd.control.state.watch import Watch
from vvcd.daemon.controller import Controller
from vvcd.daemon.requests import Request
from vvcd.daemon.runtime import SiteRuntime
from vvcd.daemon.solver import Solver
from vvcd.daemon.state_store import StateStore
from vvcd.scada.settings import ConnectionSettings
from vvcd.store.history import Kind, Selection, read_history
from vvcd.store.store import open_store

DEVICES = ("trafo.0", "trafo.1")


class Bench:
    """Each cycle steps both devices up and beats the heart, unless it is paused."""

    def __init__(self, server, state_dir):
        self.server, self.state_dir = server, state_dir
        self.first, self.second = Tag(0, "Int16"), Tag(False, "Boolean")
        self.heartbeat = Tag(0, "UInt16")
        self.points = [
            server.point(DEVICES[0], Quantity.COMMAND, self.first),
            server.point(DEVICES[1], Quantity.RAISE, self.second),
            server.point("site", Quantity.HEARTBEAT, self.heartbeat),
        ]
        self.clocks = SetClocks()
        self.during_solve = lambda should_stop: None
        self.caches, self.first_writes = 0, ()

    @asynccontextmanager
    async def running(self, mode="automatic", **timing):
        controlled = {DEVICES[0]: small_setup().controlled[DEVICES[0]]}
        policy = ControlPolicy(mode=mode)
        setup = ControlSetup(small_network(), tuple(self.points), controlled, policy)
        runtime = SiteRuntime.of(
            setup, ConnectionSettings(self.server.endpoint), HistorySettings(retention_days=1)
        )
        runtime = replace(runtime, timing=replace(runtime.timing, pulse_s=0, **timing))
        with open_store(self.state_dir) as store:
            self.state_store = StateStore(store, self.clocks)
            self.controller = Controller(runtime, "bench", self.state_store, Solver(self._prepare))
            self.state_store.assume(self.state_store.state.at_a_start(0))
            try:
                yield self
            finally:
                await self.controller.close()

    async def cycle(self):
        self.clocks.advance(30)
        await self.controller.run_cycle()
        return self.controller.board.cycle.decision

    def act(self, command, device="site", **fields):
        request = Request(command=command, device=device, **fields)
        return self.controller.answer(request, os.getuid())

    def alarms(self):
        return {(alarm.reason, alarm.subject) for alarm, _ in self.controller.board.alarms}

    def history(self, kind=Kind.COMMAND):
        return read_history(self.state_dir, Selection(kind=kind))

    def results(self):
        return [entry.result for entry in self.history()]

    def _prepare(self, setup):
        self.caches += 1
        return self._decide

    def _decide(self, image, state, learnt, now_s, should_stop):
        self.during_solve(should_stop)
        if state.paused:
            return Outcome(Decision(Reason.PAUSED, "paused"), state, learnt)
        commands = [Command(d, now_s, k, 1, 0, 1, Reason.SAVING) for k, d in enumerate(DEVICES)]
        for name in DEVICES:
            state = state.updated(name, pending=Pending(now_s, 0, 1))
        heartbeat = replace(state.site.heartbeat, is_beating=False).sent(now_s)
        watch = Watch(is_clear=True, recent=state.site.watch.recent + 1)
        writes = (*self.first_writes, *commands, Signal("site", "heartbeat", 2, heartbeat.count))
        reports = unread_reports(self.controller.runtime.station, state, now_s)
        devices = tuple(replace(each, position=0) for each in reports)
        decision = Decision(Reason.SAVING, "saving", writes, heartbeat=True, devices=devices)
        return Outcome(decision, state.updated("site", heartbeat=heartbeat, watch=watch), learnt)
