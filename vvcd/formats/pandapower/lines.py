"""pandapower's lines, impedances and switches."""

from math import hypot, inf, isclose, pi

import numpy as np

from vvcd.arrays import Complexes
from vvcd.formats.pandapower.draft import KILO_PER_MEGA, Draft
from vvcd.formats.pandapower.rows import Row
from vvcd.formats.refusals import RefusalError
from vvcd.network.builder import Branch
from vvcd.network.model import BranchKind, Switch

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def add_line(draft: Draft, row: Row) -> None:
    buses = [draft.node(row, "from_bus"), draft.node(row, "to_bus")]
    length_km, parallel = row.number("length_km"), row.positive("parallel")
    ohms = row.pair("r_ohm_per_km", "x_ohm_per_km") * length_km / parallel
    nodes = [draft.branch_end(row.name, bus) for bus in buses]
    if ohms == 0 and not row.in_service:
        return
    if ohms == 0:
        raise RefusalError("it has no impedance", "replace it with a switch between its buses")
    susceptance = 2 * pi * draft.net.f_hz * row.number("c_nf_per_km") * 1e-9
    siemens = complex(row.optional("g_us_per_km", 0) * 1e-6, susceptance) * length_km * parallel
    kva_per_siemens = draft.base_kv(buses[0]) ** 2 * KILO_PER_MEGA
    admittance = pi_section(kva_per_siemens / ohms, *[kva_per_siemens * siemens / 2] * 2)
    ratings_a = [rating(row, row.optional("max_i_ka") * 1000)] * 2
    draft.builder.add_branch(
        Branch(row.name, BranchKind.LINE, nodes, (1, 2), admittance, ratings_a, row.in_service)
    )


def add_impedance(draft: Draft, row: Row) -> None:
    nodes = [draft.node(row, "from_bus"), draft.node(row, "to_bus")]
    forward, backward = 1 / row.pair("rft_pu", "xft_pu"), 1 / row.pair("rtf_pu", "xtf_pu")
    start, end = (complex(row.optional(f"g{e}_pu", 0), row.optional(f"b{e}_pu", 0)) for e in "ft")
    per_unit = np.array([[forward + start, -forward], [-backward, backward + end]])
    admittance = per_unit * row.positive("sn_mva") * KILO_PER_MEGA
    if draft.idle_nodes.isdisjoint(nodes):
        draft.builder.add_branch(
            Branch(row.name, BranchKind.LINE, nodes, (1, 2), admittance, None, row.in_service)
        )


def add_switch(draft: Draft, row: Row) -> None:
    """One at a branch's end waits in the draft for that branch."""
    kind = row.text("et")
    if kind == "b":
        _add_coupler(draft, row)
    elif kind in _SWITCHED_TABLES:
        row.state("closed")
        branch = f"{_SWITCHED_TABLES[kind]}.{row.number('element'):.0f}"
        draft.end_switches.setdefault((branch, draft.node(row)), []).append(row)
    else:
        raise RefusalError(f"et is {kind!r}", "it must be b, l, t or t3")


def refuse_stray_switches(draft: Draft) -> None:
    for (branch, node), switches in draft.end_switches.items():
        for switch in switches:
            cause = f"there is no {branch} that ends at {draft.builder.nodes[node].name}"
            if switch.state("closed"):
                draft.cautions.add(switch.name, "closed, but not at an end of its branch; left out")
            else:
                draft.refusals.add(switch.name, cause, "correct its bus or element")


def pi_section(series: complex, at_start: complex = 0, at_end: complex = 0) -> Complexes:
    return np.array([[series + at_start, -series], [-series, series + at_end]])


def rating(row: Row, nameplate_a: float) -> float:
    """The current at which pandapower's loading reaches the element's limit."""
    share = row.optional("df", 1) * row.optional("max_loading_percent", 100) / 100
    limit_a = nameplate_a * row.optional("parallel", 1) * share
    return limit_a if limit_a > 0 else inf


def _add_coupler(draft: Draft, row: Row) -> None:
    start, end = draft.node(row), draft.node(row, "element")
    closed, ohms = row.state("closed"), row.optional("z_ohm", 0)
    if not draft.idle_nodes.isdisjoint((start, end)):
        draft.builder.switches.append(Switch(row.name, (), closed))
    elif ohms > 0:
        ratio = draft.options.switch_rx_ratio
        impedance = ohms * complex(ratio, 1) / hypot(ratio, 1)
        admittance = pi_section(draft.base_kv(start) ** 2 * KILO_PER_MEGA / impedance)
        draft.builder.add_branch(
            Branch(row.name, BranchKind.LINE, (start, end), (1, 2), admittance, None, closed)
        )
    elif closed and not isclose(draft.base_kv(start), draft.base_kv(end), rel_tol=1e-7):
        raise RefusalError("it joins buses of different vn_kv", "give them the same")
    else:
        draft.builder.switches.append(Switch(row.name, ((start, end),), closed))
        if closed:
            draft.couplers.append((start, end))
