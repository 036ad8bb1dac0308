"""From a MATPOWER case to a network, as `runpf` understands it by default."""

import cmath
from collections.abc import Callable, Mapping
from math import inf, isfinite, nan, radians, sqrt

import numpy as np

from vvcd.arrays import Floats
from vvcd.formats.matpower import columns
from vvcd.formats.matpower.parsing import Case
from vvcd.formats.refusals import Cautions, RefusalError, Refusals, check_node_count
from vvcd.network.builder import Branch, Injector, Leg, NetworkBuilder, Node
from vvcd.network.model import DEFAULT_BAND_PU, BranchKind, InjectorKind, Network, Source

_Row = dict[str, float]
_PQ, _PV, _REFERENCE, _ISOLATED = columns.BUS_TYPES.values()
_KILO_PER_MEGA = 1000.0
_ASSUMED_KV = 1.0  # of a bus with no base: per-unit results don't depend on it
_MAY_BE_INFINITE = ("QMAX", "QMIN", "PMAX", "PMIN", "MBASE", "RATE_A", "RATE_B", "RATE_C", "VMAX")


def convert_case(case: Case, file: str = "network") -> Network:
    check_node_count(file, len(case.bus))
    draft = _Draft(case, file)
    draft.for_each("bus", case.bus, columns.BUS, draft.add_bus)
    draft.refusals.raise_any()
    draft.for_each("gen", case.gen, columns.GEN, draft.add_generator)
    draft.for_each("branch", case.branch, columns.BRANCH, draft.add_branch)
    draft.for_each("dcline", case.dcline, columns.DCLINE, draft.note_dc_line)
    draft.refusals.raise_any()
    draft.builder.warnings += draft.cautions.lines()
    return draft.builder.build()


class _Draft:
    def __init__(self, case: Case, file: str) -> None:
        self.builder, self.refusals, self.cautions = (
            NetworkBuilder(file),
            Refusals(file),
            Cautions(),
        )
        self._case = case
        self._buses: list[_Row] = []  # by node
        self._nodes: dict[float, int] = {}  # by bus number
        self._source_nodes: set[int] = set()
        # Where generators at one bus disagree on its voltage, MATPOWER takes the last one's.
        gens = _rows(case.gen, columns.GEN) if case.gen.shape[1] >= len(columns.GEN) else []
        self._held_pu = {row["GEN_BUS"]: row["VG"] for row in gens if row["GEN_STATUS"] > 0}

    def for_each(
        self, table: str, cells: Floats, names: Mapping[str, int], add: Callable[[str, _Row], None]
    ) -> None:
        if len(cells) and cells.shape[1] < len(names):
            cause = f"the table has {cells.shape[1]} columns, and needs {len(names)}"
            self.refusals.add(table, cause)
            return
        for number, row in enumerate(_rows(cells, names), 1):
            name = f"bus.{row['BUS_I']:.0f}" if table == "bus" else f"{table}.{number}"
            with self.refusals.about(name):
                for column, value in row.items():
                    if not isfinite(value) and column not in _MAY_BE_INFINITE:
                        raise RefusalError(f"{column} is {value}", "give it a finite number")
                add(name, row)

    def add_bus(self, name: str, row: _Row) -> None:
        if row["BUS_I"] in self._nodes:
            raise RefusalError("two rows have this number", "renumber them")
        if row["BUS_TYPE"] not in columns.BUS_TYPES.values():
            raise RefusalError(f"its type is {row['BUS_TYPE']:g}", "it must be 1 to 4")
        low = row["VMIN"] if row["VMIN"] > 0 else DEFAULT_BAND_PU[0]
        high = row["VMAX"] if 0 < row["VMAX"] < inf else DEFAULT_BAND_PU[1]
        if low > high:
            raise RefusalError(f"VMIN, {low:g} pu, is above VMAX, {high:g} pu")
        if row["BASE_KV"] <= 0:
            self.cautions.add(name, f"BASE_KV is 0, so volts and amperes assume {_ASSUMED_KV:g} kV")
        base_kv = row["BASE_KV"] if row["BASE_KV"] > 0 else _ASSUMED_KV
        node = self.builder.add_node(Node(name, name, base_kv, min_pu=low, max_pu=high))
        self._nodes[row["BUS_I"]] = node
        self._buses.append(row)
        if len(self._case.bus_names) == len(self._case.bus):
            self.builder.labels[name] = self._case.bus_names[node].strip()
        self._add_demand(name.removeprefix("bus."), node, row)

    def add_generator(self, name: str, row: _Row) -> None:
        node = self._node(row["GEN_BUS"])
        bus_type = self._buses[node]["BUS_TYPE"]
        if row["GEN_STATUS"] <= 0 or bus_type == _ISOLATED:
            return
        held_pu = nan if bus_type == _PQ else self._held_pu[row["GEN_BUS"]]
        if held_pu <= 0:
            raise RefusalError(f"VG is {held_pu:g}", "it must be above 0")
        if bus_type == _REFERENCE and node not in self._source_nodes:
            self._source_nodes.add(node)
            voltage_pu = cmath.rect(held_pu, radians(self._buses[node]["VA"]))
            self.builder.sources.append(Source(name, (node,), (voltage_pu,)))
            return
        produced_kva = complex(row["PG"], row["QG"]) * _KILO_PER_MEGA
        installed_mw = max(abs(row["PG"]), row["PMAX"] if isfinite(row["PMAX"]) else 0)
        legs = [Leg(node, -produced_kva, held_pu=held_pu)]
        self.builder.add_injector(
            Injector(name, InjectorKind.GENERATOR, legs, installed_kw=installed_mw * _KILO_PER_MEGA)
        )

    def add_branch(self, name: str, row: _Row) -> None:
        nodes = [self._node(row["F_BUS"]), self._node(row["T_BUS"])]
        in_service, impedance = row["BR_STATUS"] != 0, complex(row["BR_R"], row["BR_X"])
        is_isolated = any(self._buses[node]["BUS_TYPE"] == _ISOLATED for node in nodes)
        if is_isolated or (impedance == 0 and not in_service):
            return
        if impedance == 0:
            raise RefusalError("it has no impedance", "give it a small one, or merge its buses")
        series, own = 1 / impedance, 1 / impedance + 0.5j * row["BR_B"]
        turns = np.array([cmath.rect(row["TAP"] or 1, radians(row["SHIFT"])), 1])
        per_unit = np.array([[own, -series], [-series, own]]) / np.outer(turns.conj(), turns)
        admittance = per_unit * self._case.base_mva * _KILO_PER_MEGA

        bases_kv = [self.builder.nodes[node].base_kv for node in nodes]
        rated_kva = row["RATE_A"] * _KILO_PER_MEGA if row["RATE_A"] > 0 else inf
        ratings_a = [rated_kva / sqrt(3) / base_kv for base_kv in bases_kv]
        is_transformer = turns[0] != 1 or bases_kv[0] != bases_kv[1]
        kind = BranchKind.TRANSFORMER if is_transformer else BranchKind.LINE
        self.builder.add_branch(
            Branch(name, kind, nodes, (1, 2), admittance, ratings_a, in_service)
        )

    def note_dc_line(self, name: str, row: _Row) -> None:
        if row["BR_STATUS"]:
            self.cautions.add(name, "left out, as runpf leaves out DC lines by default")

    def _add_demand(self, number: str, node: int, row: _Row) -> None:
        if drawn_kva := complex(row["PD"], row["QD"]) * _KILO_PER_MEGA:
            legs = [Leg(node, drawn_kva)]
            self.builder.add_injector(Injector(f"load.{number}", InjectorKind.LOAD, legs))
        if shunt_kva := complex(row["GS"], row["BS"]) * _KILO_PER_MEGA:
            admittance = np.array([[shunt_kva]])
            self.builder.add_branch(
                Branch(f"shunt.{number}", BranchKind.SHUNT, [node], [1], admittance)
            )

    def _node(self, bus: float) -> int:
        if bus not in self._nodes:
            raise RefusalError(f"it is at bus {bus:g}, which is not in the bus table")
        return self._nodes[bus]


def _rows(cells: Floats, names: Mapping[str, int]) -> list[_Row]:
    return [dict(zip(names, values, strict=False)) for values in cells.tolist()]
