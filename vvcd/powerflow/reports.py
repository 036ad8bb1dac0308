"""What an engineer should be told about an operating point."""

from collections.abc import Sequence

import numpy as np

from vvcd.network.exchange import ExchangeBand
from vvcd.network.topology import Topology
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_NAMED = 5
_ROUNDING_KVAR = 0.05


def cautions(flow: Flow, monitored: MonitoredVoltages) -> list[str]:
    found = dead_parts(flow.circuit.topology), overloads(flow), unbalanced_buses(flow, monitored)
    band = flow.circuit.network.exchange
    exchange = band and outside_band(band, monitored.connection.drawn_kva(flow))
    return [text for text in (*found, exchange) if text]


def outside_band(band: ExchangeBand, drawn_kva: complex) -> str:
    """Empty within it."""
    excess_kvar = band.excess_kvar(drawn_kva)
    if abs(excess_kvar) <= _ROUNDING_KVAR:
        return ""
    return (
        f"the reactive power drawn from {band.source or 'the grid'} is {drawn_kva.imag:z,.0f} "
        f"kvar, {abs(excess_kvar):,.1f} {'above' if excess_kvar > 0 else 'below'} its band"
    )


def unbalanced_buses(flow: Flow, monitored: MonitoredVoltages) -> str:
    """Empty if every bus is within the limit."""
    unbalance, most_percent = monitored.unbalance, flow.circuit.network.max_unbalance_percent
    percent = 100 * np.abs(unbalance.ratios(flow.voltages))
    over = np.flatnonzero(percent > most_percent + 1e-4)
    if not len(over):
        return ""
    names = [f"{unbalance.buses[b]} ({percent[b]:.2f}%)" for b in over[np.argsort(-percent[over])]]
    return f"the unbalance is above {most_percent:g}% at {listed(names)}"


def dead_parts(topology: Topology, usual: Topology | None = None) -> str:
    """Empty if every bus has a source. What is dead in the `usual` topology too doesn't count."""
    known = set(usual.dead_buses() if usual else ())
    buses = [bus for bus in topology.dead_buses() if bus not in known]
    if not buses:
        return ""
    devices = [
        each.name
        for each in topology.network.devices
        if not topology.is_live(each) and (usual is None or usual.is_live(each))
    ]
    with_devices = f", and with them {listed(devices)}" if devices else ""
    return f"no source feeds {listed(buses)}: left out{with_devices}"


def overloads(flow: Flow) -> str:
    """Empty if every current is within its rating."""
    network = flow.circuit.network
    branches = network.branches
    amperes = np.abs(flow.port_currents) * network.nodes.amperes_per_unit[branches.port_node]
    loading = np.zeros(len(branches))
    np.maximum.at(loading, branches.port_branch, amperes / branches.port_rating_a)
    over = np.flatnonzero(loading > 1 + 1e-6)
    if not len(over):
        return ""
    worst_first = over[np.argsort(-loading[over], kind="stable")]
    names = listed([f"{branches.names[b]} ({loading[b]:.0%})" for b in worst_first])
    return (
        f"above the rating{'' if network.enforce_ratings else ', which is not enforced'}: {names}"
    )


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
