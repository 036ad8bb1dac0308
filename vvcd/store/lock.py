"""One writer for each state folder."""

import fcntl
import os
import time
from pathlib import Path

from vvcd.store.database import StoreError


class LockedError(StoreError):
    """Another process has the state folder."""


def lock_folder(folder: Path, patience_s: float) -> int:
    """Returns the descriptor that holds the lock; the kernel frees it however we end.

    The folder itself is locked, so there is no lock file to delete by mistake.
    """
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    deadline_s = time.monotonic() + patience_s
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline_s:
                os.close(descriptor)
                raise LockedError(
                    f"{folder}: another vvcd is already running with this state folder; "
                    "stop it first, or give this site a state_dir of its own"
                ) from None
            time.sleep(0.05)
        else:
            return descriptor
