"""Says why: the cycle's reason, each device's, and the alarms."""

import numpy as np

from vvcd.control.devices.availability import RESERVED, Obstacle, Permit
from vvcd.control.observing.state_estimate import Belief
from vvcd.control.planning.dispatch import Moves
from vvcd.control.planning.plan import Plan
from vvcd.control.results.decision import Alarm, DeviceReport, Outlook, Summary
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.status import Sighting
from vvcd.control.topology import Scene
from vvcd.network.devices import DeviceKind
from vvcd.powerflow.reports import listed, overloads

_AT_TARGET = Obstacle(Reason.AT_TARGET, "no move is worth making")
_HELD = Obstacle(Reason.HELD, "the whole site holds")


def outlook(scene: Scene, belief: Belief, plan: Plan | None) -> Outlook:
    judged, estimate = scene.limits.judged, belief.estimate
    voltages_pu = judged.magnitudes_pu(estimate.flow) + belief.offsets_pu
    planned, planned_pu = (
        (plan.target.flow, plan.target.voltages_pu) if plan else (estimate.flow, voltages_pu)
    )
    return Outlook(
        topology=scene.circuit.topology,
        present=Summary(**judged.summary(estimate.flow, voltages_pu)),
        planned=Summary(**judged.summary(planned, planned_pu)),
        voltages_pu=judged.by_node(voltages_pu),
        planned_voltages_pu=judged.by_node(planned_pu),
        measured_pu=judged.by_node(belief.measured_pu),
        uncertainty_pu=float(estimate.uncertainty_pu[~judged.is_given].max(initial=0)),
        expected_gain_kw=plan.present.cost_kw - plan.target.cost_kw if plan else 0.0,
    )


def network_alarms(scene: Scene, belief: Belief | None) -> list[Alarm]:
    alarms = [Alarm(Reason.DEAD_ISLAND, "site", scene.dead_parts)] if scene.dead_parts else []
    if belief is None or belief.objection:
        return alarms
    judged, flow = scene.limits.judged, belief.estimate.flow
    voltages_pu = judged.magnitudes_pu(flow) + belief.offsets_pu
    violations_pu = judged.violations_pu(voltages_pu) * ~judged.is_given
    if scene.is_controllable is not None:
        # A voltage that the supply sets right at its limit would flicker with the meters' noise.
        is_certain = violations_pu > 3 * belief.estimate.uncertainty_pu
        violations_pu *= scene.is_controllable | is_certain
    if violations_pu.any():
        worst, count = int(np.argmax(violations_pu)), np.count_nonzero(violations_pu)
        name = flow.circuit.network.nodes.names[judged.nodes[worst]]
        others = f", and {count - 1} more are outside their limits" if count > 1 else ""
        message = f"{name} is at {voltages_pu[worst]:.3f} pu{others}"
        alarms.append(Alarm(Reason.VOLTAGE_VIOLATION, "site", message))
    if flow.circuit.network.enforce_ratings and (text := overloads(flow)):
        alarms.append(Alarm(Reason.OVERLOAD, "site", text))
    return alarms


def conclusion(
    plan: Plan, moves: Moves, alarms: list[Alarm], is_advice: bool
) -> tuple[Reason, str]:
    """For a cycle that didn't hold."""
    devices = plan.problem.circuit.network.devices
    broken = (Reason.VOLTAGE_VIOLATION, Reason.OVERLOAD)
    trouble = next((alarm.message for alarm in alarms if alarm.reason in broken), "")
    if moves.commands:
        verb = "would move" if is_advice else "moving"
        moving = f"{verb} {listed([command.device for command in moves.commands])}"
        if any(command.reason is Reason.CORRECTING for command in moves.commands):
            return Reason.CORRECTING, f"{trouble or 'a voltage is inside the margin'}: {moving}"
        gain_kw = plan.present.cost_kw - plan.target.cost_kw
        return Reason.SAVING, f"{moving}, on the way to saving {max(gain_kw, 0):.1f} kW"
    waits = [
        f"{devices[k].name} ({wait.reason})"
        for k, wait in moves.waits.items()
        if wait.reason is not Reason.SEQUENCED
    ]
    if waits or plan.is_cut_short:
        cause = f"{listed(waits)} must wait" if waits else "the search ran out of time"
        return Reason.WAITING, f"{trouble}; {cause}" if trouble else cause
    if trouble:
        message = f"{trouble}, and no available move helps without doing harm"
        return Reason.LIMITS_UNREACHABLE, message
    return Reason.SETTLED, "within limits, and no move is worth making"


def device_reports(
    setup: ControlSetup,
    state: ControllerState,
    sightings: list[Sighting],
    permits: dict[int, Permit],
    outcome: tuple[Plan, Moves] | Hold,
) -> tuple[DeviceReport, ...]:
    reports = []
    for k, permit in permits.items():
        device = setup.network.devices[k]
        why, target = permit.unavailable or _HELD, None
        if not isinstance(outcome, Hold):
            why = _reason(device.name, k, permit, *outcome)
            target = None if permit.unavailable else float(outcome[0].target.flow.settings[k])
        allowed = setup.controlled[device.name]
        report = DeviceReport(
            name=device.name,
            kind=DeviceKind(device.kind).value,
            position=sightings[k].position,
            target=target,
            low=float(allowed.low),
            high=float(allowed.high),
            operations_left=permit.operations_left,
            reason=why.reason,
            message=why.message,
            locked_out=state.device(device.name).lockout is not None,
        )
        reports.append(report)
    return tuple(reports)


def _reason(name: str, k: int, permit: Permit, plan: Plan, moves: Moves) -> Obstacle:
    for command in moves.commands:
        if command.device == name:
            message = f"from {command.from_setting:.4g} to {command.to_setting:.4g}"
            return Obstacle(command.reason, message)
    if obstacle := plan.obstacles.get(k) or moves.waits.get(k):
        return obstacle
    if permit.waiting and permit.waiting.reason is Reason.MOVING:
        return permit.waiting
    if permit.discharging and plan.target.violation_pu > 0:
        return permit.discharging
    return RESERVED if permit.operations_left and not permit.unreserved_left else _AT_TARGET
