"""The two state tables. The first row that applies gives the next state."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import TypeVar

from vvcd.control.results.states import ControlMode, SiteState

State = TypeVar("State")


class When(Enum):
    # Of the site.
    ANOTHER = auto()  # another daemon's heartbeat is running, or may be
    STOPPING = auto()
    ADVISORY = auto()
    PAUSED = auto()
    SWITCHED_OFF = auto()  # by its `blocked` or `abnormal` point, or for a trial's day off
    UNABLE = auto()  # a fallback condition has lasted, or the heartbeat has failed
    UNSURE = auto()  # this cycle holds
    HEARD = auto()  # the last cycle's heartbeat was accepted
    OTHERWISE = auto()

    # Of a device.
    CHANGED = auto()  # its read-back shows, and keeps showing, a value that vvcd did not write
    AS_WANTED = auto()  # the field shows all that vvcd last wanted
    NOT_AS_WANTED = auto()
    WANTED = auto()  # vvcd regulates with it
    RELEASED = auto()  # it doesn't, and that is no passing matter
    OVERDUE = auto()  # it could not be taken
    RESET = auto()  # by an operator


_ANY = frozenset(SiteState)
SITE_TABLE = (
    (_ANY, When.ANOTHER, SiteState.STANDBY),
    (_ANY, When.STOPPING, SiteState.STOPPED),
    (_ANY, When.ADVISORY, SiteState.ADVISORY),
    (_ANY, When.PAUSED, SiteState.PAUSED),
    (_ANY, When.SWITCHED_OFF, SiteState.LOCAL),
    (_ANY, When.UNABLE, SiteState.LOCAL),
    (_ANY, When.UNSURE, SiteState.HOLDING),
    ({SiteState.TAKING_OVER, SiteState.REGULATING}, When.HEARD, SiteState.REGULATING),
    (_ANY, When.OTHERWISE, SiteState.TAKING_OVER),
)

OURS = {ControlMode.TAKING, ControlMode.TAKEN}
_ITS_OWN = {ControlMode.AUTOMATIC, ControlMode.RETURNING}
DEVICE_TABLE = (
    ({ControlMode.BY_HAND}, When.AS_WANTED, ControlMode.RETURNING),
    ({ControlMode.BY_HAND}, When.RESET, ControlMode.RETURNING),
    (OURS | _ITS_OWN, When.CHANGED, ControlMode.BY_HAND),
    (OURS, When.RELEASED, ControlMode.RETURNING),
    ({ControlMode.TAKING}, When.OVERDUE, ControlMode.RETURNING),
    (_ITS_OWN, When.WANTED, ControlMode.TAKING),
    ({ControlMode.TAKING}, When.AS_WANTED, ControlMode.TAKEN),
    ({ControlMode.TAKEN}, When.NOT_AS_WANTED, ControlMode.TAKING),
    ({ControlMode.RETURNING}, When.AS_WANTED, ControlMode.AUTOMATIC),
    ({ControlMode.AUTOMATIC}, When.NOT_AS_WANTED, ControlMode.RETURNING),
)


def transition(
    table: Collection[tuple[Collection[State], When, State]],
    state: State,
    causes: Mapping[When, str],
) -> tuple[State, str]:
    """`causes` has the conditions that hold, in words. Gives the next state, and its cause."""
    rows = ((to, causes[when]) for froms, when, to in table if state in froms and when in causes)
    return next(rows, (state, ""))
