"""Internal. Ctrl-C ends a command without a traceback, wherever it strikes."""

import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module

from vvcd.collecting import collect_rarely

_INTERRUPTED = 130
_statuses: list[int] = []


def start(module: str) -> None:
    """Runs its `main`. Importing it takes long enough to be interrupted."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    collect_rarely()
    import_module(module).main()


def unwind_on(number: int, exit_status: int = _INTERRUPTED) -> None:
    def unwind(*_: object) -> None:
        _statuses.append(exit_status)
        sys.unraisablehook = lambda _: os._exit(exit_status)  # it struck in a finaliser
        import_module("logging").disable()  # of what the unwinding breaks
        raise KeyboardInterrupt

    signal.signal(number, unwind)


def interruptibly(command: Callable[[], object]) -> None:
    """A library that is interrupted while it loads may raise anything in its place."""
    unwind_on(signal.SIGINT)
    try:
        command()
    except BaseException:
        if not _statuses:
            raise
    if _statuses:
        sys.exit(_statuses[0])
