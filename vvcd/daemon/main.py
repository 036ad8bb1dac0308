"""Starting the daemon. Signals are caught first, because imports and loading take seconds."""

import asyncio
import signal
import sys
from pathlib import Path

from vvcd.daemon.logs import configure_logging


def run_daemon(site_path: Path) -> None:
    early_reloads: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: early_reloads.append(number))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    configure_logging()

    from vvcd.config.loader import load_site
    from vvcd.daemon.service import serve

    asyncio.run(serve(load_site(site_path), lambda: bool(early_reloads)))
