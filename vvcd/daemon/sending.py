"""The one way from a decision to the wire."""

from collections.abc import Callable
from functools import partial

from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.reasons import Reason
from vvcd.control.results.sending import Preconditions
from vvcd.control.site.points import SITE
from vvcd.control.state.durable import ControllerState
from vvcd.daemon.state_store import StateStore
from vvcd.scada.link import Link
from vvcd.scada.writing import Written
from vvcd.store.database import StoreError
from vvcd.store.store import Write


class Sender:
    """One cycle's. `objection` is the last check, made just before each write to an element."""

    def __init__(
        self, link: Link, store: StateStore, objection: Callable[[str], str | None] = lambda _: None
    ) -> None:
        self._link, self._store, self._objection = link, store, objection
        self.commands: list[Write] = []
        self.alarms: list[Alarm] = []

    async def send(self, decision: Decision) -> None:
        """Any subset of the commands is safe, so one that fails keeps no other back.

        The other results are saved with the next cycle. Lost in a crash, they count as unanswered.
        """
        store, preconditions, commands = self._store, Preconditions(), decision.commands
        for write in decision.writes:
            is_command = isinstance(write, Command)
            name = write.device if isinstance(write, Command) else write.element
            is_urgent = not isinstance(write, Command) and write.is_urgent
            check = (lambda: None) if is_urgent else partial(self._objection, name)
            if objection := preconditions.objection(write):
                written = Written(WriteResult.NOT_SENT, objection)
            else:
                written = await self._link.write(write.point, write.value, check)
            preconditions.note(write, written.result)
            store.assume(store.state.with_result(write, written.result))
            if isinstance(write, Command):
                self.commands.append(Write(write, written.result, written.detail))
                self._note_failure(name, "command", written)
            else:
                self._note_failure(name, write.quantity + " signal" * (name != SITE), written)
            if is_command and write is commands[-1]:
                store.record_writes(self.commands)

    async def send_unplanned(self, decision: Decision, state: ControllerState) -> None:
        """Hand-backs and status outputs, which are safe to send even if they can't be recorded."""
        try:
            self._store.record_decision(decision, state)
        except StoreError as error:
            self._store.assume(state)
            if decision.reason is not Reason.STORE_FAILED:
                self.alarms.append(Alarm(Reason.STORE_FAILED, SITE, str(error)))
        await self.send(decision)

    def _note_failure(self, subject: str, what: str, written: Written) -> None:
        if written.result in (WriteResult.REFUSED, WriteResult.UNKNOWN):
            fate = "was refused" if written.result is WriteResult.REFUSED else "may be lost"
            self.alarms.append(
                Alarm(Reason.WRITE_FAILED, subject, f"the {what} {fate}: {written.detail}")
            )
