"""Telling systemd how the service is doing. Without systemd, nothing is sent."""

import os
import socket
import time
from contextlib import suppress

_LONGEST_STATUS = 300


def ready(longest_silence_s: float) -> None:
    """Also lengthens the unit's watchdog time, if the site's period would outlast it."""
    needed_us = round(longest_silence_s * 1e6)
    unit_us = os.environ.get("WATCHDOG_USEC", "")
    watchdog = [f"WATCHDOG_USEC={max(needed_us, int(unit_us))}"] if unit_us.isdecimal() else []
    _send("READY=1", *watchdog)


def cycle_ended(status: str) -> None:
    _send("WATCHDOG=1", f"STATUS={' '.join(status.split())[:_LONGEST_STATUS]}")


def reloading() -> None:
    _send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def stopping() -> None:
    _send("STOPPING=1")


def _send(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]  # the abstract namespace
    # A manager that doesn't listen must not hold up control.
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto("\n".join(assignments).encode(errors="replace"), address)
