"""The measured effect of a trial with days on and off.

The logarithm of each day's mean power is regressed on whether it was on, on Saturday and Sunday, on
a trend that bends every two weeks, and on the temperature. One day's error carries over to the
next, which generalised least squares allows for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats

LEAST_DAYS = 7  # on, and as many off
_TREND_DAYS = 14
_CURVED_FROM_DAYS = 28  # the temperature's square needs more data
_WITH_TEMPERATURE_SHARE = 0.9  # of the days; the others are then left out
_MOST_CARRY_OVER = 0.9
_LEAST_VOLTAGE_PERCENT = 0.3  # a smaller change gives no CVR factor worth stating


@dataclass(frozen=True)
class TrialDay:
    date: date
    is_on: bool
    power_kw: float  # the mean, drawn by loads and loss
    voltage_pu: float  # the customers' mean
    temperature: float | None = None


class Estimate(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        return self.low * self.high > 0


@dataclass(frozen=True)
class Effect:
    energy_saving_percent: Estimate
    voltage_reduction_percent: Estimate
    uses_temperature: bool

    @property
    def cvr_factor(self) -> Estimate | None:
        """The voltage's change is known far better than the energy's, and is taken as exact."""
        voltage = self.voltage_reduction_percent
        if not voltage.is_clear or abs(voltage.value) < _LEAST_VOLTAGE_PERCENT:
            return None
        value, *ends = (each / voltage.value for each in self.energy_saving_percent)
        return Estimate(value, *sorted(ends))


def measure_effect(days: Sequence[TrialDay]) -> Effect | None:
    """None where the days can't tell."""
    days = sorted((each for each in days if each.power_kw > 0), key=lambda each: each.date)
    known = [each for each in days if each.temperature is not None]
    uses_temperature = len(known) >= _WITH_TEMPERATURE_SHARE * len(days)
    days = known if uses_temperature else days
    is_on = np.array([each.is_on for each in days], float)
    if min(is_on.sum(), (1 - is_on).sum()) < LEAST_DAYS:
        return None
    numbers = np.array([(each.date - days[0].date).days for each in days], float)
    others = _regressors(days, numbers, uses_temperature)
    design = np.column_stack([is_on, others])
    rank = np.linalg.matrix_rank(design)
    if rank == np.linalg.matrix_rank(others) or len(days) - rank < LEAST_DAYS - 1:
        return None
    outcomes = np.log([(each.power_kw, each.voltage_pu) for each in days]).T
    energy, voltage = (_fall_percent(each, design, numbers) for each in outcomes)
    return Effect(energy, voltage, uses_temperature)


def _regressors(days: Sequence[TrialDay], numbers: Floats, uses_temperature: bool) -> Floats:
    bends = np.linspace(0, numbers[-1], max(int(numbers[-1] // _TREND_DAYS), 1) + 1)
    columns = [np.interp(numbers, bends, heights) for heights in np.eye(len(bends))]
    columns += [np.array([each.date.weekday() == k for each in days], float) for k in (5, 6)]
    if uses_temperature:
        degrees = np.array([each.temperature for each in days], float)
        powers = (1, 2) if len(days) > _CURVED_FROM_DAYS else (1,)
        columns += [(degrees - degrees.mean()) ** power for power in powers]
    design = np.column_stack(columns)
    return design[:, design.any(axis=0)]


def _fall_percent(logarithms: Floats, design: Floats, numbers: Floats) -> Estimate:
    from statsmodels.regression.linear_model import GLS

    carry_over, is_next = 0.0, np.diff(numbers) == 1
    for _ in range(3):
        correlation = carry_over ** np.abs(numbers[:, None] - numbers)
        fit = GLS(logarithms, design, sigma=correlation).fit()
        errors = logarithms - design @ fit.params
        if is_next.any() and errors.any():
            shared = (errors[1:] * errors[:-1])[is_next].mean() / np.mean(errors**2)
            carry_over = float(np.clip(shared, 0, _MOST_CARRY_OVER))
    low, high = fit.conf_int(alpha=0.05)[0]
    return Estimate(*(float(-100 * np.expm1(each)) for each in (fit.params[0], high, low)))
