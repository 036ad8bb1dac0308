"""What commands did to the true voltages, and how long violations stood."""

from dataclasses import replace
from functools import cache

import numpy as np

from vvcd.errors import ConvergenceError
from vvcsim.devices import Machine
from vvcsim.record import NoRecord

TOLERANCE_PU = 0.002
HAND_BACK_S = 300
_LOCAL_STEP_S, _MOST_LOCAL_S = 30, 1200


def harm_pu(field, conditions, commands):
    """How far these commands take any voltage beyond its limit, or further beyond it."""
    settings = _settings_after(field, conditions, commands)
    try:
        before, after = (
            _beyond_pu(_solved(field, conditions, each)) for each in (conditions.settings, settings)
        )
    except ConvergenceError:  # a collapse is the worst of harms
        return np.inf
    return float((after - before).max())


def rises_pu(field, conditions, command):
    """By node. A collapse counts as a fall of 1 pu."""
    before = _solved(field, conditions, conditions.settings).monitored_pu
    try:
        after = _solved(field, conditions, _settings_after(field, conditions, [command]))
    except ConvergenceError:
        return -np.ones(len(before))
    return after.monitored_pu - before


def as_read(conditions, earlier, is_hidden):
    """What the readings can have shown: the earlier state, with the positions that are read."""
    return replace(earlier, settings=np.where(is_hidden, earlier.settings, conditions.settings))


def relays_beyond_pu(field, conditions, setpoints_pu, others=frozenset()):
    """By node, once the relays have settled at these setpoints; and the `others`' controls too."""
    machines = _twins(field, conditions.settings)
    local = field.local_control(machines)
    local.setpoints_pu = setpoints_pu

    @cache
    def solved(settings):
        return _solved(field, conditions, np.array(settings))

    def present():
        return solved(tuple(each.position for each in machines))

    local.settle(present, field.hour, frozenset(setpoints_pu) | others)
    return _beyond_pu(present())


def setpoint_harm_pu(field, conditions, commands, old_pu, new_pu):
    """The same for new setpoints beside these commands, against where the old ones lead."""
    then = replace(conditions, settings=_settings_after(field, conditions, commands))
    try:
        present_pu = _beyond_pu(_solved(field, conditions, conditions.settings))
        before_pu = np.maximum(relays_beyond_pu(field, conditions, old_pu), present_pu)
        return float((relays_beyond_pu(field, then, new_pu) - before_pu).max())
    except ConvergenceError:
        return np.inf


def local_s(field, positions):
    """How long local control takes to end the violation from there; or infinity."""
    machines = _twins(field, positions)
    local, conditions = field.local_control(machines), field.truth.conditions
    for now_s in range(0, _MOST_LOCAL_S, _LOCAL_STEP_S):
        for machine in machines:
            machine.advance(now_s)
        try:
            truth = _solved(field, conditions, np.array([each.setting for each in machines]))
        except ConvergenceError:
            return np.inf
        if not truth.worst_violation_pu:
            return now_s
        local.act(truth, now_s, field.hour)
    return np.inf


def _settings_after(field, conditions, commands):
    index, settings = field.setup.network.device_index, conditions.settings.copy()
    for command in commands:
        k = index[command.device]
        device = field.setup.network.devices[k]
        start = command.from_setting if device.kind == "generator" else settings[k]
        settings[k] = np.clip(
            start + command.to_setting - command.from_setting, device.low, device.high
        )
    return settings


def _twins(field, positions):
    machines = [
        Machine(k, m.device, field.scenario.tap_step_s, field.faults, NoRecord())
        for k, m in enumerate(field.machines)
    ]
    for machine, real, position in zip(machines, field.machines, positions, strict=True):
        machine.place(position)
        machine.mirror = real.mirror
    return machines


def _solved(field, conditions, settings):
    return field.world.solve(replace(conditions, settings=settings))


def _beyond_pu(truth):
    nodes, voltages_pu = truth.network.nodes, truth.monitored_pu
    return np.fmax(np.maximum(voltages_pu - nodes.max_pu, nodes.min_pu - voltages_pu), 0)
