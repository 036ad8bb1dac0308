"""Says why: the cycle's reason, each device's, and the alarms."""

from collections.abc import Mapping

import numpy as np

from vvcd.arrays import Floats
from vvcd.control import constraint_reporting
from vvcd.control.devices.availability import RESERVED, Availability, Inhibit
from vvcd.control.devices.driver import withdrawn
from vvcd.control.devices.tracking import Tracker
from vvcd.control.modes.station import Station
from vvcd.control.observing.state_estimate import VoltageProfile
from vvcd.control.planning.dispatch import Dispatch
from vvcd.control.planning.plan import Aims, Plan
from vvcd.control.results.decision import Alarm, DeviceReport, Outlook, Summary
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.state.durable import ControllerState, DeviceState
from vvcd.control.topology import TopologyModel
from vvcd.network.devices import DeviceKind
from vvcd.optimization.uncorrectable import describe_uncorrectable
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.reports import listed, overloads, unbalanced_buses
from vvcd.wording import LEAST_KW, decimal, kilowatts

_AT_TARGET = Inhibit(Reason.AT_TARGET, "no move is worth making")
_OBSTRUCTED = Inhibit(Reason.SEQUENCED, "a step would help, but is too large to be made safely")
_WIDE_BAND = Inhibit(
    Reason.AT_TARGET, f"{_AT_TARGET.message}; no setpoint makes its whole band safe"
)
_HELD = Inhibit(Reason.HELD, "the whole site holds")
_UNREAD = Inhibit(Reason.HELD, "not read in this cycle")


def outlook(
    model: TopologyModel,
    observed: VoltageProfile,
    plan: Plan | None = None,
    source_offsets_kvar: Mapping[str, float] = {},
    margins_pu: Floats | None = None,
) -> Outlook:
    monitored, voltages_pu = model.limits.monitored, observed.voltages_pu
    target = plan.target if plan else observed
    offset_kvar = sum(source_offsets_kvar.get(s, 0) for s in monitored.connection.sources)

    def summary(flow: Flow, magnitudes_pu: Floats) -> Summary:
        found = monitored.summary(flow, magnitudes_pu)
        return Summary(**found | {"source_kvar": found["source_kvar"] + offset_kvar})

    present = summary(observed.flow, voltages_pu)
    return Outlook(
        topology=model.circuit.topology,
        present=present,
        planned=present
        if target.flow is observed.flow
        else summary(target.flow, target.voltages_pu),
        voltages_pu=monitored.by_node(voltages_pu),
        planned_voltages_pu=monitored.by_node(target.voltages_pu),
        measured_pu=monitored.by_node(observed.measured_pu),
        uncertainty_pu=float(observed.uncertainty_pu[~monitored.is_given].max(initial=0)),
        expected_gain_kw=plan.present.cost_kw - plan.target.cost_kw if plan else 0.0,
        exchange=constraint_reporting.exchange(plan) if plan else None,
        reduction=constraint_reporting.reduction(plan) if plan else None,
        margins_pu=None if margins_pu is None else monitored.by_node(margins_pu),
        curtailed_kw=sum(plan.curtailed_kw.values()) if plan else 0.0,
    )


def network_alarms(model: TopologyModel, observed: VoltageProfile | None) -> list[Alarm]:
    alarms = [Alarm(Reason.DEAD_ISLAND, "site", model.dead_parts)] if model.dead_parts else []
    if observed is None:
        return alarms
    monitored, flow = model.limits.monitored, observed.flow
    voltages_pu, violations_pu = observed.voltages_pu, observed.violations_pu
    if violations_pu.any():
        worst, count = int(np.argmax(violations_pu)), np.count_nonzero(violations_pu)
        name = flow.circuit.network.node_title(monitored.nodes[worst])
        more = "is outside its limits" if count == 2 else "are outside their limits"
        others = f", and {count - 1} more {more}" if count > 1 else ""
        is_low = voltages_pu[worst] < monitored.min_pu[worst]
        side, limits_pu = ("below", monitored.min_pu) if is_low else ("above", monitored.max_pu)
        scale = flow.circuit.network.scale
        limit = f"{side} its limit of {scale.number(limits_pu[worst])}"
        message = f"{name} is at {scale.text(voltages_pu[worst])}, {limit}{others}"
        alarms.append(Alarm(Reason.VOLTAGE_VIOLATION, "site", message))
    if text := describe_uncorrectable(model.limits, flow, observed.is_uncorrectable, voltages_pu):
        alarms.append(Alarm(Reason.HOPELESS_VOLTAGE, "site", text))
    if text := unbalanced_buses(flow, monitored):
        alarms.append(Alarm(Reason.UNBALANCE, "site", text))
    if flow.circuit.network.enforce_ratings and (text := overloads(flow)):
        alarms.append(Alarm(Reason.OVERLOAD, "site", text))
    return alarms


def device_alarms(devices: tuple[DeviceReport, ...]) -> list[Alarm]:
    alarming = (each for each in devices if each.reason in (Reason.TRIPPED, Reason.NOT_TAKEN))
    return [Alarm(each.reason, each.name, each.message) for each in alarming]


def conclusion(
    plan: Plan, dispatch: Dispatch, alarms: list[Alarm], is_advice: bool
) -> tuple[Reason, str]:
    """For a cycle that didn't hold."""
    devices = plan.problem.circuit.network.devices
    trouble = _trouble(alarms)
    if dispatch.commands:
        verb = "would move" if is_advice else "moving"
        moving = f"{verb} {listed([command.device for command in dispatch.commands])}"
        if dispatch.excursion_pu:
            most = plan.problem.circuit.network.scale.text(dispatch.excursion_pu, 4)
            excursion = f"a voltage gets up to {most} worse on the way"
            return Reason.DETOUR, f"{trouble or 'no step is harmless'}: {moving}; {excursion}"
        if any(command.reason is Reason.CORRECTING for command in dispatch.commands):
            return Reason.CORRECTING, f"{trouble or 'a voltage is inside the margin'}: {moving}"
        reasons = {command.reason for command in dispatch.commands}
        for reason in reasons & {Reason.REDUCING, Reason.RESTORING}:
            return reason, f"{constraint_reporting.progress(plan)}: {moving}"
        if Reason.KEEPING_BAND in reasons:
            cause = trouble or "the reactive exchange is near the edge of its band"
            return Reason.KEEPING_BAND, f"{cause}: {moving}"
        gain_kw = plan.present.cost_kw - plan.target.cost_kw
        if gain_kw < LEAST_KW:
            return Reason.SAVING, f"{moving}: {dispatch.commands[0].cause}"
        return Reason.SAVING, f"{moving}, on the way to saving {kilowatts(gain_kw)}"
    waits = [
        f"{devices[k].name} ({wait.reason})"
        for k, wait in dispatch.waits.items()
        if wait.reason is not Reason.SEQUENCED
    ]
    if waits or plan.is_cut_short:
        cause = f"{listed(waits)} must wait" if waits else "the search ran out of time"
        return Reason.WAITING, f"{trouble}; {cause}" if trouble else cause
    if plan.constraints.reduction and plan.constraints.reduction.percent and not trouble:
        return Reason.REDUCING, constraint_reporting.progress(plan)
    return conclusion_at_rest(alarms)


def conclusion_at_rest(alarms: list[Alarm]) -> tuple[Reason, str]:
    if trouble := _trouble(alarms):
        message = f"{trouble}, and no available move helps without doing harm"
        return Reason.LIMITS_UNREACHABLE, message
    if any(alarm.reason is Reason.HOPELESS_VOLTAGE for alarm in alarms):
        return Reason.SETTLED, "all but the uncorrectable voltages are within limits"
    return Reason.SETTLED, "within limits, and no move is worth making"


def _trouble(alarms: list[Alarm]) -> str:
    broken = (Reason.VOLTAGE_VIOLATION, Reason.OVERLOAD, Reason.UNBALANCE, Reason.OUTSIDE_BAND)
    return next((alarm.message for alarm in alarms if alarm.reason in broken), "")


def device_reports(
    state: ControllerState,
    tracker: Tracker,
    availabilities: dict[int, Availability],
    aims: Aims | None,
    dispatch: Dispatch,
    hold: Hold | None,
) -> tuple[DeviceReport, ...]:
    reports = []
    for k, availability in availabilities.items():
        readback, name = tracker.readbacks[k], tracker.readbacks[k].name
        why, target = (aims.inhibits.get(k) if aims else availability.unavailable) or _HELD, None
        if aims and (dispatch.commands or not hold):
            why = _reason(name, k, availability, aims, dispatch)
        if why is _AT_TARGET and readback.band and not readback.band.can_be_safe:
            why = _WIDE_BAND
        if aims and not availability.unavailable:
            target = float(aims.settings[k])
        found = readback.status.position, target, availability.operations_left
        reports.append(_report(tracker.station, name, state.device(name), why, *found))
    return tuple(reports)


def unread_reports(
    station: Station, state: ControllerState, now_s: float
) -> tuple[DeviceReport, ...]:
    """Positions are unknown, but lock-outs, pauses and budgets still stand."""
    reports = []
    for name, allowed in station.setup.controlled.items():
        known, left = state.device(name), None
        if isinstance(allowed.policy, SteppingPolicy):
            left = known.operations_left(allowed.policy.max_operations_per_day, now_s)
        why = withdrawn(name, known, station.settings.scale) or _UNREAD
        reports.append(_report(station, name, known, why, None, None, left))
    return tuple(reports)


def _report(
    station: Station,
    name: str,
    known: DeviceState,
    why: Inhibit,
    position: float | None,
    target: float | None,
    operations_left: int | None,
) -> DeviceReport:
    network, allowed = station.setup.network, station.setup.controlled[name]
    return DeviceReport(
        name=name,
        kind=DeviceKind(network.devices[network.device_index[name]].kind).value,
        position=position,
        target=target,
        low=float(allowed.low),
        high=float(allowed.high),
        operations_left=operations_left,
        reason=why.reason,
        message=why.message,
        locked_out=known.lockout is not None,
        is_paused=known.is_paused,
        control_mode=known.mode if name in station.with_own_control else None,
    )


def _reason(
    name: str, k: int, availability: Availability, aims: Aims, dispatch: Dispatch
) -> Inhibit:
    for command in dispatch.commands:
        if command.device == name:
            message = f"from {decimal(command.from_setting)} to {decimal(command.to_setting)}"
            message += f", by {command.note}" if command.note else ""
            return Inhibit(command.reason, message)
    if inhibit := aims.inhibits.get(k) or dispatch.waits.get(k):
        return inhibit
    if availability.waiting and availability.waiting.reason is Reason.MOVING:
        return availability.waiting
    if k in aims.infeasible_steps:
        return _OBSTRUCTED
    if availability.discharging and aims.falls_short:
        return availability.discharging
    return (
        RESERVED
        if availability.operations_left and not availability.unreserved_left
        else _AT_TARGET
    )
