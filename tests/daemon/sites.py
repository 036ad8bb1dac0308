"""A small site with a tap, a bank and a generator, which cycles and settles within seconds."""

from pathlib import Path

from tests.support.commands import free_port
from vvcd.commissioning.new_site import create_site

NETWORK = Path(__file__).with_name("feeder.m")
TAP, BANK, GENERATOR = "branch.1", "shunt.1", "gen.2"
DEVICES = {
    TAP: {"kind": "tap", "step_percent": 0.625, "min_setting": -16, "max_setting": 16},
    BANK: {"kind": "capacitor", "bus": "bus.4", "step_kvar": 400, "steps": 2},
    GENERATOR: {
        "kind": "generator",
        "bus": "bus.5",
        "active_kw": 300,
        "min_setting": -300,
        "max_setting": 300,
    },
}


def quick_site(folder, **tables):
    """Keys in `tables` are laid over those here."""
    settings = {
        "control": {"mode": "automatic", "period_s": 0.2},
        "taps": {"dwell_s": 0, "operation_cost_kwh": 0},
        "capacitors": {"dwell_s": 0, "reclose_s": 0, "operation_cost_kwh": 0},
        "generators": {"ramp_kvar_per_s": 1000},
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        "http": {"listen": "off"},
        "devices": DEVICES,
    }
    for name, keys in tables.items():
        settings[name] = settings.get(name, {}) | keys
    return create_site(NETWORK, folder, settings).path
