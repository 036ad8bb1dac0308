"""Whether a generator follows its setpoint, as far as a noisy meter can tell."""

from math import copysign

from vvcd.control.results.commands import Outcome, WriteResult
from vvcd.control.state import Pending
from vvcd.network.devices import Generator


def kvar_tolerance(generator: Generator, setpoint_kvar: float) -> float:
    """How far a reading may be from a setpoint that is being followed."""
    return 0.02 * generator.span + 0.04 * abs(setpoint_kvar)


def setpoint_outcome(
    generator: Generator, asked: Pending, kvar: float, active_kw: float | None, is_late: bool
) -> Outcome | None:
    """None while it still has time."""
    reachable = asked.to_setting
    if active_kw is not None:  # a cloud may have changed what it can give
        low, high = generator.range_kvar(active_kw)
        reachable = min(max(reachable, low), high)
    tolerance, change = kvar_tolerance(generator, reachable), asked.to_setting - asked.from_setting
    progress_kvar = (kvar - asked.from_setting) * copysign(1, change)
    is_there = min(abs(kvar - reachable), abs(kvar - asked.to_setting)) <= tolerance
    is_on_its_way = is_late and progress_kvar > abs(change) / 2
    if asked.result is not WriteResult.REFUSED and (is_there or is_on_its_way):
        return Outcome.DONE
    if not is_late:
        return None
    return Outcome.WRONG_RESULT if progress_kvar < -tolerance else Outcome.NO_RESPONSE
