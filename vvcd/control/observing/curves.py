"""Which plants follow a volt-var curve, also one that nobody declared.

Such a plant's kvar fall as its voltage rises. Each standard curve is fitted to its readings, with
any gain and offset. One counts if it explains far more than a fixed power factor would.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.state.learnt import PlantMemory
from vvcd.control.topology import TopologyModel
from vvcd.network.devices import Device, Generator
from vvcd.network.volt_var import STANDARD_CURVES, VoltVar
from vvcd.powerflow.inverters import Curves

_MEMORY_S = 6 * 3600.0
_LEAST_SPREAD = 0.005  # of the rated kVA: kvar that vary less tell nothing
_MOST_LEFT = 0.4  # of the variance that a fixed power factor leaves
_GAINS = (0.3, 4.0)
_SHAPES = {name: VoltVar.of(points, 1.0) for name, points in STANDARD_CURVES.items()}
_KVAR, _KW, _FIRST_SHAPE = 1, 2, 3  # in a sample, which begins with a 1


def followed_curves(devices: Sequence[Device], tracker: Tracker) -> Curves:
    """Of the plants that vvcd does not command, or that have ignored it."""
    return tuple(
        (k, curve)
        for k, each in enumerate(devices)
        if isinstance(each, Generator)
        if (curve := each.curve or tracker.readbacks[k].learnt.plant.curve)
        if k not in tracker.drivers or tracker.readbacks[k].is_set_aside(tracker.station.timers)
    )


def watch_plants(
    model: TopologyModel, tracker: Tracker, observed: StateEstimate, stands_for_s: float
) -> None:
    """Notes each plant's voltage, and learns from those that are on their own."""
    network = model.circuit.network
    for k, voltage_pu in model.plant_voltages_pu(observed.flow, observed.offsets_pu).items():
        plant, readback = network.devices[k], tracker.readbacks[k]
        assert isinstance(plant, Generator)
        known, status = replace(readback.learnt.plant, voltage_pu=voltage_pu), readback.status
        known = known if tracker.has_pending else replace(known, steady_pu=voltage_pu)
        is_on_its_own = k not in tracker.drivers or known.misses.attempts
        is_steady = not (observed.lagging or tracker.has_pending)
        if is_on_its_own and is_steady and status.position is not None and not plant.curve:
            size_kva = network.rating_kva(plant)
            powers = status.position / size_kva, (status.active_kw or 0) / size_kva
            sample = np.array([1, *powers, *(each.at(voltage_pu) for each in _SHAPES.values())])
            moments = np.outer(sample, sample) * stands_for_s
            if known.moments is not None:
                moments += known.moments * np.exp(-stands_for_s / _MEMORY_S)
            known = _recognised(replace(known, moments=moments), moments, size_kva)
        readback.learn(plant=known)


def _recognised(known: PlantMemory, moments: Floats, size_kva: float) -> PlantMemory:
    means = moments[0] / moments[0, 0]
    covariance = moments / moments[0, 0] - np.outer(means, means)
    variances = covariance.diagonal() + 1e-9
    gains, left = (
        covariance[_KVAR] / variances,
        variances[_KVAR] - covariance[_KVAR] ** 2 / variances,
    )
    is_fit = (gains > _GAINS[0]) & (gains < _GAINS[1]) & (left < _MOST_LEFT * left[_KW])
    is_fit[:_FIRST_SHAPE] = False
    names = ["", "", "", *_SHAPES]
    if known.curve:  # it stays until the readings speak against it
        own = names.index(known.curve_name)
        is_off = abs(np.log(max(gains[own], 1e-9) / known.curve_gain)) > 0.3
        if variances[own] < _LEAST_SPREAD**2 or not (
            is_off or left[own] > 2 * left[is_fit].min(initial=1)
        ):
            return known
    if left[_KW] < _LEAST_SPREAD**2 or not is_fit.any():
        return replace(known, curve=None)
    best = int(np.where(is_fit, left, np.inf).argmin())
    curve = VoltVar.of(STANDARD_CURVES[names[best]], float(gains[best]) * size_kva)
    return replace(known, curve=curve, curve_name=names[best], curve_gain=float(gains[best]))
