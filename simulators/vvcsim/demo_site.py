"""The site of `vvcd demo`.

The network is MV Oberrhein, from pandapower (University of Kassel and Fraunhofer IEE, BSD
3-clause licence). Banks and controllable generators are added, and the taps put at neutral.
"""

import warnings
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandapower.topology

from vvcd.commissioning.new_site import create_site

_PER_SUBSTATION = (0.55, 0.8, 0.95)  # of its loads, by distance
_SCENARIO = 'days = ["steady"]\ntap_step_s = 0.5\n'
_QUICK = {"dwell_s": 1, "response_s": 10}  # so that minutes take seconds


def oberrhein() -> Any:
    with warnings.catch_warnings(action="ignore"):
        net = pandapower.networks.mv_oberrhein()
    net.trafo["tap_pos"] = 0
    net.sgen["controllable"] = False
    for source_bus in net.ext_grid.bus:
        distances = pandapower.topology.calc_distance_to_bus(net, source_bus)
        buses = distances[distances.index.isin(net.load.bus)].sort_values(kind="stable").index
        for share in _PER_SUBSTATION:
            place = int(share * len(buses))
            pp.create_shunt(net, buses[place - 1], q_mvar=-0.3, step=0, max_step=3)
            limits = {"min_q_mvar": -0.4, "max_q_mvar": 0.4, "controllable": True}
            pp.create_sgen(net, buses[place], 0.2, sn_mva=0.5, type="CHP", **limits)
    return net


def write_demo_site(folder: Path, port: int) -> None:
    pp.to_json(oberrhein(), str(folder / "oberrhein.json"))
    (folder / "scenario.toml").write_text(_SCENARIO, encoding="utf-8")
    settings = {
        "state_dir": "state",
        "control": {"mode": "automatic", "period_s": 1},
        "taps": _QUICK,
        "capacitors": _QUICK | {"reclose_s": 3},
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}"},
        "http": {"listen": "127.0.0.1:0"},
    }
    create_site(folder / "oberrhein.json", folder, settings)
