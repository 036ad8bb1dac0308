"""The random gateways, faults and operator's actions."""

from pydantic import TypeAdapter

from vvcd.control.cache import Cache
from vvcd.control.site.points import ANALOGUE, LAMPS, REQUESTS, SITE, WRITTEN
from vvcd.control.state import ControllerState

STATE = TypeAdapter(ControllerState)


def one_of(random, choices):
    return choices[random.integers(len(choices))]


def random_gateway(random):
    """Keys of a scenario."""
    most_s = one_of(random, [0.0, 30.0, 60.0, 90.0, 120.0, 120.0])
    return {
        "min_delay_s": most_s * one_of(random, [0, 0, 0.5, 1]),
        "max_delay_s": most_s,
        "voltage_deadband_percent": one_of(random, [0.0, 0.25, 0.5, 0.5, 1.0, 1.0]),
        "power_deadband_percent": one_of(random, [0.0, 1.0, 2.0, 2.0]),
        "timestamps": one_of(random, ["sampled", "sampled", "sampled", "arrived", "read", "none"]),
        "clock_offset_s": one_of(random, [0.0, 0.0, 0.0, 0.0, -3600.0, 3600.0]),
        "glitches_per_day": 0.1,
    }


def random_fault(random, setup):
    """Keys of a fault, but for its start."""

    def any_of(*choices):
        return one_of(random, choices)

    def place(points):
        point = one_of(random, points)
        return {"element": point.element, "quantity": point.quantity.value}

    period_s, device = (
        setup.control.period_s,
        {"element": one_of(random, setup.network.devices).name},
    )
    meter = place([each for each in setup.points if each.quantity in ANALOGUE])
    states = [each for each in setup.points if each.quantity not in ANALOGUE | WRITTEN]
    commands = [
        each for each in setup.points if each.quantity in WRITTEN - LAMPS and each.element != SITE
    ]
    link = {"quantity": one_of(random, commands).quantity.value}
    glitch = any_of({}, place(states), place(states), meter)
    faults = [
        {
            "kind": any_of(
                "meter_stuck", "meter_zero", "meter_reversed", "meter_nan", "meter_overridden"
            ),
            **meter,
        },
        {"kind": "meter_factor", "value": any_of(1.08, 1000.0, 0.001), **meter},
        {"kind": "meter_bad", "fraction": random.uniform(0.1, 1)},
        {
            "kind": any_of("meter_bad", "meter_nan", "meter_overridden"),
            **place([p for p in states if p.quantity == "position"]),
        },
        {"kind": any_of("meter_bad", "meter_nan"), **place(states)},
        {"kind": "meter_jitter", "value": period_s, "quantity": "position"},
        {"kind": "glitch", "duration_s": period_s, **glitch},
        {
            "kind": any_of("stuck", "wrong_direction", "opposite_effect", "local", "blocked"),
            **device,
        },
        {
            "kind": any_of("manual_move", "uncommanded_move"),
            "value": any_of(-2.0, -1.0, 1.0),
            **device,
        },
        {"kind": any_of("hunting", "slow"), "value": random.uniform(period_s, 400), **device},
        {
            "kind": any_of("write_refused", "write_lost", "no_communication"),
            **any_of(device, device, link),
        },
        {
            "kind": any_of("write_late", "write_unanswered"),
            "value": random.uniform(0, 200),
            **device,
        },
        {"kind": any_of("blocked", "write_refused"), "element": SITE},
        {"kind": "source_voltage", "value": any_of(0.75, 0.95, 0.97, 0.975, 1.03, 1.05)},
        {"kind": "load_step", "value": random.uniform(0.5, 1.15)},
        *({"kind": "protection_trip", "element": name} for name in _pulsed_banks(random, setup)),
        *(
            {"kind": "open" if each.closed else "close", "element": each.name}
            for each in _read_switches(setup)[:1]
        ),
    ]
    return {"duration_s": random.uniform(60, 1500)} | one_of(random, faults)


def random_requests(random, setup):
    """Keys of those that begin in this cycle, but for their start."""
    sizes = {"reduction": (1, 8), "reactive_target": (0, setup.network.size_kva / 2)}
    return [
        {
            "kind": kind,
            "value": random.uniform(*sizes[kind]),
            "duration_s": random.uniform(60, 2400),
        }
        for kind in (each.quantity.value for each in setup.points if each.quantity in REQUESTS)
        if random.random() < 0.01
    ]


def _pulsed_banks(random, setup):
    """One, if there is any."""
    banks = [point.element for point in setup.points if point.quantity == "trip"]
    return [one_of(random, banks)] if banks else []


def _read_switches(setup):
    read = {point.element for point in setup.points if point.quantity == "closed"}
    return [each for each in setup.network.switches if each.name in read]


def restart(loop):
    loop.state = STATE.validate_json(STATE.dump_json(loop.state))
    loop.cache = Cache(loop.field.setup)


def operator_acts(random, loop):
    """Pauses, resumes, resets and restarts."""
    chance = random.random()
    if chance < 0.002 or (loop.state.paused and chance < 0.2):
        loop.state = loop.state.with_pause(not loop.state.paused)
    elif chance > 0.995:
        if chance > 0.9975 and loop.cache.custody.taken(loop.state):
            loop.stop()
        restart(loop)
    elif chance > 0.975:
        for name in [name for name, known in loop.state.devices.items() if known.lockout]:
            loop.state = loop.state.with_reset(name, loop.field.now_s)
