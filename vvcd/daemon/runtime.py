"""All that a reload replaces at one stroke."""

from dataclasses import dataclass
from functools import cached_property

from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.daemon.timing import Timing
from vvcd.scada.link import Link
from vvcd.scada.settings import ConnectionSettings


@dataclass(frozen=True, eq=False)
class SiteRuntime:
    setup: ControlSetup
    connection: ConnectionSettings
    retention_days: float
    timing: Timing
    link: Link

    @classmethod
    def of(
        cls, setup: ControlSetup, connection: ConnectionSettings, retention_days: float
    ) -> "SiteRuntime":
        """Reads the credentials, and so may raise InputError; connects to nothing yet."""
        link = Link(connection, setup.points, writable=setup.control.mode == "automatic")
        timing = Timing.of(setup.control.period_s, connection.timeout_s)
        return cls(setup, connection, retention_days, timing, link)

    @cached_property
    def heartbeat_points(self) -> list[int]:
        points = enumerate(self.setup.points)
        return [index for index, point in points if point.quantity is Quantity.HEARTBEAT]
