"""Ten thousand cycles of random faults, judged by the field's own record alone."""

from bisect import bisect_right
from collections import Counter
from itertools import groupby
from math import ceil
from typing import get_args

import numpy as np
import pytest
from pydantic import TypeAdapter

from tests.control.loops import Loop, site, tuned
from vvcd.control.cache import Cache
from vvcd.control.site.points import ANALOGUE, SITE
from vvcd.control.state import DAY_S, ControllerState
from vvcsim.scenario import DeviceFault, MeterFault

CYCLES, PERIOD_S = 1000, 120  # a run lasts 33 hours, so budgets slide
TAP = {"dwell_s": 200, "max_operations_per_day": 14}
CAPACITOR = {"dwell_s": 130, "reclose_s": 600, "max_operations_per_day": 6}
GENERATOR = {"ramp_kvar_per_s": 1.5, "deadband_kvar": 15}
RUNS = [
    *(("unbalanced", seed, "automatic") for seed in range(6)),
    *(("feeder", seed, "automatic") for seed in range(2)),
    ("twin", 0, "automatic"),
    ("twin", 1, "advisory"),
]
STATE = TypeAdapter(ControllerState)


def random_fault(random, setup):
    def one_of(choices):
        return choices[random.integers(len(choices))]

    device = one_of(setup.network.devices).name
    point = one_of([each for each in setup.points if each.quantity in ANALOGUE])
    meter = {"element": point.element, "quantity": point.quantity.value}
    flag = one_of(
        [each for each in setup.points if each.quantity in ("position", "remote", "blocked")]
    )
    faults = [
        {
            "kind": one_of(
                ["meter_stuck", "meter_zero", "meter_reversed", "meter_nan", "meter_overridden"]
            ),
            **meter,
        },
        {"kind": "meter_factor", "value": one_of([1.08, 1000.0, 0.001]), **meter},
        {"kind": "meter_bad", "fraction": random.uniform(0.1, 1)},
        {
            "kind": one_of(["meter_bad", "meter_nan"]),
            "element": flag.element,
            "quantity": flag.quantity.value,
        },
        {
            "kind": one_of(["stuck", "wrong_direction", "opposite_effect", "local", "blocked"]),
            "element": device,
        },
        {
            "kind": one_of(["manual_move", "uncommanded_move"]),
            "element": device,
            "value": one_of([-2.0, -1.0, 1.0]),
        },
        {
            "kind": one_of(["hunting", "slow"]),
            "element": device,
            "value": random.uniform(PERIOD_S, 400),
        },
        {"kind": one_of(["write_refused", "write_lost"]), "element": device},
        {
            "kind": one_of(["write_late", "write_unanswered"]),
            "element": device,
            "value": random.uniform(0, 200),
        },
        {"kind": "blocked", "element": SITE},
        {"kind": "source_voltage", "value": one_of([0.75, 0.95, 0.97, 1.03, 1.05])},
        {"kind": "load_step", "value": random.uniform(0.5, 1.15)},
        *(
            {"kind": "open" if each.closed else "close", "element": each.name}
            for each in setup.network.switches
        ),
    ]
    return one_of(faults) | {"duration_s": random.uniform(60, 1500)}


def operator_acts(random, loop):
    """Pauses, resumes, resets and restarts."""
    chance = random.random()
    if chance < 0.005 or (loop.state.paused and chance < 0.2):
        loop.state = loop.state.with_pause(not loop.state.paused)
    elif chance > 0.99:
        loop.state, loop.cache = (
            STATE.validate_json(STATE.dump_json(loop.state)),
            Cache(loop.field.setup),
        )
    elif chance > 0.95:
        for name in loop.state.devices:
            loop.state = loop.state.with_reset(name, loop.field.now_s)


def check_cycle(loop, truth, positions, written, was_paused):
    """What the field's own state forbids at this moment."""
    field, network = loop.field, loop.field.setup.network
    if was_paused or field.faults.of_site("blocked") or truth.max_voltage_pu < 0.78:
        assert not written
    commanded = Counter(write.element for write in written if write.element != SITE)
    for name, count in commanded.items():
        machine = field.machines[network.device_index[name]]
        assert count == 1 and machine.is_remote and not machine.is_blocked
        assert loop.state.device(name).lockout is None
    for write in written:
        if write.quantity != "command":
            continue
        change, device = (
            abs(write.value - positions[write.element]),
            network.devices[network.device_index[write.element]],
        )
        if device.kind != "generator":
            assert change == 1
        elif not any(
            fault for fault in field.faults.active(*get_args(MeterFault), *get_args(DeviceFault))
        ):
            # Beyond the ramp there is only what its meter's noise hides.
            shown_kvar = truth.settings[network.device_index[device.name]]
            most_kvar = GENERATOR["ramp_kvar_per_s"] * PERIOD_S + 0.04 * abs(shown_kvar)
            assert min(change, abs(write.value - shown_kvar)) <= most_kvar + 0.01


def observable(operations):
    """Others' moves that undo each other between two readings show in no position."""
    by_reading = groupby(operations, lambda op: (op.cause == "command", ceil(op.time_s / PERIOD_S)))
    for (is_commanded, _), group in by_reading:
        moves = list(group)
        if is_commanded or moves[0].from_setting != moves[-1].to_setting:
            yield from moves


def check_steps(loop, device, policy):
    operations = list(
        observable(op for op in loop.field.record.operations if op.device == device.name)
    )
    times_s = [op.time_s for op in operations]
    for write in loop.writes(device.name):
        past = [
            op
            for op in operations[: bisect_right(times_s, write.time_s)]
            if op.time_s < write.time_s
        ]
        assert (
            sum(op.time_s > write.time_s - DAY_S for op in past) < policy["max_operations_per_day"]
        )
        assert not past or write.time_s - past[-1].time_s >= policy["dwell_s"]
        if device.kind == "capacitor" and past and write.value > past[-1].to_setting:
            opened_s = [op.time_s for op in past if op.to_setting < op.from_setting]
            assert not opened_s or write.time_s - opened_s[-1] >= policy["reclose_s"]


@pytest.mark.parametrize(("name", "seed", "mode"), RUNS)
def test_no_guard_is_ever_breached(name, seed, mode):
    control = {"period_s": PERIOD_S, "mode": mode}
    chosen = tuned(site(name), control=control, tap=TAP, capacitor=CAPACITOR, generator=GENERATOR)
    days = ["winter_peak", "clouds", "sunny"]
    loop = Loop(chosen, seed=seed, days=days, update_s=1200, heartbeat_timeout_s=5 * PERIOD_S)
    random, field, reasons = np.random.default_rng(seed), loop.field, Counter()
    for _ in range(CYCLES):
        if random.random() < 0.06:
            loop.strike(**random_fault(random, field.setup))
        operator_acts(random, loop)
        positions = {machine.device.name: machine.position for machine in field.machines}
        so_far, was_paused = len(field.record.writes), loop.state.paused
        step = loop.cycle()
        check_cycle(loop, step.truth, positions, field.record.writes[so_far:], was_paused)
        reasons.update([step.decision.reason, *(device.reason for device in step.decision.devices)])
        field.advance(field.now_s + PERIOD_S)

    assert len(reasons) >= 12
    if mode == "advisory":
        assert field.record.writes == [] and reasons["saving"] > 0
        return
    assert len(loop.writes()) >= 10
    for device in field.setup.network.devices:
        if device.kind != "generator":
            check_steps(loop, device, TAP if device.kind == "tap" else CAPACITOR)
