"""From screened readings to an estimate that can be acted on."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Baseline, NetworkMemory
from vvcd.control.results.commands import Outcome
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.state import DeviceState
from vvcd.control.telemetry.screening import rejection
from vvcd.control.telemetry.status import DeviceStatus
from vvcd.control.topology import TopologyModel
from vvcd.estimation.effects import observed_effects
from vvcd.estimation.estimator import Estimate, Observation
from vvcd.estimation.verdict import lack_of_data, poor_fit, signs_of_life
from vvcd.network.devices import Device, Generator

_UNIT_RATIOS = ((300, 3000), (1 / 3000, 1 / 300))


@dataclass(frozen=True, eq=False)
class StateEstimate:
    estimate: Estimate
    offsets_pu: Floats  # by monitored voltage: to add to the flow's
    doubts_pu: Floats  # see `Feedback.doubts_pu`
    measured_pu: Floats
    rejected: tuple[RejectedPoint, ...]  # by the fit
    objection: Hold | None


def check_effects(
    model: TopologyModel, tracker: Tracker, values: Floats, memory: NetworkMemory
) -> NetworkMemory:
    """Compares the meters' change since the last cycle with the moves that were just confirmed."""
    network, last = model.circuit.network, memory.baseline
    positions = [each.status.position for each in tracker.readbacks]
    settings = np.array([np.nan if each is None else each for each in positions], float)
    after = replace(memory, baseline=Baseline(values, last.deviations if last else None, settings))
    done = [
        network.device_index[v.device] for v in tracker.verifications if v.outcome is Outcome.DONE
    ]
    stepped = np.array([k for k in done if not isinstance(network.devices[k], Generator)], int)
    if not len(stepped) or memory.estimator is None or last is None or last.deviations is None:
        return after
    moves, gain = (
        np.nan_to_num(settings - last.settings),
        model.estimator.linearised(memory.estimator.basis).gain,
    )
    effects = observed_effects(
        model.estimator, gain, values - last.values, last.deviations, moves, stepped
    )
    for k, effect, deviation in zip(stepped, *effects, strict=True):
        is_certain = abs(effect + 1) < 0.5 and 1 - effect > 7 * deviation
        if effect < -0.3 and 1 - effect > 3 * deviation:
            _note_effect(tracker.readbacks[k], 2 if is_certain else 1)
        elif effect > 2 * deviation:
            _note_effect(tracker.readbacks[k], 0)
    return after


def _note_effect(readback: Readback, evidence: int) -> None:
    readback.update(contrary_effects=readback.known.contrary_effects + evidence if evidence else 0)
    if readback.known.contrary_effects >= 2:
        readback.lock_out(Reason.OPPOSITE_EFFECT)


def estimate_state(
    cache: Cache,
    model: TopologyModel,
    tracker: Tracker,
    values: Floats,
    memory: NetworkMemory,
    local_hour: float,
) -> tuple[StateEstimate, NetworkMemory]:
    """`values` are by meter."""
    point_map, estimator, now_s = cache.point_map, model.estimator, tracker.now_s
    devices, values = cache.setup.network.devices, values.copy()
    assumed = []
    for device, readback in zip(devices, tracker.readbacks, strict=True):
        known, points = readback.known, point_map.position_points(device)
        if known.lockout is Reason.OPPOSITE_EFFECT:  # its position doesn't mean what it says
            values[np.isin(point_map.meter_points, points)] = np.nan
        assumed.append(_assumed_setting(device, known, readback.status, bool(points)))
    settings, spread = np.array(assumed, float).reshape(-1, 2).T
    elapsed_s = now_s - (now_s if memory.estimated_s is None else memory.estimated_s)
    load_factors = cache.load_factors.at(local_hour)[model.circuit.legs.index]
    last = estimator.last_flow(memory.estimator) if memory.estimator else None
    estimate = estimator.estimate(
        Observation(values, settings, spread, load_factors, elapsed_s), memory.estimator
    )

    objection = None
    if cause := poor_fit(estimator, estimate, values):
        objection = Hold(Reason.POOR_FIT, cause)
    elif cause := lack_of_data(estimator, estimate, cache.setup.estimation.max_uncertainty_pu):
        objection = Hold(Reason.TOO_LITTLE_DATA, cause)
    last = last if memory.is_accepted and not objection else None
    feedback = model.feedback.update(values, estimate, memory.feedback, last)
    disputed = np.flatnonzero(estimate.is_inconsistent | signs_of_life(estimator, values)).tolist()
    for device, readback in zip(devices, tracker.readbacks, strict=True):
        # A position that the meters contradict is as good as none.
        if set(point_map.meter_points[disputed]) & set(point_map.position_points(device)):
            readback.status = replace(readback.status, position=None)
    observed = StateEstimate(
        estimate=estimate,
        offsets_pu=feedback.offsets_pu,
        doubts_pu=model.feedback.doubts_pu(feedback, estimate),
        measured_pu=model.feedback.measured_pu(values, estimate),
        rejected=tuple(
            _disputed(cache, row, values[row], estimate.fitted[row]) for row in disputed
        ),
        objection=objection,
    )
    is_poor = objection is not None and objection.reason is Reason.POOR_FIT
    return observed, replace(
        memory,
        estimated_s=now_s,
        estimator=None if is_poor else estimate.memory,
        feedback=feedback,
        is_accepted=objection is None,
        baseline=memory.baseline and replace(memory.baseline, deviations=estimate.deviations),
    )


def _assumed_setting(
    device: Device, known: DeviceState, seen: DeviceStatus, has_point: bool
) -> tuple[float, float]:
    """Where a device is taken to be if its reading is left aside, and the standard deviation."""
    is_generator = isinstance(device, Generator)
    span = device.span
    if seen.position is not None:
        return seen.position, span / 2
    if not has_point:
        return device.initial, 0.05 * span if is_generator else 0.3
    if known.position is None:
        return device.initial, span / 4
    # It is not commanded while unseen, but a command may have been under way.
    unsure = known.pending or known.overdue
    if is_generator:
        return known.position, (0.3 if unsure else 0.1) * span
    return known.position, 1.0 if unsure else 0.5


def _disputed(cache: Cache, row: int, value: float, fitted: float) -> RejectedPoint:
    point, points = cache.point_map.meter_points[row], cache.setup.points
    if any(low * abs(fitted) < abs(value) < high * abs(fitted) for low, high in _UNIT_RATIOS):
        message = f"the other meters say {fitted:.4g}, a factor of about 1000 away; check its unit"
        return rejection(points, point, value, Reason.WRONG_UNIT, message)
    return rejection(
        points, point, value, Reason.INCONSISTENT, f"the other meters say {fitted:.4g}"
    )
