"""From a pandapower net to a network: buses and sources here, the rest in their own modules."""

import cmath
import json
from contextlib import suppress
from math import radians
from typing import Any

import numpy as np

from vvcd.formats.pandapower import injectors, lines, shunts, transformers
from vvcd.formats.pandapower.draft import Draft
from vvcd.formats.pandapower.loading import IGNORED_CONTROLLERS, UNTYPED_TAPS
from vvcd.formats.pandapower.rows import Row, rows_of
from vvcd.formats.pandapower.settling import settled_net
from vvcd.formats.refusals import Cautions, RefusalError, check_node_count
from vvcd.network.builder import Node
from vvcd.network.model import DEFAULT_BAND_PU, Network, Source

_READ = (
    *("bus", "ext_grid", "switch", "line", "impedance", "trafo", "trafo3w", "shunt", "gen"),
    *injectors.TABLES,
)
_UNSUPPORTED = ("b2b_vsc", "bi_vsc")  # pandapower no longer solves tables of these names
_UNSET_MAX_PU = 2.0  # what pandapower fills in where a bus has no limit


def convert_net(net: Any, file: str = "network") -> Network:
    check_node_count(file, len(net.bus))
    cautions = Cautions()
    draft = Draft(settled_net(net, file, cautions), file)
    _check_tables(draft)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        draft.for_each("bus", _add_bus)
        draft.refusals.raise_any()
        draft.for_each("ext_grid", _add_external_grid)
        draft.for_each("gen", _add_gen)
        draft.for_each("switch", lines.add_switch)
        draft.for_each("line", lines.add_line)
        draft.for_each("impedance", lines.add_impedance)
        draft.for_each("trafo", transformers.add_two_winding)
        draft.for_each("trafo3w", transformers.add_three_winding)
        draft.for_each("shunt", shunts.add_shunt)
        injectors.add_injectors(draft)
    draft.refusals.raise_any()
    lines.refuse_stray_switches(draft)
    draft.refusals.raise_any()
    draft.builder.warnings += cautions.lines() + _warnings(draft)
    return draft.builder.build()


def _check_tables(draft: Draft) -> None:
    net = draft.net
    for table in _READ:
        for index in net[table].index[net[table].index.duplicated()]:
            draft.refusals.add(f"{table}.{index}", "two rows have this index", "renumber them")
    for table in _UNSUPPORTED:
        for row in rows_of(net, table):
            if row.is_marked("in_service"):
                cause = f"{table} elements are not supported"
                draft.refusals.add(row.name, cause, "replace them with their P and Q as an sgen")


def _add_bus(draft: Draft, row: Row) -> None:
    low, high = row.optional("min_vm_pu"), row.optional("max_vm_pu")
    low = low if low > 0 else DEFAULT_BAND_PU[0]
    high = high if high < _UNSET_MAX_PU else DEFAULT_BAND_PU[1]
    if low > high:
        raise RefusalError(f"its lower voltage limit, {low:g} pu, is above its upper, {high:g} pu")
    node = Node(row.name, row.name, row.positive("vn_kv"), min_pu=low, max_pu=high)
    draft.bus_nodes[row.index] = draft.builder.add_node(node)
    if not row.in_service:
        draft.idle_nodes.add(draft.bus_nodes[row.index])
    if geo := row.text("geo"):
        with suppress(LookupError, TypeError, ValueError):  # only the map needs it
            x, y = map(float, json.loads(geo)["coordinates"][:2])
            if np.isfinite([x, y]).all():
                draft.builder.coordinates[row.name] = (x, y)


def _add_external_grid(draft: Draft, row: Row) -> None:
    if row.in_service:
        _add_source(draft, row, row.number("va_degree") if draft.options.has_angles else 0.0)


def _add_gen(draft: Draft, row: Row) -> None:
    if row.in_service and row.is_marked("slack"):
        _add_source(draft, row, 0.0)
    elif row.in_service:
        injectors.add_voltage_holder(draft, row)


def _add_source(draft: Draft, row: Row, angle_deg: float) -> None:
    node, voltage_pu = draft.node(row), cmath.rect(draft.held_voltage_pu(row), radians(angle_deg))
    if node not in draft.idle_nodes:
        draft.builder.sources.append(Source(row.name, (node,), (voltage_pu,)))


def _warnings(draft: Draft) -> list[str]:
    for name in draft.net.get(UNTYPED_TAPS, ()):
        text = "tap_changer_type is empty; read as a ratio tap, though pandapower 3 ignores it"
        draft.cautions.add(name, text)
    for name in draft.net.get(IGNORED_CONTROLLERS, ()):
        draft.cautions.add(name, "not run, as in a plain pandapower power flow")
    return draft.cautions.lines()
