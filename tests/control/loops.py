"""The real cycle against the simulator's physics, in simulated time."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandapower as pp

from benchmarks.campaign.draws import restart
from tests.support.networks import UNBALANCED, small_feeder, twin_substation
from tests.support.sites import make_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.config.loader import load_site
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.setup import ControlledDevice
from vvcd.control.state.durable import ControllerState
from vvcd.control.state.learnt import Learnt
from vvcsim.field import Field
from vvcsim.loop import ClosedLoop
from vvcsim.plants import balanced
from vvcsim.plants.grid import Grid
from vvcsim.scenario import Fault, Scenario

_FOLDER = tempfile.TemporaryDirectory()
_GRIDS = {}


def _with_a_section_switch():
    net = small_feeder()
    pp.create_switch(net, 5, 3, "l")
    return net


def _with_a_held_voltage():
    net = small_feeder()
    pp.create_gen(net, 8, 1.5, vm_pu=0.98)
    return net


def with_flags(network):
    flags = (Quantity.REMOTE, Quantity.BLOCKED)
    rows = [PointRow(name, flag) for name in network.device_index for flag in flags]
    return [*propose_points(network), *rows, PointRow(SITE, Quantity.BLOCKED)]


def _all_points(network):
    rows = with_flags(network)
    rows += [PointRow(switch.name, Quantity.CLOSED) for switch in network.switches]
    lines = [name for name in network.branches.names if name.startswith("line.")]
    return [*rows, PointRow(lines[0], Quantity.CURRENT)]


def _with_pulses(network):
    taps = [device.name for device in network.devices if device.kind == "tap"]
    rows = [
        row
        for row in _all_points(network)
        if not (row.element in taps and row.quantity is Quantity.COMMAND)
    ]
    return rows + [
        PointRow(tap, pulse) for tap in taps for pulse in (Quantity.RAISE, Quantity.LOWER)
    ]


def commanded_by(ways, points=_all_points):
    """With these points in place of the `command` of each kind of device, and with flags."""

    def rows(network):
        kinds = {device.name: device.kind for device in network.devices}
        kept = [row for row in points(network) if row.quantity is not Quantity.COMMAND]
        own = [(name, each) for name in kinds for each in (*ways[kinds[name]], "locked_out")]
        own += [(SITE, "in_control"), (SITE, "alarm")]
        return kept + [PointRow(name, Quantity(quantity)) for name, quantity in own]

    return rows


def without_tap_positions(network):
    taps = [device.name for device in network.devices if device.kind == "tap"]
    return [r for r in _all_points(network) if r.element not in taps or r.quantity != "position"]


def _with_requests(network):
    requests = (SITE, Quantity.REDUCTION), (network.sources[0].name, Quantity.REACTIVE_TARGET)
    return [*with_flags(network), *(PointRow(*each) for each in requests)]


def _with_room_for_a_reduction():
    net = small_feeder(taps=12)
    net.load[["p_mw", "q_mvar"]] *= 0.6
    net.load["const_i_p_percent"] = 40
    return net


BY_SETPOINT = {"tap": ["setpoint"], "capacitor": ["command"], "generator": ["command"]}
AS_INSTALLED = {
    "tap": ["raise", "lower", "manual"],
    "capacitor": ["close", "trip", "manual", "heartbeat"],
    "generator": ["power_factor_command", "heartbeat"],
}


def _with_status_points(network):
    """Its written tags keep what they were sent, whatever the device has."""
    ways = {
        "tap": ["raise", "lower", "manual", "manual_status"],
        "capacitor": ["command", "manual", "manual_status"],
        "generator": ["command"],
    }
    return [*commanded_by(ways)(network), PointRow(SITE, Quantity.STATE)]


_RELAYS = {
    "devices": {
        "trafo.0": {"nominal_setpoint_pu": 1.03, "band_pu": 0.02, "relay_delay_s": 30},
        "trafo.1": {"nominal_setpoint_pu": 1.02, "band_pu": 0.016, "relay_delay_s": 45},
    }
}

SITES = {
    "feeder": (_with_a_section_switch, _all_points),
    "refreshed": (_with_a_section_switch, _all_points, {"generators": {"refresh_s": 120}}),
    "held": (_with_a_held_voltage, _all_points),
    "twin": (lambda: twin_substation(coupled=False), _all_points),
    "unbalanced": (lambda: UNBALANCED, _with_pulses),
    "installed": (_with_a_section_switch, commanded_by(AS_INSTALLED)),
    "shown": (_with_a_section_switch, _with_status_points),
    "relays": (_with_a_section_switch, commanded_by(BY_SETPOINT), _RELAYS),
    "unread": (_with_a_section_switch, commanded_by(BY_SETPOINT, without_tap_positions), _RELAYS),
    "regcontrols": (lambda: UNBALANCED, commanded_by(BY_SETPOINT)),
    "asked": (_with_room_for_a_reduction, _with_requests),
    "banded": (
        _with_room_for_a_reduction,
        _with_requests,
        {"limits": {"source_min_kvar": 1500, "source_max_kvar": 2300}},
    ),
}


@cache
def site(name):
    model, points, *tables = SITES[name]
    settings = {"control": {"mode": "automatic"}, **dict(*tables)}
    return load_site(make_site(Path(_FOLDER.name) / name, model(), settings, points))


def tuned(site, **tables):
    """With other keys in control, limits or estimation, or for each tap, capacitor or generator."""
    setup, controlled = site.setup, {}
    for device in setup.network.devices:
        rules = setup.controlled[device.name]
        policy = rules.policy.model_copy(update=tables.get(device.kind, {}))
        controlled[device.name] = ControlledDevice(policy, rules.low, rules.high)
    changed = {
        key: getattr(setup, key).model_copy(update=tables[key])
        for key in tables.keys() & {"control", "limits", "estimation"}
    }
    return replace(site, setup=replace(setup, controlled=controlled, **changed))


def with_active_priority(site):
    """Its inverters clip their kvar, and so need no room for the sun."""
    network = site.setup.network
    devices = [
        replace(d, priority="active") if d.kind == "generator" else d for d in network.devices
    ]
    return replace(
        site, setup=replace(site.setup, network=replace(network, devices=tuple(devices)))
    )


def with_points(site, is_chosen, drop=False, **changes):
    """With the chosen points changed, or dropped."""
    kept = (point for point in site.setup.points if not (drop and is_chosen(point)))
    points = tuple(replace(point, **changes) if is_chosen(point) else point for point in kept)
    return replace(site, setup=replace(site.setup, points=points))


def slow(site):
    """With long timers and small budgets, so that a thousand cycles last 33 hours and meet them."""
    return tuned(
        site,
        control={"period_s": 120},
        tap={"dwell_s": 200, "max_operations_per_day": 14},
        capacitor={"dwell_s": 130, "reclose_s": 600, "max_operations_per_day": 6},
        generator={"ramp_kvar_per_s": 1.5, "deadband_kvar": 15},
    )


def _shared_grid(site, impedance_factors):
    """Building pandapower's net and matrices anew would take a tenth of each test."""
    key = site.setup.network, impedance_factors.tobytes()
    if key not in _GRIDS:
        _GRIDS[key] = Grid(site, impedance_factors)
    return _GRIDS[key]


class Loop(ClosedLoop):
    """Under steady load, behind the usual gateway, and with local control ready to take over."""

    def __init__(self, site, **scenario):
        usual = {"days": ["steady"], "update_s": 300, "glitches_per_day": 0}
        with mock.patch.object(balanced, "Grid", _shared_grid):
            super().__init__(Field(site, Scenario(**usual | scenario)))
        if site.setup.control.mode == "automatic":
            self.field.local_from_s = self.field.heartbeat_timeout_s

    def run(self, cycles):
        return [self.step().decision for _ in range(cycles)]

    def settle(self):
        """Long enough for a bank's first discharge time, and for every tap's way."""
        return self.run(50)[-1]

    def strike(self, kind, element=None, after_s=0, **details):
        start_s = self.field.now_s + after_s
        self.field.add_fault(Fault(kind=kind, element=element, start_s=start_s, **details))

    def restart(self, with_database=True):
        restart(self)
        if not with_database:
            self.state, self.learnt = ControllerState(), Learnt()

    def position(self, name):
        return self.field.truth.settings[self.field.setup.network.device_index[name]]

    def operations(self, name, cause="command"):
        return [op for op in self.field.record.operations if (op.device, op.cause) == (name, cause)]

    def writes(self, name=None, since_s=0):
        """To one device, or to any."""
        found = (write for write in self.field.record.writes if write.time_s >= since_s)
        return [
            write
            for write in found
            if write.element == name or (not name and write.element != SITE)
        ]

    def written(self, name, quantity, since_s=0):
        return [each.value for each in self.writes(name, since_s) if each.quantity == quantity]

    def has_corrected(self):
        """By its own commands, and not by leaving it to local control."""
        causes = {op.cause for op in self.field.record.operations}
        return self.field.truth.total_violation_pu == 0 and causes == {"command"}

    def beyond_limits_pu(self):
        nodes, voltages_pu = self.field.setup.network.nodes, self.field.truth.monitored_pu
        return np.fmax(np.maximum(voltages_pu - nodes.max_pu, nodes.min_pu - voltages_pu), 0)


def locked_out(decision):
    return {device.name: device.reason for device in decision.devices if device.locked_out}


def report(decision, name):
    return next(device for device in decision.devices if device.name == name)


def on_their_own(loop):
    return {loop.field.machines[k].device.name for k in loop.field.on_their_own()}


def alarms(decision):
    return {(alarm.reason, alarm.subject) for alarm in decision.alarms}
