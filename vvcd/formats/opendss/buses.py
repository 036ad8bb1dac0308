"""OpenDSS's buses: their nodes, and which of them have no ground reference."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import nan, sqrt
from typing import Any

import numpy as np

from vvcd.formats.opendss.branches import Element
from vvcd.formats.opendss.elements import PHASES, Conductor, as_complex
from vvcd.network.builder import NetworkBuilder, Node
from vvcd.network.model import BranchKind
from vvcd.network.topology import components

_DEAD_PU = 0.1


@dataclass(frozen=True)
class Bus:
    base_kv: float  # line to neutral; 0 if it has none
    voltages_kv: dict[int, complex]  # by node number
    place: tuple[float, float] | None

    @property
    def is_live(self) -> bool:
        return any(abs(kv) > _DEAD_PU * self.base_kv + 1e-4 for kv in self.voltages_kv.values())


def read_buses(dss: Any) -> dict[str, Bus]:
    buses, bus = {}, dss.Bus
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        numbers, volts = map(int, bus.Nodes()), as_complex(bus.Voltages()) if bus.NumNodes() else ()
        voltages_kv = {number: v / 1000 for number, v in zip(numbers, volts, strict=False)}
        place = (bus.X(), bus.Y()) if bus.Coorddefined() else None
        buses[name.lower()] = Bus(bus.kVBase(), voltages_kv, place)
    return buses


def add_nodes(
    builder: NetworkBuilder, buses: dict[str, Bus], conductors: Iterable[Conductor]
) -> dict[Conductor, int]:
    nodes = {}
    for bus, number in conductors:
        node = Node(f"bus.{bus}.{number}", f"bus.{bus}", buses[bus].base_kv, number)
        if number not in PHASES:
            node.min_pu = node.max_pu = nan
        nodes[bus, number] = builder.add_node(node)
        if place := buses[bus].place:
            builder.coordinates[node.bus] = place
    return nodes


def refer_floating_buses(
    builder: NetworkBuilder,
    nodes: dict[Conductor, int],
    buses: dict[str, Bus],
    branches: Iterable[Element],
) -> None:
    """Has each phase of a bus with no ground reference judged against the next."""
    for name in _floating(list(buses), list(branches)):
        phases = [phase for phase in PHASES if (name, phase) in nodes]
        if len(phases) == 2 and _is_split_phase(buses[name], phases):
            continue
        for phase, following in zip(phases, [*phases[1:], *phases[:1]], strict=True):
            node = builder.nodes[nodes[name, phase]]
            if phase == following:
                node.min_pu = node.max_pu = nan
            else:
                node.reference = nodes[name, following]


def voltage_levels(names: list[str], branches: Iterable[Element]) -> dict[str, int]:
    """A number for each bus, shared by those that are joined with no transformer between."""
    index = {name: k for k, name in enumerate(names)}
    links = [
        (index[each.conductors[0][0]], index[each.conductors[-1][0]])
        for each in branches
        if each.kind is BranchKind.LINE or (each.source_kv and each.conductors[-1][1])
    ]
    levels = components(len(names), *np.array(links, int).reshape(-1, 2).T)
    return dict(zip(names, levels.tolist(), strict=True))


def _floating(names: list[str], branches: list[Element]) -> list[str]:
    """The buses that no conductor joins to an earthed winding, neutral or source."""
    level = voltage_levels(names, branches)
    earthed = {level[bus] for each in branches for bus in each.earthed_buses}
    return [name for name in names if level[name] not in earthed]


def _is_split_phase(bus: Bus, phases: list[int]) -> bool:
    """Whether its base is half the voltage between its two wires, and not that over √3."""
    first, second = (bus.voltages_kv.get(phase, 0) for phase in phases)
    between_pu = abs(first - second) / bus.base_kv
    return abs(first + second) < 0.1 * abs(first) and between_pu > (2 + sqrt(3)) / 2
