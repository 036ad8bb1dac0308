"""The rules that every write must pass. docs/safety.md specifies them under the same numbers.

Each gives its objection, or None. They rest on the settings, the readings and the durable state,
and on nothing that the planner says of itself.
"""

from collections.abc import Callable
from math import hypot, isfinite, nan
from typing import NamedTuple

import numpy as np

from vvcd.control.results.commands import Command
from vvcd.control.results.states import ControlMode, SiteState
from vvcd.control.site.points import COMMANDS, OWN_CONTROL, READ_BACK, Quantity
from vvcd.control.site.policy import CapacitorPolicy, GeneratorPolicy, SteppingPolicy
from vvcd.control.state.blocks import has_passed
from vvcd.control.state.durable import DAY_S
from vvcd.control.supervisor import violations
from vvcd.control.supervisor.requests import Kind, Request

_ALWAYS = {Kind.HAND_BACK, Kind.STATUS}
_ALLOWED = {
    SiteState.STOPPED: _ALWAYS,
    SiteState.ADVISORY: set(),
    SiteState.STANDBY: set(),
    SiteState.TAKING_OVER: _ALWAYS | {Kind.HEARTBEAT, Kind.TAKE},
    SiteState.REGULATING: set(Kind),
    SiteState.HOLDING: _ALWAYS,
    SiteState.LOCAL: _ALWAYS,
    SiteState.PAUSED: _ALWAYS,
}
_PULSE_STEPS = {Quantity.RAISE: 1, Quantity.CLOSE: 1, Quantity.LOWER: -1, Quantity.TRIP: -1}
_ROUNDING = 1e-6
_NEAR_SHARE = 0.02  # of a plant's range, and twice that of its setpoint: the error of its meter


def well_formed(request: Request) -> str | None:
    write, points = request.write, request.settings.points
    is_move = isinstance(write, Command)
    name = write.device if isinstance(write, Command) else write.element
    if not 0 <= write.point < len(points) or request.name != name:
        return "the point is not its own"
    of_a_plant = COMMANDS | {Quantity.EXCITATION} if request.plant else frozenset()
    if request.quantity not in (COMMANDS if is_move else READ_BACK | of_a_plant):
        return f"its {request.quantity} takes no such write"
    if any(
        each.write.point == write.point or (is_move and each.kind is Kind.MOVE)
        for each in request.passed
        if each.name == name
    ):
        return "it is the second in this cycle"
    if not isfinite(write.value) or (is_move and not _is_as_declared(request)):
        return f"the value {write.value:g} is no number, or does not make the declared move"
    return None


def _is_as_declared(request: Request) -> bool:
    move, quantity = request.move, request.quantity
    change = move.to_setting - move.from_setting
    if not isfinite(change) or move.issued_s != request.now_s:
        return False
    if quantity is Quantity.POWER_FACTOR_COMMAND:
        device = request.settings.devices.get(request.name)
        active_kw = max(abs(request.readings.active_kw.get(request.name, 0)), 1e-3)
        factor = active_kw / hypot(active_kw, move.to_setting)
        factor = max(factor, device.least_power_factor if device else 0)
        has_its_sign = _side(request) * move.to_setting >= 0 or move.value == 1
        return has_its_sign and abs(abs(move.value) - factor) < _ROUNDING
    if quantity is Quantity.SETPOINT and request.plant:
        return (move.value - request.device.reference_pu) * change > 0
    if quantity in _PULSE_STEPS:
        return change * _PULSE_STEPS[quantity] > 0
    return quantity is Quantity.SETPOINT or move.value == move.to_setting


def _side(request: Request) -> float:
    """Of a power factor: its sign, or what its flag said in this cycle. NaN if that is not sure."""
    own = (each for each in request.settings.points if each.element == request.name)
    if not any(each.quantity is Quantity.EXCITATION for each in own):
        return request.write.value
    flags = [
        e for e in request.passed if (e.name, e.quantity) == (request.name, Quantity.EXCITATION)
    ]
    return 1 - 2 * flags[0].write.value if flags and request.write.value > 0 else nan


def site_state(request: Request) -> str | None:
    site, allowed = request.state.site, set(_ALLOWED[request.state.site.state])
    is_off = request.state.paused or not all(each.is_free for each in site.switches.values())
    if site.state is SiteState.LOCAL:  # only a write can show that a failed link works again
        allowed |= {Kind.HEARTBEAT} if site.fallback is None else set()
        allowed |= {Kind.TAKE} if request.device.pending else set()
        allowed |= {Kind.TAKE, Kind.MOVE, Kind.STANDING} if _is_probing(request) else set()
    if not request.settings.is_automatic:
        return "advisory mode writes nothing"
    if not site.watch.is_clear:
        return "another daemon's heartbeat may be running"
    if request.kind not in (allowed & _ALWAYS if is_off else allowed):
        return (
            "the site is paused, blocked or abnormal"
            if is_off
            else f"the site's state is {site.state}"
        )
    return None


def _is_probing(request: Request) -> bool:
    site = request.state.site
    is_now = site.probes.attempts > 1 and site.probes.last_s == request.now_s
    return site.state is SiteState.LOCAL and is_now


def tags(request: Request) -> str | None:
    device = request.device
    if device.is_tagged if request.kind is Kind.HAND_BACK else not device.is_free:
        return "it is blocked, bypassed or in local, or may be"
    return None


def withdrawn(request: Request) -> str | None:
    device = request.device
    if device.mode is ControlMode.BY_HAND:
        return "a person has changed it"
    if request.kind is Kind.HAND_BACK:
        return None
    if device.lockout or device.is_paused or request.name not in request.settings.devices:
        return "it is locked out, paused or disabled"
    return None


def taken_first(request: Request) -> str | None:
    points = (each for each in request.settings.points if each.element == request.name)
    has_own_control = any(each.quantity in OWN_CONTROL for each in points)
    is_taken = request.device.mode is ControlMode.TAKEN
    if has_own_control and not (is_taken or _is_probing(request)):
        return "the field does not show that vvcd has it"
    return None


def within_range(request: Request) -> str | None:
    """One that is found outside its range may only move toward it."""
    move, allowed = request.move, request.settings.devices[request.name]
    low, high = min(allowed.low, move.from_setting), max(allowed.high, move.from_setting)
    if not low - _ROUNDING <= move.to_setting <= high + _ROUNDING:
        return f"{move.to_setting:g} is outside its range of {allowed.low:g} to {allowed.high:g}"
    return None


def one_step(request: Request) -> str | None:
    move, device = request.move, request.device
    position = request.readings.positions.get(request.name)
    if device.pending:
        return "its last command is not confirmed yet"
    if position is None or device.may_have_reverted(request.horizon_s):
        return "its position is not known"
    if not isinstance(request.settings.devices[request.name].policy, SteppingPolicy):
        return None
    if not move.from_setting == position == device.position or abs(move.to_setting - position) != 1:
        return f"from {position:g} to {move.to_setting:g} is not one step from a confirmed position"
    return None


def dwell(request: Request) -> str | None:
    policy, device = request.settings.devices[request.name].policy, request.device
    times_s = [each.at_s for each in device.operations[-1:]] + [device.doubted_s]
    if isinstance(policy, SteppingPolicy) and not all(
        each is None or has_passed(policy.dwell_s, each, request.now_s) for each in times_s
    ):
        return f"it stepped less than {policy.dwell_s:g} s ago, or may have"
    return None


def discharge(request: Request) -> str | None:
    policy, opened_s = request.settings.devices[request.name].policy, request.device.opened_s
    is_closing = request.move.to_setting > request.move.from_setting
    if not (isinstance(policy, CapacitorPolicy) and is_closing) or opened_s is None:
        return None
    if request.now_s - opened_s < policy.reclose_s:
        return f"it opened less than {policy.reclose_s:g} s ago, or may have"
    return None


def budget(request: Request) -> str | None:
    policy = request.settings.devices[request.name].policy
    if isinstance(policy, SteppingPolicy):
        steps = policy.max_operations_per_day
        if not request.device.operations_left(steps, request.now_s):
            return f"its {steps} operations of the last 24 hours are used, or may be"
    most = request.plant.max_writes_per_day if request.plant else None
    if most is not None and sum(request.now_s - t < DAY_S for t in request.device.writes_s) >= most:
        return f"its {most} writes of the last 24 hours are used"
    return None


def ramp(request: Request) -> str | None:
    allowed, device, move = request.settings.devices[request.name], request.device, request.move
    if not isinstance(policy := allowed.policy, GeneratorPolicy):
        return None
    rate = policy.ramp_of(allowed.range_kvar)
    most_kvar = rate * request.settings.period_s
    # Where one period's ramp is less than the deadband, it adds up until it is enough.
    waited_s = request.now_s - (-DAY_S if device.commanded_s is None else device.commanded_s)
    most_kvar = max(most_kvar, min(rate * waited_s, policy.deadband_of(allowed.range_kvar)))
    starts, change_kvar = _ramp_starts(request), abs(move.to_setting - move.from_setting)
    if request.horizon_s < request.now_s - waited_s + policy.response_s:  # its meter may be late
        change_kvar = max(change_kvar, abs(move.to_setting - starts[0]))
    is_known = any(abs(move.from_setting - each) < 1e-3 for each in starts)
    if not is_known or change_kvar > most_kvar + _ROUNDING:
        return f"{move.to_setting:.0f} kvar are more than {most_kvar:.0f} from where it is"
    return None


def _ramp_starts(request: Request) -> list[float]:
    """The last setpoint that the plant followed; its meter, only where that says otherwise."""
    device, metered = request.device, request.readings.positions[request.name]
    kvar, since_s, sent_s = device.setpoint_kvar, device.ours_since_s, device.commanded_s
    if kvar is None or since_s is None or sent_s is None or since_s > sent_s:
        return [metered]
    if request.quantity is Quantity.POWER_FACTOR_COMMAND and device.followed_kw:
        kvar *= max(abs(request.readings.active_kw.get(request.name, 0)), 1e-3) / device.followed_kw
    near_kvar = _NEAR_SHARE * (request.settings.devices[request.name].range_kvar + 2 * abs(kvar))
    return [kvar] if abs(metered - kvar) < near_kvar else [kvar, metered]


def parallel_taps(request: Request) -> str | None:
    """Against where each partner is now, since its own step may fail."""
    name, move, positions = request.name, request.move, request.readings.positions
    for group in (each for each in request.readings.parallel if name in each):
        own = group[name]
        for partner, other in (each for each in group.items() if each[0] != name):
            if partner not in positions:
                return f"the position of {partner}, which runs in parallel, is not known"
            in_step = own.offset + own.gain * (positions[partner] - other.offset) / other.gain
            ratio = abs(own.gain / other.gain)
            most = 1 if ratio == 1 else 2 * max(ratio, 1)  # unlike steps never match exactly
            if abs(move.to_setting - in_step) > max(most, abs(move.from_setting - in_step)):
                return f"it would be more than a step from {partner}, which runs in parallel"
    return None


def setpoint_limits(request: Request) -> str | None:
    if request.quantity is not Quantity.SETPOINT:
        return None
    _, low, high = request.settings.relays[request.name]
    if not low <= request.write.value <= high:
        scale = request.settings.scale
        return f"{scale.text(request.write.value, 4)} is outside {scale.span(low, high, 4)}"
    return None


def live_voltage(request: Request) -> str | None:
    meters = request.readings.meters
    if not np.isfinite(meters.readings_pu[meters.on_supply_of(request.name)]).any():
        return "no trusted voltage meter is left on its supply"
    return None


def no_deeper_violation(request: Request) -> str | None:
    meters, worsening_pu = request.readings.meters, violations.worsening_pu(request)
    allowed_pu = np.full(len(worsening_pu), violations.LEAST_PU)
    if violations.is_detour(request):
        left_pu = request.settings.max_excursion_pu - violations.earlier_detours_pu(request)
        allowed_pu += left_pu.clip(min=0)
    for k in np.flatnonzero(worsening_pu > allowed_pu).tolist():
        scale = request.settings.scale
        reading = f"{meters.names[k]} reads {scale.text(meters.readings_pu[k])}"
        return f"{reading}, and would end {scale.text(worsening_pu[k], 4)} further beyond its limit"
    return None


def no_hidden_move(request: Request) -> str | None:
    device, value = request.device, request.write.value
    if request.quantity is not Quantity.EXCITATION:
        is_same = device.written and device.may_be_refreshed and device.written.value == value
        return None if is_same else "it is not the setpoint that the plant has from vvcd"
    kvar = request.readings.positions.get(request.name, nan)
    near_kvar = _NEAR_SHARE * request.settings.devices[request.name].range_kvar
    if not (value in (0, 1) and (1 - 2 * value) * kvar >= -near_kvar):
        return "it would turn the plant's kvar round, which are not near zero"
    return None


class Rule(NamedTuple):
    number: int
    kinds: frozenset[Kind]  # of the writes that it applies to
    objection: Callable[[Request], str | None]


_MOVES = frozenset({Kind.MOVE})
_REGULATING = _MOVES | {Kind.SETPOINT}
_STANDING = frozenset({Kind.STANDING})
_TO_A_DEVICE = _REGULATING | _STANDING | {Kind.TAKE, Kind.HAND_BACK}

# In this order: each may rely on the ones before it.
RULES = (
    Rule(1, frozenset(Kind), well_formed),
    Rule(2, frozenset(Kind), site_state),
    Rule(3, _TO_A_DEVICE, tags),
    Rule(4, _TO_A_DEVICE, withdrawn),
    Rule(5, _REGULATING | _STANDING, taken_first),
    Rule(6, _MOVES, within_range),
    Rule(7, _MOVES, one_step),
    Rule(8, _MOVES, dwell),
    Rule(9, _MOVES, discharge),
    Rule(10, _MOVES | _STANDING, budget),
    Rule(11, _MOVES, ramp),
    Rule(12, _MOVES, parallel_taps),
    Rule(13, _REGULATING, setpoint_limits),
    Rule(14, _REGULATING, live_voltage),
    Rule(15, _REGULATING, no_deeper_violation),
    Rule(16, _STANDING, no_hidden_move),
)
