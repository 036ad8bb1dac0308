"""pandapower's shunts, and the impedances of its ward equivalents."""

from collections.abc import Callable
from math import floor

import numpy as np

from vvcd.arrays import Complexes
from vvcd.formats.pandapower.characteristics import Characteristic
from vvcd.formats.pandapower.draft import KILO_PER_MEGA, Draft
from vvcd.formats.pandapower.lines import pi_section
from vvcd.formats.pandapower.rows import Row
from vvcd.formats.stepping import MAX_POSITIONS, add_stepped_device
from vvcd.network.builder import Branch
from vvcd.network.devices import DeviceKind
from vvcd.network.model import BranchKind


def add_shunt(draft: Draft, row: Row) -> None:
    node, step = draft.node(row), row.number("step")
    steps = floor(row.optional("max_step", 0))
    base_kv, drawn_mva_at = draft.base_kv(node), _drawn_mva(draft, row, steps)
    kva_per_mva = KILO_PER_MEGA * (base_kv / row.optional("vn_kv", base_kv)) ** 2

    def admittance_at(position: float) -> Complexes:
        return np.array([[drawn_mva_at(position).conjugate() * kva_per_mva]])

    branch = draft.builder.add_branch(
        Branch(row.name, BranchKind.SHUNT, [node], [1], admittance_at(step), None, row.in_service)
    )
    if not row.in_service or steps < 1 or drawn_mva_at(steps).imag == 0:
        return
    if 0 <= step <= steps:
        add_stepped_device(
            draft.builder, DeviceKind.CAPACITOR, branch, (0, steps), step, admittance_at
        )
    else:
        draft.cautions.add(row.name, "step is outside 0 to max_step, so it is left there")


def add_ward_impedance(draft: Draft, row: Row) -> None:
    admittance = np.array([[_ward_admittance(row)]])
    draft.builder.add_branch(Branch(row.name, BranchKind.SHUNT, [draft.node(row)], [1], admittance))


def add_extended_ward_impedance(draft: Draft, row: Row) -> int:
    """Gives the node behind it, whose voltage the ward holds."""
    node = draft.node(row)
    inner = draft.builder.add_internal_node(node)
    series = draft.base_kv(node) ** 2 * KILO_PER_MEGA / row.pair("r_ohm", "x_ohm")
    admittance = pi_section(series, _ward_admittance(row))
    draft.builder.add_branch(Branch(row.name, BranchKind.SHUNT, [node, inner], [1, 0], admittance))
    return inner


def _ward_admittance(row: Row) -> complex:
    return row.pair("pz_mw", "qz_mvar").conjugate() * KILO_PER_MEGA


def _drawn_mva(draft: Draft, row: Row, steps: int) -> Callable[[float], complex]:
    """At its rated voltage, by step."""
    if not row.is_marked("step_dependency_table"):
        per_step = row.pair("p_mw", "q_mvar")
        return lambda step: step * per_step
    table = Characteristic(draft.net, "shunt_characteristic_table", row, ("p_mw", "q_mvar"))
    table.require({row.number("step"), *range(min(steps, MAX_POSITIONS) + 1)} - {0})
    if 0 in table.steps:
        return lambda step: complex(*table.at(step))
    # Tables often start at step 1: with no step closed, the bank draws nothing.
    return lambda step: complex(*table.at(max(step, 1))) * min(step, 1)
