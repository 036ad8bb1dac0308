"""What can go wrong with a server, in words that an engineer can act on."""

import os
import socket

from asyncua import ua

from vvcd.control.results.reasons import Reason
from vvcd.errors import VvcdError


class ScadaError(VvcdError):
    """The server can't be used now. The reason is that of the hold that follows."""

    def __init__(self, message: str, reason: Reason = Reason.NO_CONNECTION) -> None:
        super().__init__(message)
        self.reason = reason


class RequestError(ScadaError):
    """One request failed as a whole. The connection may still be sound."""

    def __init__(self, endpoint: str, cause: Exception) -> None:
        super().__init__(f"{endpoint}: {describe(cause)}")
        self.status = status_name(cause)


class LoginError(ScadaError):
    """The user name or its password was refused, which may count towards locking the account."""


def status_name(error: Exception) -> str:
    """The OPC UA status behind an error, or "" if the server gave none."""
    return ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""


def describe(error: Exception) -> str:
    if status := status_name(error):
        return f"the server answered {status}"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    if isinstance(error, ConnectionError | AssertionError):
        return "the connection was closed"
    return str(error) or type(error).__name__
