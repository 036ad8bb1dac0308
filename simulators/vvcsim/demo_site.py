"""The site of `vvcd demo`."""

from pathlib import Path

import pandapower as pp

from vvcd.commissioning.new_site import create_site
from vvcsim.oberrhein import oberrhein

_SCENARIO = 'days = ["steady"]\ntap_step_s = 0.5\n'
_QUICK = {"dwell_s": 1, "response_s": 10}  # so that minutes take seconds


def write_demo_site(folder: Path, port: int) -> None:
    pp.to_json(oberrhein(), str(folder / "oberrhein.json"))
    (folder / "scenario.toml").write_text(_SCENARIO, encoding="utf-8")
    settings = {
        "state_dir": "state",
        "control": {"mode": "automatic", "period_s": 1},
        "taps": _QUICK,
        "capacitors": _QUICK | {"reclose_s": 3},
        "generators": {"ramp_kvar_per_s": 100},
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}"},
        "http": {"listen": "127.0.0.1:0"},
    }
    create_site(folder / "oberrhein.json", folder, settings)
