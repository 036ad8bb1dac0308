"""The one rule on the wire that the cycle can't apply beforehand."""

from vvcd.control.results.commands import Command, Signal, WriteResult


class Preconditions:
    """One cycle's. Its commands were planned with the relays at their new setpoints."""

    def __init__(self) -> None:
        self._failed: Signal | None = None

    def note(self, write: Command | Signal, result: WriteResult) -> None:
        if isinstance(write, Signal) and write.is_precondition and result != WriteResult.ACCEPTED:
            self._failed = write

    def objection(self, write: Command | Signal) -> str | None:
        if self._failed and isinstance(write, Command):
            return f"the {self._failed.quantity} of {self._failed.element} was not accepted"
        return None
