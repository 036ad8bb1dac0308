"""Which holds are alarms, and how soon each alarm needs an operator."""

from enum import StrEnum

from vvcd.control.results.reasons import BY_AN_OPERATOR, DECIDED, Reason

ROUTINE = DECIDED | BY_AN_OPERATOR | {Reason.TOPOLOGY_CHANGED, Reason.STARTING}


class Priority(StrEnum):
    """Most urgent first."""

    HIGH = "high"  # a limit is broken, or vvcd has lost the site
    MEDIUM = "medium"  # it regulates with less than it should have, or holds for a while
    LOW = "low"  # for working hours


_HIGH = {
    Reason.NO_CONNECTION,
    Reason.SERVER_NOT_RUNNING,
    Reason.NAMESPACE_CHANGED,
    Reason.STORE_FAILED,
    Reason.INTERNAL_ERROR,
    Reason.FAULT_VOLTAGE,
    Reason.FAULT_CURRENT,
    Reason.HANDED_BACK,
    Reason.NOT_HANDED_BACK,
    Reason.REFUSED,
    Reason.VOLTAGE_VIOLATION,
    Reason.OVERLOAD,
}
_LOW = {
    Reason.HOPELESS_VOLTAGE,
    Reason.CERTIFICATE_EXPIRING,
    Reason.STANDBY_LOST,
    Reason.CLOCK_STEPPED,
    Reason.OVERRUN,
    Reason.OWN_CURVE,
    Reason.SETPOINT_REVERTS,
}


def priority_of(reason: Reason) -> Priority:
    return Priority.HIGH if reason in _HIGH else Priority.LOW if reason in _LOW else Priority.MEDIUM
