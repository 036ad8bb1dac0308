"""pandapower's weighted-least-squares estimator, on the same readings as vvcd's."""

import logging
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.estimation import estimate

from vvcd.config.loader import Site
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.site.points import Quantity
from vvcd.formats.pandapower.loading import load_net

_TYPES = {Quantity.ACTIVE_POWER: "p", Quantity.REACTIVE_POWER: "q", Quantity.CURRENT: "i"}
_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv")}
_COLUMNS = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
_PSEUDO_SHARE = 0.5  # a bus's injection is the model's, give or take this
_LEAST_MW = 1e-3


def pandapower_estimate(
    site: Site, image: ProcessImage, settings: np.ndarray
) -> tuple[np.ndarray, float]:
    """The voltages by node, NaN if it fails, and the time that it took."""
    net, network = load_net(site.network_path), site.setup.network
    for device, setting in zip(network.devices, settings, strict=True):
        table, index = device.name.split(".")
        if table != "sgen":
            net[table].at[int(index), "step" if table == "shunt" else "tap_pos"] = setting
    pp.runpp(net, numba=False)
    net.measurement = pd.DataFrame(
        _readings(site, image) + _injections(net, site, image), columns=_COLUMNS
    )
    net.measurement["name"] = None
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    began_s = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        result = estimate(net, init="results", maximum_iterations=30)
    took_s = time.perf_counter() - began_s
    if not (result["success"] if isinstance(result, dict) else result):
        return np.full(len(network.nodes), np.nan), took_s
    buses = [int(name.split(".")[1]) if name else -1 for name in network.nodes.names]
    return net.res_bus_est.vm_pu.reindex(buses).to_numpy(), took_s


def _readings(site: Site, image: ProcessImage) -> list[tuple]:
    rows = []
    for point, value in zip(site.setup.points, image.values, strict=True):
        table, _, index = point.element.partition(".")
        if point.quantity is Quantity.VOLTAGE:
            rows.append(("v", "bus", int(index), value, 0.002, None))
        elif table in _SIDES and point.quantity in _TYPES:
            deviation = 0.01 * abs(value) / 1e3 + _LEAST_MW
            rows.append(
                (
                    _TYPES[point.quantity],
                    table,
                    int(index),
                    value / 1e3,
                    deviation,
                    _SIDES[table][point.terminal - 1],
                )
            )
    return rows


def _injections(net: pp.pandapowerNet, site: Site, image: ProcessImage) -> list[tuple]:
    """It needs one at every bus: as read where there is a meter, else the model's."""
    read = {
        (p.element, p.quantity): value / 1e3
        for p, value in zip(site.setup.points, image.values, strict=True)
    }
    fed = pp.topology.connected_components(
        pp.topology.create_nxgraph(net, include_lines=False, include_trafos=False)
    )
    at_source = {bus for group in fed if group & set(net.ext_grid.bus) for bus in group}
    rows = []
    for quantity, column in ((Quantity.ACTIVE_POWER, "p_mw"), (Quantity.REACTIVE_POWER, "q_mvar")):
        drawn, variance = pd.Series(0.0, net.bus.index), pd.Series(0.0, net.bus.index)
        for table, sign in (("load", 1), ("sgen", -1)):
            for row in net[table].itertuples():
                value = read.get((f"{table}.{row.Index}", quantity))
                size = np.hypot(row.p_mw, row.q_mvar) * (row.scaling if table == "load" else 1)
                drawn[row.bus] += sign * (
                    getattr(row, column) * row.scaling if value is None else value
                )
                variance[row.bus] += (_PSEUDO_SHARE * size if value is None else 0.01 * value) ** 2
        deviations = np.sqrt(variance) + _LEAST_MW / 10
        rows += [
            (_TYPES[quantity], "bus", bus, drawn[bus], deviations[bus], None)
            for bus in net.bus.index
            if bus not in at_source
        ]
    return rows
