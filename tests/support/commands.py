"""Running the two commands as a user does."""

import socket
import subprocess
import sys
import time

from tests.support.forked import run_command


def command_line(program, *arguments):
    return [sys.executable, "-m", program, *map(str, arguments)]


def run(program, *arguments, timeout_s=300, **options):
    """With any option of `subprocess.run`, it gets an interpreter of its own."""
    if not options:
        return run_command([program, *arguments], timeout_s)
    line = command_line(program, *arguments)
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout_s, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, timeout_s=90):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        if value := condition():
            return value
        time.sleep(0.05)
    raise AssertionError(f"gave up waiting for {what}")
