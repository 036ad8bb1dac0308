"""All that a reload replaces at one stroke."""

from dataclasses import dataclass, replace
from functools import cached_property

from vvcd.config.schema import HistorySettings
from vvcd.control.custody import Custody
from vvcd.control.lamps import Lamps
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import SITE, Point, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.daemon.timing import Timing
from vvcd.scada.link import Link
from vvcd.scada.settings import ConnectionSettings

_UNDONE = (Quantity.MANUAL, Quantity.SETPOINT, Quantity.IN_CONTROL)


@dataclass(frozen=True, eq=False)
class SiteRuntime:
    setup: ControlSetup
    connection: ConnectionSettings
    history: HistorySettings
    timing: Timing
    link: Link

    @classmethod
    def of(
        cls, setup: ControlSetup, connection: ConnectionSettings, history: HistorySettings
    ) -> "SiteRuntime":
        """Reads the credentials, and so may raise InputError; connects to nothing yet."""
        link = Link(connection, setup.points, writable=setup.control.mode == "automatic")
        timing = Timing.of(setup.control.period_s, connection.timeout_s)
        return cls(setup, connection, history, timing, link)

    @cached_property
    def heartbeat_points(self) -> list[int]:
        return self._point_map.find(SITE, Quantity.HEARTBEAT)

    @cached_property
    def custody(self) -> Custody:
        return Custody(self.setup, self._point_map)

    @cached_property
    def lamps(self) -> Lamps:
        return Lamps(self.setup)

    def can_hand_back_for(self, earlier: "SiteRuntime") -> bool:
        """Whether it has the same means to undo what that one did."""

        def means(runtime: SiteRuntime) -> set[Point]:
            points = (each for each in runtime.setup.points if each.quantity in _UNDONE)
            return {replace(each, line=0) for each in points}

        is_automatic = self.setup.control.mode == "automatic"
        is_same_server = self.connection.endpoint == earlier.connection.endpoint
        return is_automatic and is_same_server and means(self) >= means(earlier)

    @cached_property
    def _point_map(self) -> PointMap:
        return PointMap(self.setup)
