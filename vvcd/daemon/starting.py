"""Shows that a daemon is loading its files, before it has touched its state folder."""

import os
import socket
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path


def announce_start(state_dir: Path) -> socket.socket:
    """Until the socket is closed. It has no file, so it ends with the process."""
    sign = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with suppress(OSError):  # another is starting too, and the folder's lock will refuse one
        sign.bind(_address(state_dir))
        sign.shutdown(socket.SHUT_RD)
    return sign


def is_starting(state_dir: Path) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return probe.connect_ex(_address(state_dir)) == 0


def _address(state_dir: Path) -> str:
    digest = blake2b(os.fsencode(os.path.realpath(state_dir)), digest_size=16)
    return f"\0vvcd-starting-{digest.hexdigest()}"
