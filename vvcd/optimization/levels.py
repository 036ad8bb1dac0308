"""The customers' mean voltage, in each zone that the same taps regulate."""

from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats
from vvcd.network.devices import DeviceKind
from vvcd.optimization.controls import Controls
from vvcd.optimization.operating_constraints import VoltageLevel
from vvcd.powerflow.monitored import MonitoredVoltages


class Level(NamedTuple):
    gauge: VoltageLevel
    load_share: float
    step_pu: float  # of the finest tap that regulates it; 0 without one


def voltage_levels(
    controls: Controls, monitored: MonitoredVoltages, sensitivities: Floats
) -> list[Level]:
    """`sensitivities` are by variable and monitored voltage."""
    circuit = controls.circuit
    legs, devices = circuit.legs, circuit.network.devices
    load_kw = np.abs(circuit.network.injectors.power_kva[legs.index].real) * legs.is_load
    twins = np.bincount(monitored.junction)[monitored.junction]
    load_kw = (abs(legs.incidence) @ load_kw).real[monitored.junction] / twins
    load_kw = (load_kw if load_kw.any() else 1.0) * ~monitored.is_given

    is_tap = np.array([devices[k].kind is DeviceKind.TAP for k in controls.leads], bool)
    steps_pu = np.abs(sensitivities[is_tap])
    regulates = steps_pu > 0.4 * steps_pu.max(axis=1, initial=0)[:, None]
    patterns = np.vstack([regulates, controls.islands[0][monitored.junction]])
    zones = np.unique(patterns, axis=1, return_inverse=True)[1].ravel()
    levels = []
    for zone in np.unique(zones[load_kw > 0]):
        own_kw = load_kw * (zones == zone)
        weights = own_kw / own_kw.sum()
        step_pu = min((steps_pu @ weights)[regulates[:, weights.argmax()]], default=0.0)
        share = own_kw.sum() / load_kw.sum()
        levels.append(Level(VoltageLevel(monitored, weights), float(share), float(step_pu)))
    return levels
