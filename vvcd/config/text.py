"""Text files as editors and spreadsheets save them."""

import codecs
import stat
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from vvcd.config.findings import Findings, quoted
from vvcd.errors import InputError, Problem

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAVE_AGAIN = "save it again as UTF-8"


@dataclass(frozen=True)
class Text:
    content: str  # with \n for every line end
    encoding_is_guessed: bool


def read_text(path: Path, most_megabytes: int) -> Text:
    return as_text(read_bytes(path, most_megabytes), Findings(path.name))


def as_text(data: bytes, findings: Findings) -> Text:
    if data.startswith(WORKBOOK_MARKS):
        raise findings.fatal(0, "is a workbook or an archive, not text")
    content, is_guessed = _decode(data, findings)
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in content:
        raise findings.fatal(0, "is not a text file", _SAVE_AGAIN)
    return Text(content, is_guessed)


def rewritten(data: bytes, rewrite: Callable[[str], str]) -> bytes:
    """What `rewrite` leaves alone keeps its bytes: the encoding, its mark and the line ends."""
    _, is_guessed = _decode(data, Findings(""))
    encoding = "cp1252" if is_guessed else evident_encoding(data) or "utf-8"
    return rewrite(data.decode(encoding, "surrogateescape")).encode(encoding, "surrogateescape")


def warn_of_guess(findings: Findings, line: int, value: str) -> None:
    cause = f"the file is not UTF-8, so {quoted(value)} was read as Windows-1252"
    findings.warn(line, cause, f"if it looks wrong, {_SAVE_AGAIN}")


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            cause = "is a folder, not a file" if path.is_dir() else "is not an ordinary file"
        elif status.st_size > most_megabytes * 1e6:
            cause = f"is {status.st_size / 1e6:.1f} MB, and the limit is {most_megabytes} MB"
        else:
            return path.read_bytes()
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    raise InputError(Problem(str(path), cause))


def _decode(data: bytes, findings: Findings) -> tuple[str, bool]:
    encoding = evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is None:
            return "".join(map(_decode_line, data.splitlines(keepends=True))), True
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"the file starts as {encoding.upper()}, but this line is not"
        raise findings.fatal(line, cause, _SAVE_AGAIN) from None


def _decode_line(line: bytes) -> str:
    """One at a time, since rows from another program may have been pasted into a UTF-8 file."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by a zero beside each Latin letter.
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
