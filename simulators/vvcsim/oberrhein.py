"""MV Oberrhein, with banks and controllable generators added and its taps at neutral.

The network comes with pandapower (University of Kassel and Fraunhofer IEE, BSD 3-clause licence).
"""

import warnings
from typing import Any

import pandapower as pp
import pandapower.networks
import pandapower.topology

_PER_SUBSTATION = (0.55, 0.8, 0.95)  # of its loads, by distance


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
