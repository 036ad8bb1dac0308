"""The states of the site and of a device. They are public; docs/safety.md has their tables."""

from enum import StrEnum


class SiteState(StrEnum):
    """In the order of their numbers."""

    STOPPED = "stopped"
    ADVISORY = "advisory"
    STANDBY = "standby"
    TAKING_OVER = "taking_over"
    REGULATING = "regulating"
    HOLDING = "holding"
    LOCAL = "local"
    PAUSED = "paused"

    @property
    def number(self) -> int:
        return list(SiteState).index(self)

    @property
    def is_in_control(self) -> bool:
        return self in (SiteState.TAKING_OVER, SiteState.REGULATING)


class ControlMode(StrEnum):
    """Of a device with a `manual` point, a setpoint, or a heartbeat of its own."""

    AUTOMATIC = "automatic"  # its own control has it
    TAKING = "taking"
    TAKEN = "taken"
    RETURNING = "returning"
    BY_HAND = "by_hand"  # a person has changed it, and vvcd leaves it alone
