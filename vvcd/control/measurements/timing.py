"""When each reading was true, from timestamps that may mean several things.

A source timestamp is the last *change*, and the server's says that the value is still current.
So an old one is either late or quiet. The age that a point's news has on arrival tells which.
"""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.site.setup import ControlSetup
from vvcd.control.site.timers import longest_gap_s
from vvcd.control.state.learnt import PointMemory

_WRONG_CLOCK_S = 1500.0  # no gateway is this late, and no two time zones are this near
_CLOCK_SLACK_S = 2.0  # timestamps, and the server's own time, may be whole seconds
_FORGETTING = 0.3  # of a long delay, with each arrival that is quicker


@dataclass(frozen=True, eq=False)
class Timing:
    """By point."""

    sampled_s: Floats  # by its source timestamp; NaN without one that can be trusted
    age_s: Floats  # for how long nothing has vouched for it
    horizon_s: Floats  # it shows all that happened before this, as far as its deadband lets it
    cautious_horizon_s: Floats  # the same, if a point that has had no news yet is a slow one
    news_s: float  # when any analogue reading last changed


def longest_delay_s(setup: ControlSetup) -> float:
    """A later reading is not used."""
    return max(setup.estimation.max_age_s, setup.estimation.max_delay_s or 0)


def hidden_delay_s(setup: ControlSetup) -> float:
    """How late an analogue reading may be without its timestamp showing it."""
    given_s = setup.estimation.max_delay_s
    return setup.timers.hidden_delay_s if given_s is None else given_s


def time_readings(
    setup: ControlSetup,
    image: ProcessImage,
    is_analogue: Bools,
    is_good: Bools,
    memory: PointMemory,
    now_s: float,
) -> tuple[Timing, PointMemory]:
    """`memory` is the last cycle's."""
    memory = _with_arrivals(setup, image, is_good, memory, now_s)
    period_s, policy, source_age_s = setup.control.period_s, setup.estimation, image.source_age_s
    is_clock_wrong = (memory.delay_s > _WRONG_CLOCK_S) | (source_age_s < -period_s - _CLOCK_SLACK_S)
    delay_s, quiet_s = np.where(is_clock_wrong, np.nan, memory.delay_s), now_s - memory.changed_s
    age_s = np.fmin(np.where(is_clock_wrong, quiet_s, source_age_s), image.server_age_s)
    # A gateway with a backlog vouches for values that are long gone.
    age_s = np.fmax(age_s, np.where(quiet_s < delay_s, delay_s - period_s, 0))

    hidden_s = hidden_delay_s(setup)
    slowest_s = np.max(delay_s, where=delay_s <= policy.max_age_s, initial=hidden_s)
    cautious_s = np.where(np.isnan(delay_s), slowest_s, delay_s)
    analogue_s = np.fmax(np.maximum(cautious_s, hidden_s), age_s)
    # Positions arrive as events, and keep their timestamps for as long as they stay.
    window_s = np.where(is_analogue, analogue_s, np.fmax(delay_s, period_s))
    timing = Timing(
        sampled_s=np.where(is_clock_wrong, np.nan, now_s - source_age_s),
        age_s=age_s,
        horizon_s=now_s - np.minimum(window_s, longest_delay_s(setup)),
        cautious_horizon_s=now_s
        - np.minimum(np.maximum(window_s, cautious_s), longest_delay_s(setup)),
        news_s=float(np.fmax.reduce(memory.changed_s[is_analogue], initial=-np.inf)),
    )
    return timing, memory


def _with_arrivals(
    setup: ControlSetup, image: ProcessImage, is_good: Bools, memory: PointMemory, now_s: float
) -> PointMemory:
    """Notes what is new, and learns each point's delay from how old that is."""
    age_s, elapsed_s = image.source_age_s, now_s - memory.read_s
    advance_s = now_s - age_s - memory.stamped_s
    has_changed = is_good & (image.values != memory.values)
    is_renewed = is_good & (advance_s > np.maximum(elapsed_s / 2, _CLOCK_SLACK_S))
    # An old timestamp that seems to advance has only met a clock that steps or drifts.
    is_news = np.where(
        has_changed, advance_s > 0, is_renewed & (age_s <= setup.estimation.max_age_s)
    )
    is_news &= elapsed_s <= longest_gap_s(setup.control.period_s)
    earlier_s = np.where(memory.delay_s > _WRONG_CLOCK_S, np.nan, memory.delay_s)
    fading_s = earlier_s + _FORGETTING * (age_s - earlier_s)
    return replace(
        memory,
        values=np.where(is_good, image.values, memory.values),
        read_s=np.where(is_good, now_s, memory.read_s),
        changed_s=np.where(has_changed, now_s, memory.changed_s),
        stamped_s=np.where(has_changed | is_renewed, now_s - age_s, memory.stamped_s),
        delay_s=np.where(is_news, np.fmax(age_s, fading_s), memory.delay_s),
        is_restamped=(memory.is_restamped | is_renewed | np.isnan(age_s) & is_good) & ~has_changed,
    )
