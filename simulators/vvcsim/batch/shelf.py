"""The spans that are done, kept until their study is, so that an interrupted one resumes."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

_KEPT_S = 30 * 86_400
_CHECK_BYTES = 32


def usual_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - never raises
    return Path(cache, "vvcd", "studies")


class Shelf:
    """A key is a hash of all that the outcome depends on. A study goes on without the shelf."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn, self._is_usable = folder, warn, True
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if (status := folder.stat()).st_uid != os.geteuid() or status.st_mode & 0o022:
                raise PermissionError(0, "others can write there")  # and it holds pickles
        except OSError as error:
            self._give_up(error)
            return
        for path in folder.glob("*.span"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _KEPT_S:
                    path.unlink()

    def take(self, key: str) -> bytes | None:
        with suppress(OSError):
            content = self._path(key).read_bytes() if self._is_usable else b""
            if sha256(content[_CHECK_BYTES:]).digest() == content[:_CHECK_BYTES]:
                return content[_CHECK_BYTES:]
        return None

    def put(self, key: str, outcome: bytes) -> None:
        if not self._is_usable:
            return
        try:
            with tempfile.NamedTemporaryFile(
                dir=self._folder, suffix=".span", delete=False
            ) as file:
                file.write(sha256(outcome).digest() + outcome)
            Path(file.name).replace(self._path(key))
        except OSError as error:
            self._give_up(error)

    def clear(self, keys: Iterable[str]) -> None:
        for key in keys:
            with suppress(OSError):
                self._path(key).unlink()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.span"

    def _give_up(self, error: OSError) -> None:
        self._is_usable = False
        self._warn(
            f"{self._folder}: {error.strerror}; if this study is interrupted, it starts anew"
        )
