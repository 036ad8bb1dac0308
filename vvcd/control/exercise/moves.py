"""Which move of a device is safe to test it with, and the commands that make it."""

from collections.abc import Iterator
from math import copysign

import numpy as np

from vvcd.control.devices.availability import Availability
from vvcd.control.devices.band import Band
from vvcd.control.devices.curve_reference import CurveReference
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.devices.relay_setpoint import RelaySetpoint
from vvcd.control.devices.tracking import Tracker
from vvcd.control.exercise.results import SkipError
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.results.commands import Command
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.network.devices import DeviceKind, Generator
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.relay_zones import sensed_pu

_KVAR_SHARES = (0.2, 0.13, 0.08)  # of a plant's range; less is lost in what its meter may be off
_SUN_ROOM = 1.07
_MARGINS = (2.0, 1.0)  # standard deviations: for the move, and for the same move the wrong way
_LEAST_RISE_PU = 5e-4
_SHORT_PU = 0.002  # a relay's first setpoint errs toward no step, and not toward two


def safe_target(k: int, model: TopologyModel, observed: StateEstimate, tracker: Tracker) -> float:
    """With the most room to the limits, should the wiring be reversed too. Raises SkipError."""
    position, cause = tracker.readbacks[k].status.position, "it has no room to move"
    assert position is not None
    for changes in _changes(k, position, tracker):
        rooms = {change: _room_pu(k, change, model, observed, tracker) for change in changes}
        if safe := [change for change, (room_pu, _) in rooms.items() if room_pu >= 0]:
            is_bank = model.circuit.network.devices[k].kind is DeviceKind.CAPACITOR
            return position + max(safe, key=lambda change: change if is_bank else rooms[change][0])
        if rooms:
            node = max(rooms.values())[1]
            cause = f"a move, or the same move the wrong way, could take {node} beyond its limit"
    raise SkipError(cause)


def command_toward(
    k: int,
    target: float,
    model: TopologyModel,
    observed: StateEstimate,
    tracker: Tracker,
    availability: Availability,
) -> Command | None:
    """None while it must wait."""
    driver, readback = tracker.drivers[k], tracker.readbacks[k]
    start = readback.status.measured_position
    if availability.unavailable or availability.waiting or start is None:
        return None
    if isinstance(driver, KvarSetpoint):
        rule = driver.rule(readback)
        start, reach = rule.base_kvar, rule.reach_kvar
        end = float(np.clip(np.clip(target, *rule.ends_kvar), start - reach, start + reach))
    else:
        end = start + (copysign(1, target - start) if target != start else 0)
    if end == start or (end > start and availability.discharging):
        return None
    if isinstance(driver, RelaySetpoint):
        readback.band = _band(k, end - start, model, observed, tracker)
    elif isinstance(driver, CurveReference):
        moved = _moved(k, end - start, model, observed.flow)
        readback.rise_pu = float((moved.plant_voltages_pu - observed.flow.plant_voltages_pu)[k])
    point, value, note = driver.write_for(readback, start, end)
    return Command(driver.name, tracker.now_s, point, value, start, end, Reason.EXERCISE, note)


def resting_setpoints_pu(
    command: Command, model: TopologyModel, observed: StateEstimate, tracker: Tracker
) -> dict[str, float]:
    """For the other relays, where this move would else make them step."""
    own, found = model.circuit.network.device_index[command.device], {}
    if not (others := model.zones(observed.flow).keys() - {own}):
        return {}
    after = _moved(own, command.to_setting - command.from_setting, model, observed.flow)
    for k in others:
        readback, relay = tracker.readbacks[k], model.relays[k]
        sent = readback.known.outputs.get(Quantity.SETPOINT)
        rise_pu = sensed_pu(relay, after) - sensed_pu(relay, observed.flow)
        voltage_pu = relay_voltage_pu(k, model, observed) + rise_pu
        off_pu = abs(voltage_pu - (sent.wanted if sent else relay.setpoint_pu))
        is_ours = readback.is_held and readback.known.is_free and not readback.known.lockout
        if is_ours and abs(rise_pu) > _LEAST_RISE_PU and off_pu > relay.band_pu / 4:
            _, lowest_pu, highest_pu = tracker.station.settings.relays[readback.name]
            found[readback.name] = float(np.clip(voltage_pu, lowest_pu, highest_pu))
    return found


def relay_voltage_pu(k: int, model: TopologyModel, observed: StateEstimate) -> float:
    own = model.zones(observed.flow)[k].own
    offset_pu = float(observed.offsets_pu[own].mean()) if own else 0.0
    return sensed_pu(model.relays[k], observed.flow) + offset_pu


def _changes(k: int, position: float, tracker: Tracker) -> Iterator[list[float]]:
    """Up and down, with the largest first."""
    driver, readback = tracker.drivers[k], tracker.readbacks[k]
    device, low, high = (
        tracker.station.setup.network.devices[k],
        driver.allowed.low,
        driver.allowed.high,
    )
    sizes = [1.0]
    if isinstance(driver, KvarSetpoint) and isinstance(device, Generator):
        active_kw = readback.status.active_kw or 0.0
        ranges = [(low, high), driver.reach_kvar(readback), device.range_kvar(active_kw)]
        ranges += [
            device.range_kvar(min(active_kw * _SUN_ROOM, max(active_kw, 0.99 * device.rated_kva)))
        ]
        low, high = max(each[0] for each in ranges), min(each[1] for each in ranges)
        sizes = [share * device.span for share in _KVAR_SHARES]
    for size in sizes:
        yield [change for change in (size, -size) if low <= position + change <= high]


def _room_pu(
    k: int, change: float, model: TopologyModel, observed: StateEstimate, tracker: Tracker
) -> tuple[float, str]:
    """The least that is left to a limit, and where. A relay may step twice, but not wrongly."""
    monitored, flow, ways = model.limits.monitored, observed.flow, (change, -change)
    if isinstance(tracker.drivers[k], RelaySetpoint):
        if k not in model.zones(flow):
            raise SkipError("its steps don't change what its relay senses")
        ways = (2 * change, 0)
    rooms = []
    for way, margin in zip(ways, _MARGINS, strict=True):
        try:
            rises_pu = monitored.magnitudes_pu(
                _moved(k, way, model, flow)
            ) - monitored.magnitudes_pu(flow)
        except ConvergenceError:
            raise SkipError("the model has no power flow for its move") from None
        ends_pu = observed.voltages_pu + np.array(
            [np.maximum(rises_pu, 0), np.minimum(rises_pu, 0)]
        )
        left_pu = np.minimum(monitored.max_pu - ends_pu[0], ends_pu[1] - monitored.min_pu)
        counts = (np.abs(rises_pu) > _LEAST_RISE_PU) & ~monitored.is_given
        rooms.append(np.where(counts, left_pu - margin * observed.uncertainty_pu, np.inf))
    least_pu = np.minimum(*rooms)
    return float(least_pu.min()), flow.circuit.network.node_title(
        monitored.nodes[least_pu.argmin()]
    )


def _moved(k: int, change: float, model: TopologyModel, flow: Flow) -> Flow:
    flow = flow.on_curves(tuple(each for each in flow.loading.curves if each[0] != k))
    device, settings = model.circuit.network.devices[k], flow.settings.copy()
    settings[k] = np.clip(settings[k] + change, device.low, device.high)
    return model.circuit.solve(settings, flow.loading, flow)


def _band(
    k: int, direction: float, model: TopologyModel, observed: StateEstimate, tracker: Tracker
) -> Band:
    readback, step_pu = tracker.readbacks[k], model.zones(observed.flow)[k].step_pu
    limits_pu = tracker.station.settings.relays[readback.name][1:]
    voltage_pu = relay_voltage_pu(k, model, observed) - copysign(_SHORT_PU, direction * step_pu)
    width_pu, misses = model.relays[k].band_pu, readback.learnt.relay.misses
    return Band(width_pu, step_pu, voltage_pu, limits_pu, limits_pu, misses, limits_pu)
