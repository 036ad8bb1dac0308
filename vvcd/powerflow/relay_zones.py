"""What a tap's relay senses, and which voltages it answers for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.network.devices import Relay
from vvcd.network.model import GROUND
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_REACHED_SHARE = 0.25  # of a step, as the relay senses it
_LEAST_STEP_PU = 1e-4


@dataclass(frozen=True, eq=False)
class Zone:
    step_pu: float  # as the relay senses it, for one position up
    gains: Floats  # by monitored voltage: its change for one of the relay's; 0 if out of reach
    own: list[int]  # the monitored voltages that the relay senses
    below: list[int]  # the taps whose relays stand between it and some of those
    feeds_a_plant: bool

    @property
    def is_reached(self) -> Bools:
        return self.gains > 0


def sensed_pu(relay: Relay, flow: Flow) -> float:
    nodes, sizes = flow.circuit.network.nodes, []
    voltages = np.append(flow.node_voltages, 0)
    for start, end, port in relay.sensed:
        is_line_to_line = end != GROUND and nodes.phase[end] <= 3
        volts_per_pu = 1000 * nodes.base_kv[start] / (sqrt(3) if nodes.phase[start] == 0 else 1)
        amperes = flow.port_currents[port] * nodes.amperes_per_unit[start]
        across = voltages[start] - voltages[end] + relay.ldc_ohm * amperes / volts_per_pu
        sizes.append(abs(across) / (sqrt(3) if is_line_to_line else 1))
    return float(max(sizes) if relay.follows_highest else min(sizes))


def find_zones(
    relays: Mapping[int, Relay],
    groups: Sequence[Sequence[int]],
    circuit: Circuit,
    monitored: MonitoredVoltages,
    flow: Flow,
) -> dict[int, Zone]:
    """By device, for the live ones that move what their relays sense. Groups move as one."""
    zones, legs = {}, circuit.legs
    has_plant = np.isin(
        monitored.nodes, circuit.network.injectors.leg_from[legs.index[~legs.is_load]]
    )
    for group in (group for group in groups if not relays.keys().isdisjoint(group)):
        tap, settings = circuit.network.devices[group[0]], flow.settings.copy()
        way = 1 if settings[group[0]] + 1 <= tap.high else -1
        for k in group:
            device = circuit.network.devices[k]
            settings[k] = np.clip(settings[k] + way, device.low, device.high)
        moved = circuit.solve(settings, flow.loading, flow)
        rises_pu = way * (monitored.magnitudes_pu(moved) - monitored.magnitudes_pu(flow))
        for k in relays.keys() & group:
            step_pu = way * (sensed_pu(relays[k], moved) - sensed_pu(relays[k], flow))
            if abs(step_pu) < _LEAST_STEP_PU:
                continue
            # A voltage that two relays share follows both together as far as either's own.
            gains = np.where(
                rises_pu / step_pu > _REACHED_SHARE, np.maximum(rises_pu / step_pu, 1), 0
            )
            own = np.flatnonzero(np.isin(monitored.nodes, [each[0] for each in relays[k].sensed]))
            zones[k] = Zone(step_pu, gains, own.tolist(), [], bool(gains[has_plant].any()))
    for zone in zones.values():
        zone.below.extend(k for k, other in zones.items() if _lies_within(other, zone))
    return zones


def _lies_within(inner: Zone, outer: Zone) -> bool:
    is_fed = bool(inner.own) and outer.is_reached[inner.own].all()
    return bool(is_fed and not (outer.own and inner.is_reached[outer.own].all()))
