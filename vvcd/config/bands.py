"""Applies [limits] to the model's nodes: the site's limits, then a level's, then a bus's."""

import re

import numpy as np

from vvcd.arrays import Bools
from vvcd.config.document import Document, Keys
from vvcd.config.elements import Elements
from vvcd.config.findings import RefusalError, listed, quoted
from vvcd.control.site.policy import LimitPolicy, VoltageBand
from vvcd.network import adjustments
from vvcd.network.model import BALANCED, Network

_LEVEL = re.compile(r"(\d+(?:\.\d+)?)\s*(kv|v)")
_SAME_LEVEL = 0.03  # of the nominal voltage


def with_bands(document: Document, limits: LimitPolicy, network: Network) -> Network:
    """Problems go to the document's findings."""
    is_given = np.zeros(len(network.nodes), bool)
    is_given[[node for source in network.sources for node in source.nodes]] = True
    whole = VoltageBand(min_voltage_pu=limits.min_voltage_pu, max_voltage_pu=limits.max_voltage_pu)
    chosen: list[tuple[Keys, VoltageBand, Bools]] = [(("limits",), whole, np.ones_like(is_given))]
    for table, select in (("levels", _at_level), ("buses", _at_bus)):
        for name, band in getattr(limits, table).items():
            try:
                chosen.append((("limits", table, name), band, select(network, name)))
            except RefusalError as refusal:
                document.error(("limits", table, name), refusal.cause, refusal.remedy)

    is_monitored, last = np.isfinite(network.nodes.min_pu), np.full(len(network.nodes), -1)
    for number, (_, band, nodes) in enumerate(chosen):
        low, high = band.min_voltage_pu, band.max_voltage_pu
        network = adjustments.with_voltage_limits(network, low, high, nodes)
        last[nodes & bool(low or high)] = number
        is_monitored[nodes] = band.monitored
    for number, (at, band, _) in enumerate(chosen):
        _check_crossing(document, at, band, network, (last == number) & is_monitored & ~is_given)
    if not (is_monitored & ~is_given).any() and len(chosen) > 1:
        document.error(chosen[-1][0], "every bus is left out", "monitor at least one")
        return network
    return adjustments.with_nodes_left_out(network, ~is_monitored)


def _at_bus(network: Network, name: str) -> Bools:
    nodes, elements = network.nodes, Elements(network)
    bus, phase = elements.split_phase(name)
    if bus not in nodes.of_bus:
        if name in elements:
            raise RefusalError(f"{name} is {elements.describe(name)}", "name a bus")
        raise elements.unknown(name, nodes.of_bus)
    chosen = np.zeros(len(nodes), bool)
    chosen[[node for node in nodes.of_bus[bus] if phase in (0, nodes.phase[node])]] = True
    if not chosen.any():
        raise RefusalError(f"{bus} has no phase {phase}", "name the whole bus")
    return chosen


def _at_level(network: Network, name: str) -> Bools:
    """By the voltage between phases; or else to neutral, or across a split phase."""
    nodes, written = network.nodes, _LEVEL.fullmatch(name)
    is_limited = np.isfinite(nodes.min_pu)
    between_kv = nodes.base_kv * np.where(nodes.phase == BALANCED, 1, np.sqrt(3))
    if written:
        kv = float(written[1]) / (1000 if written[2] == "v" else 1)
        for ratio in (1, 1 / np.sqrt(3), 2 / np.sqrt(3)):
            chosen = is_limited & (np.abs(ratio * between_kv - kv) <= _SAME_LEVEL * kv)
            if chosen.any():
                return chosen
    levels = dict.fromkeys(f'"{kv:.4g} kV"' for kv in np.unique(between_kv[is_limited])[::-1])
    cause = "no bus is at" if written else "a level needs a number and kV or V, not"
    raise RefusalError(f"{cause} {quoted(name)}", f"the model's levels are {listed(levels)}")


def _check_crossing(
    document: Document, at: Keys, band: VoltageBand, network: Network, own: Bools
) -> None:
    """One limit from this table and one from elsewhere may cross."""
    nodes = network.nodes
    crossed = own & (nodes.min_pu >= nodes.max_pu)
    if crossed.any() and not (band.min_voltage_pu and band.max_voltage_pu):
        node = int(np.argmax(crossed))
        held = f"{nodes.min_pu[node]:g} to {nodes.max_pu[node]:g} pu"
        key = "max_voltage_pu" if band.min_voltage_pu is None else "min_voltage_pu"
        other = "the model's other limit" if len(at) == 1 else "its other limit"
        cause = f"with {other}, {nodes.buses[node]} would be held to {held}"
        document.error((*at, key), cause, "set both limits")
