"""A network under construction from a pandapower net."""

from collections.abc import Callable
from math import isclose
from typing import Any

from vvcd.formats.pandapower.options import read_options
from vvcd.formats.pandapower.rows import Row, rows_of
from vvcd.formats.refusals import Cautions, RefusalError, Refusals
from vvcd.network.builder import NetworkBuilder
from vvcd.network.model import Switch

KILO_PER_MEGA = 1000.0


class Draft:
    def __init__(self, net: Any, file: str) -> None:
        self.net = net
        self.builder, self.refusals, self.cautions = (
            NetworkBuilder(file),
            Refusals(file),
            Cautions(),
        )
        self.options = read_options(net)
        self.bus_nodes: dict[float, int] = {}
        self.idle_nodes: set[int] = set()  # buses out of service
        self.end_switches: dict[tuple[str, int], list[Row]] = {}  # by branch and node
        self.held_pu: dict[int, float] = {}  # by node
        self.couplers: list[tuple[int, int]] = []  # closed switches between buses

    def for_each(self, table: str, add: Callable[["Draft", Row], None]) -> None:
        for row in rows_of(self.net, table):
            with self.refusals.about(row.name):
                if label := row.text("name"):
                    self.builder.labels[row.name] = label
                add(self, row)

    def node(self, row: Row, column: str = "bus") -> int:
        bus = row.number(column)
        if bus not in self.bus_nodes:
            raise RefusalError(f"its {column} is {bus:.0f}, which is not in the bus table")
        return self.bus_nodes[bus]

    def held_voltage_pu(self, row: Row) -> float:
        """Of a source or a `gen`. Those at one bus must agree."""
        voltage_pu = row.positive("vm_pu")
        if not isclose(
            self.held_pu.setdefault(self.node(row), voltage_pu), voltage_pu, rel_tol=1e-5
        ):
            cause = f"it holds {voltage_pu:g} pu, and another at its bus holds a different voltage"
            raise RefusalError(cause, "give them the same vm_pu")
        return voltage_pu

    def base_kv(self, node: int) -> float:
        return self.builder.nodes[node].base_kv

    def branch_end(self, branch: str, bus_node: int) -> int:
        """Where a branch's port lies: behind its switches, and loose at a bus out of service."""
        node = self.builder.add_internal_node(bus_node) if bus_node in self.idle_nodes else bus_node
        for switch in self.end_switches.pop((branch, bus_node), ()):
            inner = self.builder.add_internal_node(bus_node)
            tie = (node, inner)
            self.builder.switches.append(Switch(switch.name, (tie,), switch.state("closed")))
            node = inner
        return node
