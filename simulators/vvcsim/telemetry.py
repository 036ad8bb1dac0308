"""From true values to what is reported: noise, and the faults of meters."""

from typing import get_args
from weakref import WeakKeyDictionary

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.site.points import ANALOGUE, Point, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.telemetry.image import ProcessImage, Quality
from vvcsim.faults import Faults, Strike
from vvcsim.scenario import MeterFault, Scenario


class Telemetry:
    def __init__(
        self, setup: ControlSetup, scenario: Scenario, faults: Faults, random: np.random.Generator
    ) -> None:
        self._setup, self._faults, self._random = setup, faults, random
        percent = dict.fromkeys(ANALOGUE, scenario.power_noise_percent)
        percent[Quantity.VOLTAGE] = scenario.voltage_noise_percent
        self._noise = np.array([percent.get(point.quantity, 0) / 100 for point in setup.points])
        self._held: WeakKeyDictionary[Strike, Floats] = WeakKeyDictionary()

    def image(self, true_values: Floats, now_s: float, hour: float) -> ProcessImage:
        size = len(true_values)
        values = true_values.copy()
        for strike in self._faults.active("overcurrent"):
            ratings_a = np.array([self._rating_a(self._setup.points[k]) for k in strike.targets])
            usual_a = np.where(np.isfinite(ratings_a), ratings_a, values[strike.targets])
            values[strike.targets] = usual_a * strike.fault.value
        values *= 1 + self._noise * self._random.standard_normal(size)
        image = ProcessImage(values, np.full(size, Quality.GOOD, int), np.zeros(size), hour)
        for strike in self._faults.active(*get_args(MeterFault)):
            self._spoil(image, strike, now_s)
        if self._faults.of_site("all_bad"):
            image.quality[:] = Quality.BAD
        image.values[image.quality == Quality.BAD] = np.nan
        return image

    def _spoil(self, image: ProcessImage, strike: Strike, now_s: float) -> None:
        fault, points, values = strike.fault, strike.targets, image.values
        factors = {
            "meter_zero": 0,
            "meter_reversed": -1,
            "meter_factor": fault.value,
            "meter_nan": np.nan,
        }
        if fault.kind in factors:
            values[points] *= factors[fault.kind]
        elif fault.kind == "meter_bias":
            values[points] += fault.value
        elif fault.kind == "meter_bad":
            image.quality[points] = Quality.BAD
        else:
            values[points] = self._held.setdefault(strike, values[points])
        if fault.kind == "meter_old":
            image.age_s[points] = fault.value + now_s - fault.start_s
        if fault.kind == "meter_overridden":
            image.quality[points] = Quality.OVERRIDDEN

    def _rating_a(self, point: Point) -> float:
        branches = self._setup.network.branches
        ports = branches.ports(branches.index[point.element], point.terminal)
        return float(branches.port_rating_a[ports].min())
