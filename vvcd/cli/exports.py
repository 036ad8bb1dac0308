"""The options that say how to read a historian's export."""

from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from vvcd.errors import InputError, Problem

if TYPE_CHECKING:
    from vvcd.historian.export import Dialect

_ZONE_HELP = "The site's, such as Europe/Berlin. Unset: as the export's times show."

DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="Of its dates.", show_default=False)
]
TimeZone = Annotated[str | None, typer.Option(metavar="ZONE", help=_ZONE_HELP)]


def dialect_of(has_history: bool, day_first: bool | None, time_zone: str | None) -> "Dialect":
    if not has_history and (day_first is not None or time_zone):
        raise InputError(Problem("", "--day-first, --month-first and --time-zone need --history"))
    try:
        zone = ZoneInfo(time_zone) if time_zone else None
    except (KeyError, ValueError, OSError):
        cause, remedy = (
            f"{time_zone!r} is not known",
            "write it as Europe/Berlin, America/Chicago or UTC",
        )
        raise InputError(Problem("--time-zone", cause, remedy=remedy)) from None
    from vvcd.historian.export import Dialect

    return Dialect(day_first, zone)
