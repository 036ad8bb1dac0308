"""Finds the files that a script names, though it may have been written on Windows."""

import re
from collections.abc import Sequence
from pathlib import Path

from vvcd.formats.refusals import RefusalError

_DRIVE_OR_SHARE = re.compile(r"[A-Za-z]:|\\\\")


def find(name: str, folders: Sequence[Path]) -> Path | None:
    """In the first folder that has it. Of another machine's path, the longest tail that exists."""
    parts = [part for part in re.split(r"[\\/]", name.strip()) if part]
    if name.startswith("/") and (found := _walk(Path("/"), parts)):
        return found
    is_absolute = name.startswith("/") or _DRIVE_OR_SHARE.match(name)
    for start in range(len(parts) if is_absolute else 1):
        for folder in folders:
            if found := _walk(folder, parts[start:]):
                return found
    return None


def _walk(place: Path, parts: Sequence[str]) -> Path | None:
    try:
        for part in parts:
            if (place / part).exists():
                place /= part
                continue
            alike = sorted(p for p in place.iterdir() if p.name.casefold() == part.casefold())
            if len(alike) > 1:
                names = " or ".join(path.name for path in alike)
                raise RefusalError(f"{part} could be {names}", "spell it as the file is spelt")
            if not alike:
                return None
            place = alike[0]
    except OSError:
        return None
    return place
