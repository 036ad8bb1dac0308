"""What commands did to the true voltages, and how long violations stood."""

from dataclasses import replace

import numpy as np

from vvcd.errors import ConvergenceError
from vvcsim.devices import Machine
from vvcsim.local import LocalControl
from vvcsim.record import NoRecord

TOLERANCE_PU = 0.002
HAND_BACK_CYCLES = 10
_MOST_LOCAL_CYCLES = 40


def harm_pu(field, conditions, commands):
    """How far these commands take any voltage beyond its limit, or further beyond it."""
    index, settings = field.setup.network.device_index, conditions.settings.copy()
    for command in commands:
        k = index[command.device]
        is_setpoint = field.setup.network.devices[k].kind == "generator"
        settings[k] = (
            command.to_setting
            if is_setpoint
            else settings[k] + command.to_setting - command.from_setting
        )
        settings[k] = np.clip(
            settings[k], field.machines[k].device.low, field.machines[k].device.high
        )
    try:
        before, after = (
            _beyond_pu(_solved(field, conditions, each)) for each in (conditions.settings, settings)
        )
    except ConvergenceError:
        return 0.0
    return float((after - before).max())


def as_read(conditions, earlier, is_hidden):
    """What the readings can have shown: the earlier state, with the positions that are read."""
    return replace(earlier, settings=np.where(is_hidden, earlier.settings, conditions.settings))


def local_cycles(field, positions):
    """How many cycles local control takes to end the violation from there; or infinity."""
    machines = [
        Machine(k, m.device, field.scenario.tap_step_s, field.faults, NoRecord())
        for k, m in enumerate(field.machines)
    ]
    for machine, real, position in zip(machines, field.machines, positions, strict=True):
        machine.place(position)
        machine.mirror = real.mirror
    local, conditions = (
        LocalControl(field.world.plant, machines, field.relays),
        field.truth.conditions,
    )
    for cycle in range(_MOST_LOCAL_CYCLES):
        now_s = cycle * field.setup.control.period_s
        for machine in machines:
            machine.advance(now_s)
        try:
            truth = _solved(field, conditions, np.array([each.setting for each in machines]))
        except ConvergenceError:
            return np.inf
        if not truth.worst_violation_pu:
            return cycle
        local.act(truth, now_s, field.hour)
    return np.inf


def _solved(field, conditions, settings):
    world = field.world
    return world.solve(
        world.conditions(conditions.drawn_kva, conditions.source_scale, settings, conditions.closed)
    )


def _beyond_pu(truth):
    nodes, voltages_pu = truth.network.nodes, truth.monitored_pu
    return np.fmax(np.maximum(voltages_pu - nodes.max_pu, nodes.min_pu - voltages_pu), 0)
