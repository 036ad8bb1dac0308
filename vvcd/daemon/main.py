"""Starting the daemon. Signals are caught first, because imports and loading take seconds."""

import asyncio
import ctypes
import signal
import sys
from pathlib import Path

from vvcd.daemon.logs import configure_logging

_M_MMAP_THRESHOLD = -3  # of glibc's malloc.h
_LARGE_BLOCK_BYTES = 2**21


def run_daemon(site_path: Path) -> None:
    early_reloads: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: early_reloads.append(number))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    configure_logging()
    _return_large_blocks()

    from vvcd.config.loader import load_site
    from vvcd.daemon.service import serve

    asyncio.run(serve(load_site(site_path), lambda: bool(early_reloads)))


def _return_large_blocks() -> None:
    """glibc would come to keep freed matrices in its heap, which then only ever grows."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BLOCK_BYTES)
