"""An RTU gateway: readings come late, change only by a deadband, and bear its timestamps."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.site.points import ANALOGUE, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcsim.faults import Faults
from vvcsim.scenario import Scenario

_USUAL_DELAY_PERIODS = 2
_USUAL_LEAST_SHARE = 1 / 12  # of the longest delay: 5 s against 60
_SLOW_DELAY_SHARES = (0.2, 1.0)  # of a slow meter's interval


class Gateway:
    def __init__(
        self, setup: ControlSetup, scenario: Scenario, faults: Faults, random: np.random.Generator
    ) -> None:
        self._scenario, self._faults, self._random, points = scenario, faults, random, setup.points
        is_analogue = np.array([point.quantity in ANALOGUE for point in points], bool)
        most_s, least_s = scenario.max_delay_s, scenario.min_delay_s
        if most_s is None:
            most_s = max(_USUAL_DELAY_PERIODS * setup.control.period_s, least_s or 0)
        least_s = _USUAL_LEAST_SHARE * most_s if least_s is None else least_s
        rtus, rtu = np.unique([point.element for point in points], return_inverse=True)
        self._delays_s = random.uniform(least_s, most_s, len(rtus))[rtu] * is_analogue
        self._intervals_s = np.array([point.interval_s or 0 for point in points], float)
        self._slow = np.flatnonzero(self._intervals_s)
        intervals_s = self._intervals_s[self._slow]
        self._phases_s = random.uniform(0, intervals_s)
        self._delays_s[self._slow] = (
            random.uniform(*_SLOW_DELAY_SHARES, len(self._slow)) * intervals_s
        )

        self._usual_longest_s = float((self._delays_s + self._intervals_s).max(initial=0))
        usual = dict.fromkeys(ANALOGUE, scenario.power_deadband_percent)
        usual[Quantity.VOLTAGE] = scenario.voltage_deadband_percent
        percent = [
            usual.get(p.quantity, 0) if p.deadband_percent is None else p.deadband_percent
            for p in points
        ]
        self._deadbands = np.array(percent) / 100 * is_analogue
        self._is_polled = is_analogue & (self._deadbands == 0)  # the rest report by exception
        self.restart()

    @property
    def longest_delay_s(self) -> float:
        """With that of any fault, begun or not."""
        return self._usual_longest_s + self._faults.total_value("meter_late", "meter_jitter")

    def restart(self) -> None:
        unknown = np.full((4, len(self._delays_s)), np.nan)
        self._sampled_s, self._stamps_s, self._reported, self._reported_s = unknown

    def sample_times_s(self, now_s: float) -> Floats:
        """By point: the moment of which it has news by now."""
        delays_s = self._delays_s.copy()
        for strike in self._faults.active("meter_late"):
            delays_s[strike.targets] = strike.fault.value
        for strike in self._faults.active("meter_jitter"):
            delays_s[strike.targets] += strike.fault.value * self._random.integers(
                0, 2, len(strike.targets)
            )
        times_s, slow = now_s - delays_s, self._slow
        times_s[slow] -= (times_s[slow] - self._phases_s) % self._intervals_s[slow]
        self._sampled_s = np.fmax(self._sampled_s, times_s)
        return self._sampled_s

    def report(self, samples: Floats, now_s: float) -> tuple[Floats, Floats, Floats]:
        """The values, and the ages of their source and server timestamps."""
        is_quiet = np.abs(samples - self._reported) <= self._deadbands * np.abs(self._reported)
        is_news, kind = self._is_polled | ~is_quiet, self._scenario.timestamps
        slow = self._slow
        is_news[slow] = ~(
            self._sampled_s[slow] < self._reported_s[slow] + self._intervals_s[slow] / 2
        )
        self._reported_s = np.where(is_news, self._sampled_s, self._reported_s)
        self._reported = np.where(is_news, samples, self._reported)
        stamps_s = self._sampled_s if kind == "sampled" else now_s
        self._stamps_s = np.where(is_news | (kind == "read"), stamps_s, self._stamps_s)
        ages_s = np.array(
            [now_s - self._stamps_s - self._scenario.clock_offset_s, np.zeros(len(samples))]
        )
        if kind == "none":
            ages_s[:] = np.nan
        return self._reported.copy(), *ages_s
