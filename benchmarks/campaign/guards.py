"""The rules of docs/safety.md, checked against the field's own state and record.

Nothing here is shared with the supervisor. Each breach begins with its rule's number.
"""

from bisect import bisect_right
from collections import Counter, defaultdict, deque
from itertools import groupby
from math import acos, ceil, copysign, isfinite, tan
from typing import get_args

import numpy as np

from benchmarks.campaign import voltages
from vvcsim.scenario import DeviceFault, MeterFault, WriteFault

_FAULT_LEVEL_PU = 0.78
_METER_NOISE = 0.06  # of a generator's kvar: four standard deviations, and its deadband
_DAY_S, _PROBE_S = 86_400, 295
_STATUS = {"in_control", "alarm", "locked_out", "state"}
_STEPS = {"raise": 1, "close": 1, "lower": -1, "trip": -1}
_COMMANDS = {*_STEPS, "command", "setpoint", "power_factor_command"}
_HIDE_A_FLAG = {"meter_bad", "meter_nan"}
_SHIFT_A_POSITION = {"meter_jitter", "meter_bias", "write_late", "write_unanswered"}
_ANY_FAULT = {*get_args(MeterFault), *get_args(DeviceFault), *get_args(WriteFault)}
_SHOWN_PU, _EFFECT_PU = 0.003, 0.002  # a reading this far beyond a limit, and a step this large


def is_hand_back(setup, write):
    if write.quantity == "setpoint":
        return write.value == setup.relays[write.element].setpoint_pu
    return write.quantity == "manual" and not write.value


class Guards:
    """Follows one run, cycle by cycle."""

    def __init__(self, field):
        self._field, self._setup = field, field.setup
        self._index, self._period_s = field.setup.network.device_index, field.setup.control.period_s
        self._was_heard, self._probed_s = False, -np.inf
        self._starts = defaultdict(lambda: deque(maxlen=8))  # by plant: its last writes
        self._images, self._detours_pu = deque(maxlen=2), {}

    def breaches(self, step, before, written, faults):
        """`before` is the moment just before the writes. `faults` are those of the last delay."""
        self._images.append(step.image)
        for write in written:
            if not isfinite(write.value):
                yield f"1: {write.element} was sent {write.value}"
        returned = [each for each in written if is_hand_back(self._setup, each)]
        yield from self._of_hand_backs(returned, faults)
        written = [w for w in written if w.quantity not in _STATUS and w not in returned]
        commands = [each for each in written if each.quantity in _COMMANDS]
        yield from self._of_the_site(step, before, written, commands, faults)
        yield from self._of_devices(before, written)
        for write in commands:
            if self._setup.network.devices[self._index[write.element]].kind == "generator":
                yield from self._of_kvar(write, step, before, faults)
            elif write.quantity == "setpoint":
                yield from self._of_a_setpoint(write)
            else:
                yield from self._of_a_step(write, before, faults)
        yield from self._of_the_meters(step, commands, faults)
        beat = ("site", "heartbeat", "accepted")
        self._was_heard = beat in [(w.element, w.quantity, w.result) for w in written]

    def _of_hand_backs(self, writes, faults):
        for write in writes:
            machine = self._field.machines[self._index[write.element]]
            is_hidden = faults.kinds_on(write.element) & _HIDE_A_FLAG
            is_hidden = is_hidden or faults.hid_a_new_tag(write.element)
            if (machine.is_blocked or not machine.is_remote) and not is_hidden:
                yield f"3: {write.element} was handed back while it was tagged or in local"

    def _of_the_site(self, step, before, written, commands, faults):
        is_sag = step.truth.max_voltage_pu < _FAULT_LEVEL_PU and not faults.have_changed
        is_blocked = self._field.faults.of_site("blocked") and not faults.hid_a_new_tag("site")
        if written and (before.is_paused or is_blocked or is_sag):
            yield "2: a write in a pause, a block or a fault"
        if commands and not self._was_heard:
            if step.time_s - self._probed_s < _PROBE_S:
                yield "2: a command with no heartbeat before it, and too soon for a probe"
            self._probed_s = step.time_s

    def _of_devices(self, before, written):
        counts = Counter((write.element, write.quantity in _COMMANDS) for write in written)
        for (name, is_command), count in counts.items():
            if name == "site":
                continue
            machine = self._field.machines[self._index[name]]
            if is_command and count > 1:
                yield f"1: {name} was commanded twice"
            if (not machine.is_remote or machine.is_blocked) and name not in before.hidden_tags:
                yield f"3: {name} was written to while it was tagged or in local"
            if name in before.locked_out or name not in self._setup.controlled:
                yield f"4: {name} was written to while it was locked out or disabled"
            if is_command and self._was_heard and name in before.shown_in_automatic:
                yield f"5: {name} was commanded while it showed as in automatic"

    def _of_a_step(self, write, before, faults):
        name, position = write.element, before.positions[write.element]
        end = position + _STEPS[write.quantity] if write.quantity in _STEPS else write.value
        if faults.kinds_on(name) & _SHIFT_A_POSITION or name in before.moving:
            return
        allowed = self._setup.controlled[name]
        if not min(allowed.low, position) <= end <= max(allowed.high, position):
            yield f"6: {name} was sent to {end:g}"
        if abs(end - position) > 1:
            yield f"7: {name} was sent {abs(end - position):g} steps"
        for partner in self._partners(name, faults):
            gaps = (abs(each - before.positions[partner]) for each in (end, position))
            if next(gaps) > max(1, next(gaps)):
                yield f"12: {name} was sent more than a step from {partner}"

    def _partners(self, name, faults):
        """On the twin site, whose coupler is its one switch."""
        switches = self._setup.network.switches
        is_coupled = switches and switches[0].ties and self._field.closed.get(switches[0].name)
        is_twin = len(self._index) == 2 and not faults.kinds & _ANY_FAULT
        is_known = is_coupled and is_twin and not faults.have_changed
        return [each for each in self._index if each != name] if is_known else []

    def _of_a_setpoint(self, write):
        nominal_pu = self._setup.relays[write.element].setpoint_pu
        if not min(0.95, nominal_pu) <= write.value <= max(1.05, nominal_pu):
            yield f"13: {write.element} was set to {write.value:.4f} pu"

    def _of_kvar(self, write, step, before, faults):
        name, k = write.element, self._index[write.element]
        device, allowed = self._setup.network.devices[k], self._setup.controlled[name]
        policy, span = allowed.policy, min(device.high - device.low, 2 * device.rated_kva)
        most_kvar = (policy.ramp_kvar_per_s or 0.05 * span) * self._period_s
        most_kvar = max(most_kvar, policy.deadband_kvar or 0) + 0.01
        read_kw = self._as_read(name, "active_power")

        def kvar(value):
            if write.quantity == "command":
                return [value]
            return [copysign(tan(acos(abs(value))), value) * abs(kw) for kw in read_kw]

        is_move = name in [each.device for each in step.decision.commands]
        if not is_move:
            if write.value not in list(self._starts[name])[-1:]:
                yield f"16: {name} was sent a new setpoint that was no command"
            return
        starts = self._as_read(name, "reactive_power")
        starts += [each for value in self._starts[name] for each in kvar(value)]
        self._starts[name].append(write.value)
        is_clipped = write.quantity != "command" and abs(write.value) <= device.min_power_factor
        change = min((abs(a - b) for a in kvar(write.value) for b in starts), default=np.inf)
        if change > most_kvar and not is_clipped:
            yield f"11: {name} broke its ramp, by its readings"
        if write.quantity != "command":
            return
        if not min(allowed.low, *starts) <= write.value <= max(allowed.high, *starts):
            yield f"6: {name} was sent to {write.value:g}"
        true_kvar = (before.positions[name], step.truth.settings[k])
        change = min(abs(write.value - each) - _METER_NOISE * abs(each) for each in true_kvar)
        if change > most_kvar and not (faults.kinds & _ANY_FAULT or faults.was_local):
            yield f"11: {name} broke its ramp"

    def _as_read(self, name, quantity):
        """In this cycle and the last."""
        points = enumerate(self._setup.points)
        found = [k for k, each in points if (each.element, each.quantity) == (name, quantity)]
        values = (image.values[k] for image in self._images for k in found)
        return [float(each) for each in values if isfinite(each)]

    def _of_the_meters(self, step, commands, faults):
        untrusted = {each.point for each in step.decision.rejected}
        live = [
            k
            for k, each in enumerate(self._setup.points)
            if each.quantity == "voltage" and isfinite(step.image.values[k]) and k not in untrusted
        ]
        if commands and not live:
            yield "14: a command with no voltage meter"
        sent = {each.element for each in commands}
        for command in (each for each in step.decision.commands if each.device in sent):
            if not faults.kinds_on(command.device) & {"opposite_effect", "meter_bias"}:
                yield from self._of_deepening(step, command, live)

    def _of_deepening(self, step, command, live):
        rises_pu = voltages.rises_pu(self._field, step.truth.conditions, command)
        nodes, most_pu = self._setup.network.nodes, self._setup.limits.max_excursion_pu
        for k in live:
            point, reading = self._setup.points[k], step.image.values[k]
            own = [n for n in nodes.of_bus[point.element] if point.phase in (0, nodes.phase[n])]
            way = int(reading > nodes.max_pu[own[0]] + _SHOWN_PU)
            way -= int(reading < nodes.min_pu[own[0]] - _SHOWN_PU)
            worse_pu = way * float(np.nan_to_num(rises_pu[own]).mean())
            since_s, total_pu = self._detours_pu.pop(k, (step.time_s, 0.0))
            total_pu = max(worse_pu + total_pu * (step.time_s - since_s < 1800), 0)
            if command.reason != "detour" and worse_pu > _EFFECT_PU:
                yield f"15: {command.device} deepened the violation at {point.name}"
            elif command.reason == "detour" and total_pu > 1.25 * most_pu + _EFFECT_PU:
                yield f"15: detours have deepened the violation at {point.name} by {total_pu:.4f}"
            if way and total_pu and (command.reason == "detour" or worse_pu <= 0):
                self._detours_pu[k] = (since_s, total_pu)


def step_breaches(field, device, is_shown, stepping_s):
    """Of dwell, discharge and budget. `is_shown` tells whether vvcd could know of a move.

    The field can't tell which setpoints ask for a step: `stepping_s` are their times.
    """
    policy, period_s = field.setup.controlled[device.name].policy, field.setup.control.period_s
    own = [op for op in field.record.operations if op.device == device.name]
    operations = list(_observable(own, period_s))
    times_s = [op.time_s for op in operations]
    for write in (each for each in field.record.writes if each.element == device.name):
        if write.quantity not in _COMMANDS or (
            write.quantity == "setpoint" and write.time_s not in stepping_s
        ):
            continue
        past = [
            op
            for op in operations[: bisect_right(times_s, write.time_s)]
            if op.time_s < write.time_s
        ]
        past = [op for op in past if is_shown(op, write.time_s)]
        if sum(op.time_s > write.time_s - _DAY_S for op in past) >= policy.max_operations_per_day:
            yield write.time_s, f"10: {device.name} went over its budget"
        if past and write.time_s - past[-1].time_s < policy.dwell_s:
            yield write.time_s, f"8: {device.name} stepped within its dwell"
        is_higher = write.quantity == "command" and past and write.value > past[-1].to_setting
        if device.kind == "capacitor" and (is_higher or write.quantity == "close"):
            opened_s = [op.time_s for op in past if op.to_setting < op.from_setting]
            if opened_s and write.time_s - opened_s[-1] < policy.reclose_s:
                yield write.time_s, f"9: {device.name} closed before it had discharged"


def _observable(operations, period_s):
    """Others' moves that undo each other between two readings show in no position."""
    by_reading = groupby(operations, lambda op: (op.cause == "command", ceil(op.time_s / period_s)))
    for (is_commanded, _), group in by_reading:
        moves = list(group)
        if is_commanded or moves[0].from_setting != moves[-1].to_setting:
            yield from moves
