"""Opens the files of a model: within a size limit, and in the encodings that editors save."""

import codecs
import re
import stat
from pathlib import Path

from vvcd.errors import InputError, Problem

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 500 * MEGABYTE

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_LOST_SECTOR = "\0" * 512
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")


def check_file(path: Path, max_bytes: int = MAX_FILE_BYTES) -> int:
    """Gives its size, if it is a plain file within the limit."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(Problem(str(path), "there is no such file")) from None
    except OSError as error:
        raise _unreadable(path, error) from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
        raise InputError(Problem(str(path), f"this is {kind}", remedy="name the model's file"))
    if status.st_size > max_bytes:
        size = f"the file's size is {status.st_size / MEGABYTE:,.0f} MB"
        cause = f"{size}, and the limit is {max_bytes // MEGABYTE} MB"
        raise InputError(Problem(str(path), cause, remedy="leave out results and time series"))
    return status.st_size


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    check_file(path, max_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from error


def read_opening(path: Path, size_bytes: int) -> str:
    """Enough to tell the format by, of text or not."""
    try:
        with path.open("rb") as file:
            content = file.read(size_bytes)
    except OSError as error:
        raise _unreadable(path, error) from error
    return _tidied(_decoded(content))


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Every line ends in a bare line feed. The stray zero bytes of some exports are dropped."""
    text = _decoded(read_bytes(path, max_bytes))
    if "\0" in text and (_LOST_SECTOR in text.rstrip("\0") or _BINARY.search(text)):
        cause = "the file holds zero bytes, so it is damaged or is not text"
        raise InputError(Problem(str(path), cause, remedy="export the model again"))
    return _tidied(text)


def _tidied(text: str) -> str:
    text = text.replace("\0", "").lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Only names and comments depend on the code page. Distinct bytes must stay distinct.
        try:
            return content.decode("cp1252")
        except UnicodeDecodeError:
            return content.decode("latin-1")


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(Problem(str(path), f"the file can't be read: {error.strerror}"))
