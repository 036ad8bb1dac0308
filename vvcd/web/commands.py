"""The latest commands, each with what has become of it."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from vvcd.control.results.commands import Command, Outcome, Verification, WriteResult

KEPT_COMMANDS = 50
PENDING = "pending"


@dataclass(frozen=True)
class CommandRecord:
    time_s: float  # on the wall clock
    device: str
    from_setting: float
    to_setting: float
    reason: str
    outcome: str  # PENDING, a WriteResult that ends the command, or an Outcome
    issued_s: float  # on the controller's clock, by which a Verification names it
    cause: str = ""


class RecentCommands:
    """Iterates newest first."""

    def __init__(self, oldest_first: Iterable[CommandRecord] = ()) -> None:
        self._records = deque(oldest_first, maxlen=KEPT_COMMANDS)

    def __iter__(self) -> Iterator[CommandRecord]:
        return reversed(self._records)

    def add(self, command: Command, result: WriteResult, time_s: float) -> None:
        has_ended = result in (WriteResult.REFUSED, WriteResult.NOT_SENT)
        record = CommandRecord(
            time_s=time_s,
            device=command.device,
            from_setting=command.from_setting,
            to_setting=command.to_setting,
            reason=command.reason,
            outcome=result if has_ended else PENDING,
            issued_s=command.issued_s,
            cause=command.cause,
        )
        self._records.append(record)

    def refuse(self, command: Command) -> None:
        """For an answer that comes after the command was added."""
        for k, record in enumerate(list(self._records)):
            if (record.device, record.issued_s) == (command.device, command.issued_s):
                self._records[k] = replace(record, outcome=WriteResult.REFUSED)

    def settle(self, verifications: Iterable[Verification]) -> None:
        outcomes = {(found.device, found.issued_s): found.outcome for found in verifications}
        for k, record in enumerate(list(self._records)):
            outcome = outcomes.get((record.device, record.issued_s))
            # That the server refused it says more than that nothing moved.
            explained = record.outcome == WriteResult.REFUSED and outcome is Outcome.NO_RESPONSE
            if outcome and not explained:
                self._records[k] = replace(record, outcome=outcome)
