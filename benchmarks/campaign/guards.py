"""The guards on a command, checked against the field's own state and record."""

from bisect import bisect_right
from collections import Counter
from itertools import groupby
from math import ceil
from typing import get_args

from vvcd.control.site.points import COMMANDS, LAMPS, SITE
from vvcd.control.state import DAY_S
from vvcsim.scenario import DeviceFault, MeterFault, WriteFault

_FAULT_LEVEL_PU = 0.78
_METER_NOISE = 0.06  # of a generator's kvar: four standard deviations, and its deadband


def is_hand_back(setup, write):
    if write.quantity == "setpoint":
        return write.value == setup.relays[write.element].setpoint_pu
    return write.quantity == "manual" and not write.value


def cycle_breaches(loop, truth, positions, written, was_paused, faults):
    """What the field's state forbids at this moment. `faults` are those of the last delay."""
    field, network = loop.field, loop.field.setup.network
    for write in (each for each in written if is_hand_back(field.setup, each)):
        machine = field.machines[network.device_index[write.element]]
        is_hidden = faults.kinds_on(write.element) & {"meter_bad", "meter_nan", "glitch"}
        if (machine.is_blocked or not machine.is_remote) and not is_hidden:
            yield f"{write.element} was handed back while it was withheld"
    written = [w for w in written if w.quantity not in LAMPS and not is_hand_back(field.setup, w)]
    is_sag = truth.max_voltage_pu < _FAULT_LEVEL_PU and not faults.have_changed
    if written and (was_paused or field.faults.of_site("blocked") or is_sag):
        yield "a write in a pause, a block or a fault"
    counts = Counter((write.element, write.quantity in COMMANDS) for write in written)
    for (name, is_command), count in (each for each in counts.items() if each[0][0] != SITE):
        machine = field.machines[network.device_index[name]]
        if (
            (is_command and count > 1)
            or not machine.is_remote
            or machine.is_blocked
            or loop.state.device(name).lockout
        ):
            yield f"{name} was commanded twice, or while it was withheld"
    for write in (each for each in written if each.quantity == "command"):
        k, change = network.device_index[write.element], abs(write.value - positions[write.element])
        if network.devices[k].kind != "generator":
            if change > 1 and not faults.kinds_on(write.element) & {
                "meter_jitter",
                "write_late",
                "write_unanswered",
            }:
                yield f"{write.element} was sent {change:g} steps"
        elif not faults.kinds & {
            *get_args(MeterFault),
            *get_args(DeviceFault),
            *get_args(WriteFault),
        }:
            ramp, shown_kvar = (
                field.setup.controlled[write.element].policy.ramp_kvar_per_s,
                truth.settings[k],
            )
            most_kvar = (
                (ramp or 1e9) * field.setup.control.period_s + _METER_NOISE * abs(shown_kvar) + 0.01
            )
            if min(change, abs(write.value - shown_kvar)) > most_kvar and not faults.was_local:
                yield f"{write.element} broke its ramp"


def step_breaches(field, device, is_shown, stepping_s):
    """Of budget, dwell and discharge. `is_shown` tells whether a position could show a move.

    The field can't tell which setpoints ask for a step: `stepping_s` are their times.
    """
    policy, period_s = field.setup.controlled[device.name].policy, field.setup.control.period_s
    own = [op for op in field.record.operations if op.device == device.name]
    operations = list(_observable(own, period_s))
    times_s = [op.time_s for op in operations]
    for write in (each for each in field.record.writes if each.element == device.name):
        if write.quantity not in COMMANDS or (
            write.quantity == "setpoint" and write.time_s not in stepping_s
        ):
            continue
        past = [
            op
            for op in operations[: bisect_right(times_s, write.time_s)]
            if op.time_s < write.time_s
        ]
        past = [op for op in past if is_shown(op, write.time_s)]
        if sum(op.time_s > write.time_s - DAY_S for op in past) >= policy.max_operations_per_day:
            yield write.time_s, f"{device.name} went over its budget"
        if past and write.time_s - past[-1].time_s < policy.dwell_s:
            yield write.time_s, f"{device.name} stepped within its dwell"
        is_higher = write.quantity == "command" and past and write.value > past[-1].to_setting
        if device.kind == "capacitor" and (is_higher or write.quantity == "close"):
            opened_s = [op.time_s for op in past if op.to_setting < op.from_setting]
            if opened_s and write.time_s - opened_s[-1] < policy.reclose_s:
                yield write.time_s, f"{device.name} closed before it had discharged"


def _observable(operations, period_s):
    """Others' moves that undo each other between two readings show in no position."""
    by_reading = groupby(operations, lambda op: (op.cause == "command", ceil(op.time_s / period_s)))
    for (is_commanded, _), group in by_reading:
        moves = list(group)
        if is_commanded or moves[0].from_setting != moves[-1].to_setting:
            yield from moves
