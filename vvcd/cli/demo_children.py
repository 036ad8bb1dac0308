"""The demo's processes. The simulator is only ever a child: vvcd never imports it."""

import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from vvcd.errors import VvcdError

_STOP_TIMEOUT_S = 15
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Child:
    def __init__(self, name: str, process: subprocess.Popen[str]) -> None:
        self._name, self._process = name, process
        self._last_lines: deque[str] = deque(maxlen=3)

    def lines(self) -> Iterator[str]:
        """Of its log. Raises VvcdError if it ends with a failure."""
        for line in self._process.stdout or ():
            self._last_lines.append(line.strip())
            yield line
        if self._process.wait():
            raise self.failure()

    def check(self) -> None:
        """Raises VvcdError if it has ended."""
        if self._process.poll() is not None:
            list(self.lines())
            raise self.failure()

    def failure(self) -> VvcdError:
        return VvcdError("\n".join([f"the demo's {self._name} stopped", *self._last_lines]))


@contextmanager
def started(name: str, module: str, *arguments: object) -> Iterator[Child]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
    try:
        yield Child(name, process)
    finally:
        process.terminate()
        try:
            process.communicate(timeout=_STOP_TIMEOUT_S)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            process.kill()
            process.wait()


def interrupt_on_signals() -> None:
    """Being told to stop then unwinds as Ctrl-C does, and so ends the children."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
