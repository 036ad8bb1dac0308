"""How any stage of the cycle says that it is unsure."""

from vvcd.control.results.reasons import Reason


class Hold(Exception):
    """Nothing moves in this cycle."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason, self.message = reason, message


class Wait(Hold):
    """A hold that the next readings should end. The heartbeat goes on."""
