"""From screened readings to an estimate that can be acted on."""

from dataclasses import dataclass, replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.tracking import Tracker
from vvcd.control.results.commands import Outcome
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.state import DeviceState
from vvcd.control.telemetry.screening import rejection
from vvcd.control.telemetry.status import DeviceStatus
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.effects import observed_effects
from vvcd.estimation.estimator import Estimate, Observation
from vvcd.estimation.verdict import lack_of_data, poor_fit, signs_of_life
from vvcd.network.devices import Device, Generator

_UNIT_RATIOS = ((300, 3000), (1 / 3000, 1 / 300))


@dataclass(frozen=True, eq=False)
class StateEstimate:
    estimate: Estimate
    offsets_pu: Floats  # by monitored voltage: to add to the flow's
    doubts_pu: Floats  # see `Feedback.update`
    measured_pu: Floats
    rejected: tuple[RejectedPoint, ...]  # by the fit
    objection: Hold | None


def check_effects(
    model: TopologyModel, tracker: Tracker, values: Floats, statuses: list[DeviceStatus]
) -> None:
    """Compares the meters' change since the last cycle with the moves that were just confirmed."""
    network = model.circuit.network
    settings = np.array([np.nan if s.position is None else s.position for s in statuses], float)
    last_values, last_settings = model.last_values, model.last_settings
    model.last_values, model.last_settings = values, settings
    done = [
        network.device_index[v.device] for v in tracker.verifications if v.outcome is Outcome.DONE
    ]
    stepped = np.array([k for k in done if not isinstance(network.devices[k], Generator)], int)
    if not len(stepped) or model.estimator.gain is None or model.last_deviations is None:
        return
    assert last_values is not None and last_settings is not None
    moves = np.nan_to_num(settings - last_settings)
    effects = observed_effects(
        model.estimator, values - last_values, model.last_deviations, moves, stepped
    )
    for k, effect, deviation in zip(stepped, *effects, strict=True):
        is_certain = abs(effect + 1) < 0.5 and 1 - effect > 7 * deviation
        if effect < -0.3 and 1 - effect > 3 * deviation:
            _note_effect(tracker.readbacks[k], 2 if is_certain else 1)
        elif effect > 2 * deviation:
            _note_effect(tracker.readbacks[k], 0)


def _note_effect(readback: Readback, evidence: int) -> None:
    readback.update(contrary_effects=readback.known.contrary_effects + evidence if evidence else 0)
    if readback.known.contrary_effects >= 2:
        readback.lock_out(Reason.OPPOSITE_EFFECT)


def estimate_state(
    cache: Cache,
    model: TopologyModel,
    tracker: Tracker,
    values: Floats,
    statuses: list[DeviceStatus],
    local_hour: float,
    now_s: float,
) -> StateEstimate:
    """`values` are by meter."""
    point_map, estimator = cache.point_map, model.estimator
    devices, values = cache.setup.network.devices, values.copy()
    assumed = []
    for device, seen, readback in zip(devices, statuses, tracker.readbacks, strict=True):
        known, points = readback.known, point_map.position_points(device)
        if known.lockout is Reason.OPPOSITE_EFFECT:  # its position doesn't mean what it says
            values[np.isin(point_map.meter_points, points)] = np.nan
        assumed.append(_assumed_setting(device, known, seen, bool(points)))
    settings, spread = np.array(assumed, float).reshape(-1, 2).T
    elapsed_s = now_s - (now_s if cache.estimated_s is None else cache.estimated_s)
    load_factors = cache.load_factors(local_hour)[model.circuit.legs.index]
    try:
        estimate = estimator.estimate(
            Observation(values, settings, spread, load_factors, elapsed_s)
        )
    except ConvergenceError as error:
        estimator.forget()
        raise Hold(Reason.NO_CONVERGENCE, "no power flow fits the readings") from error
    cache.estimated_s, model.last_deviations = now_s, estimate.deviations

    objection = None
    if cause := poor_fit(estimator, estimate, values):
        objection = Hold(Reason.POOR_FIT, cause)
        estimator.forget()
    elif cause := lack_of_data(estimator, estimate, cache.setup.estimation.max_uncertainty_pu):
        objection = Hold(Reason.TOO_LITTLE_DATA, cause)
    else:
        cache.screen.note_fit(point_map.meter_points, estimate.fitted, estimate.deviations)
    disputed = np.flatnonzero(estimate.is_inconsistent | signs_of_life(estimator, values)).tolist()
    return StateEstimate(
        estimate=estimate,
        offsets_pu=model.feedback.steadied_offsets(estimate, objection is None),
        doubts_pu=model.feedback.update(values, estimate),
        measured_pu=model.feedback.measured_pu(values, estimate),
        rejected=tuple(
            _disputed(cache, row, values[row], estimate.fitted[row]) for row in disputed
        ),
        objection=objection,
    )


def without_disputed(
    cache: Cache, statuses: list[DeviceStatus], observed: StateEstimate
) -> list[DeviceStatus]:
    """A position that the meters contradict is as good as none."""
    disputed = {each.point for each in observed.rejected}
    return [
        replace(seen, position=None)
        if disputed.intersection(cache.point_map.position_points(device))
        else seen
        for device, seen in zip(cache.setup.network.devices, statuses, strict=True)
    ]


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
