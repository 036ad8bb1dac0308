"""The devices' own controls as a vector of numbers, and where each such vector puts the devices."""

from dataclasses import replace
from typing import Any

import numpy as np

from vvcd.arrays import Floats
from vvcd.network.devices import DeviceKind, Generator, Relay
from vvcd.network.relays import relay_of, step_pu
from vvcd.optimization.controls import Controls
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.relay_zones import sensed_pu
from vvcsim.field import Field
from vvcsim.relays import BankRelay
from vvcsim.retuning.settings import Retuning, Thresholds
from vvcsim.retuning.sketch import Sketch

_SETPOINTS_PU, _COMPENSATION_PU = (0.93, 1.07), (-0.02, 0.1)  # the latter at the heaviest load
_BAND_STEPS = (1.4, 5.0)  # with a narrower band, a relay hunts
_USUAL_IMPEDANCE = 1 + 1j
_MOST_KVAR_PER_KW = 0.75  # a power factor of 0.8
_SWITCHING_STEPS = 0.7  # of a bank, either way from its threshold; above a half, or it hunts
_GUARD_STEPS = 0.05  # so near to switching, it may not
_SETTLING_ROUNDS = 3


class OwnControls:
    """The vector has each tap's setpoint, then each band and compensation, each bank's threshold
    in steps, and each plant's kvar per kW."""

    def __init__(self, field: Field, controls: Controls, flows: list[Flow]) -> None:
        """`flows` are the tuning hours, with the devices anywhere."""
        self._controls, self._network = controls, field.setup.network
        devices: list[Any] = [self._network.devices[k] for k in controls.leads]
        banks = {r.devices[0]: r for r in field.relays if isinstance(r, BankRelay)}
        kinds = np.array([each.kind for each in devices], object)
        is_ours = np.array([each.name in field.setup.controlled for each in devices], bool)
        self.taps = np.flatnonzero(kinds == DeviceKind.TAP)
        self.banks = np.flatnonzero(np.isin(controls.leads, list(banks)))
        self.plants = np.flatnonzero((kinds == DeviceKind.GENERATOR) & is_ours)
        self._devices, self._bank_relays = devices, [banks[k] for k in controls.leads[self.banks]]
        self._step_kvar = np.array([each.step_kvar for each in self._bank_relays])
        self._steps_pu = np.array([step_pu(self._network, devices[k]) for k in self.taps])
        heaviest = max(flows, key=lambda each: each.drawn_kw)
        as_set = [field.setup.relays.get(devices[k].name) for k in self.taps]
        self._relays = [
            _for_unit_drop(own or relay_of(self._network, devices[k]), heaviest)
            for k, own in zip(self.taps, as_set, strict=True)
        ]
        ranges = [field.setup.controlled.get(each.name, each) for each in devices]
        self.low, self.high = np.array([(r.low, r.high) for r in ranges], float).reshape(-1, 2).T
        self.offered_kw = np.array(
            [[self._kw(k, flow) for k in self.plants.tolist()] for flow in flows]
        )
        self.rated_kva = np.array([devices[k].rated_kva for k in self.plants], float)
        self._keeps_kw = np.isin(controls.leads[self.plants], list(field.world.inverters.keeps_kw))
        supplied = np.array([self.sense(each)[2 * len(self.taps) :] for each in flows])
        reach = 1 + (self.high - self.low)[self.banks].sum()
        ends = [
            *[_SETPOINTS_PU] * len(self.taps),
            *np.outer(self._steps_pu, _BAND_STEPS),
            *[_COMPENSATION_PU] * len(self.taps),
            *zip(supplied.min(axis=0) - reach, supplied.max(axis=0) + reach, strict=True),
            *[(-_MOST_KVAR_PER_KW, _MOST_KVAR_PER_KW)] * len(self.plants),
        ]
        self.bounds = np.array(ends, float).reshape(-1, 2)

    @property
    def usual(self) -> Floats:
        taps = [np.ones(len(self.taps)), 2 * self._steps_pu, np.full(len(self.taps), 0.02)]
        return np.concatenate([*taps, np.zeros(len(self.banks) + len(self.plants))])

    def sense(self, flow: Flow) -> Floats:
        """Each relay's voltage, then the drop that it compensates, then each bank's supply."""
        plain = [sensed_pu(replace(each, ldc_ohm=0j), flow) for each in self._relays]
        drops = [
            (voltage_pu - sensed_pu(replace(each, ldc_ohm=each.ldc_ohm / 50), flow)) * 50
            for each, voltage_pu in zip(self._relays, plain, strict=True)
        ]
        port_kvar = (flow.port_voltages * flow.port_currents.conj()).imag
        supplied = [-port_kvar[each.ports].sum() / each.step_kvar for each in self._bank_relays]
        return np.array([*plain, *drops, *supplied])

    def settled(self, sketch: Sketch, vectors: Floats, edge: float) -> Floats:
        """By trial, hour and variable. `edge` is 1 where all come from above, and -1 from below."""
        setpoints, bands, compensations, thresholds, ratios = self.parts(vectors[:, None])
        x, count = np.tile(sketch.x, (len(vectors), 1, 1)), len(self.taps)
        left_kvar = np.sqrt(np.maximum(self.rated_kva**2 - self.offered_kw**2, 0))
        reach_kvar = np.where(self._keeps_kw, left_kvar, self.rated_kva)
        x[..., self.plants] = (ratios * self.offered_kw).clip(-reach_kvar, reach_kvar)
        x = x.clip(self.low, self.high)
        sensed = sketch.sensed + (x - sketch.x) @ sketch.sensed_slopes
        order = np.argsort(np.abs(sketch.sensed[:, 2 * count :] * self._step_kvar).mean(axis=0))
        for _ in range(_SETTLING_ROUNDS if count else 1):
            for n in order.tolist():  # the one furthest out first, as the others see its kvar
                k, way = self.banks[n], 1 if edge * self._step_kvar[n] < 0 else -1
                self._move(sketch, x, sensed, k, np.array(-way * np.inf))
                beyond = way * (sensed[..., 2 * count + n] - thresholds[..., n]) - _SWITCHING_STEPS
                self._move(sketch, x, sensed, k, way * np.ceil(beyond - _GUARD_STEPS).clip(min=0))
            for n in self._from_the_source(sketch):
                voltage_pu = sensed[..., n] - compensations[..., n] * sensed[..., count + n]
                gap_pu = setpoints[..., n] + edge * bands[..., n] / 2 - voltage_pu
                if abs(slope_pu := sketch.sensed_slopes[self.taps[n], n]) > 1e-5:
                    self._move(sketch, x, sensed, self.taps[n], gap_pu / slope_pu)
        return x

    def curtailed_kw(self, x: Floats) -> Floats:
        most_kw = np.sqrt(np.maximum(self.rated_kva**2 - x[..., self.plants] ** 2, 0))
        return (np.minimum(self.offered_kw, self.rated_kva) - most_kw).clip(min=0).sum(axis=-1)

    def play_steps(self, vectors: Floats) -> Floats:
        """By trial and variable: how far a device's best position may wander before it moves."""
        play = np.zeros((len(vectors), len(self._devices)))
        play[:, self.taps] = (self.parts(vectors)[1] / self._steps_pu - 1) / 2
        return play

    def parts(self, vectors: Floats) -> list[Floats]:
        counts = [len(self.taps)] * 3 + [len(self.banks)]
        return np.split(vectors, np.cumsum(counts), axis=-1)

    def retuning(self, vector: Floats) -> Retuning:
        setpoints, bands, compensations, thresholds, ratios = (
            e.tolist() for e in self.parts(vector)
        )
        taps, banks = dict[str, Relay](), dict[str, Thresholds]()
        for n, (variable, relay) in enumerate(zip(self.taps, self._relays, strict=True)):
            settings = {"setpoint_pu": setpoints[n], "band_pu": bands[n], "reverse": None}
            tuned = replace(relay, **settings, ldc_ohm=relay.ldc_ohm * compensations[n])
            taps |= {self._network.devices[k].name: tuned for k in self._controls.groups[variable]}
        for variable, middle, step in zip(self.banks, thresholds, self._step_kvar, strict=True):
            half_kvar = float(abs(step)) * _SWITCHING_STEPS
            middle_kvar = float(middle * step)
            banks[self._devices[variable].name] = Thresholds(
                middle_kvar + half_kvar, middle_kvar - half_kvar
            )
        names = (self._devices[k].name for k in self.plants)
        return Retuning(taps, banks, dict(zip(names, ratios, strict=True)))

    def _move(self, sketch: Sketch, x: Floats, sensed: Floats, k: int, wanted: Floats) -> None:
        made = (x[..., k] + wanted).clip(self.low[k], self.high[k]) - x[..., k]
        x[..., k] += made
        sensed += made[..., None] * sketch.sensed_slopes[k]

    def _from_the_source(self, sketch: Sketch) -> list[int]:
        """A relay comes after those whose steps it senses."""
        effects = np.abs(sketch.sensed_slopes[self.taps, : len(self.taps)])
        return np.argsort((effects > effects.diagonal() / 2).sum(axis=0), kind="stable").tolist()

    def _kw(self, variable: int, flow: Flow) -> float:
        plant = self._devices[variable]
        assert isinstance(plant, Generator)
        legs = self._network.injectors.legs(plant.injector)
        return abs(float(flow.loading.power_kva[legs].real.sum()))


def _for_unit_drop(relay: Relay, heaviest: Flow) -> Relay:
    """With the compensation that would drop 1 pu at this flow, at the angle that it has."""
    way_ohm = relay.ldc_ohm / abs(relay.ldc_ohm) if relay.ldc_ohm else _USUAL_IMPEDANCE
    plain_pu, trial_pu = (
        sensed_pu(replace(relay, ldc_ohm=z), heaviest) for z in (0j, way_ohm / 1e3)
    )
    drop_pu = abs(plain_pu - trial_pu) * 1e3
    return replace(relay, ldc_ohm=way_ohm / drop_pu if drop_pu > 1e-7 else 0j)
