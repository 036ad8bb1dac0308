"""Starting the daemon. Signals are caught first, because imports and loading take seconds."""

import asyncio
import ctypes
import signal
import sys
from pathlib import Path

from vvcd.daemon.logs import configure_logging

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # of glibc's malloc.h
_LARGE_BLOCK_BYTES = 2**20


def run_daemon(site_path: Path) -> None:
    early_reloads: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: early_reloads.append(number))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    configure_logging()
    _keep_the_heap_small()

    from vvcd.config.loader import load_site
    from vvcd.daemon.service import serve

    asyncio.run(serve(load_site(site_path), lambda: bool(early_reloads)))


def _keep_the_heap_small() -> None:
    """glibc would keep freed matrices for itself, and a separate heap for each thread."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BLOCK_BYTES)
        mallopt(_M_ARENA_MAX, 1)
