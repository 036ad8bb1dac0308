"""pandapower's transformers. Each is a section in its own per unit, between ideal ratios.

With n the turns at each port (rated over base voltage, times the tap's ratio, and turned by
the phase shift), the admittance between ports i and j is y[i, j] / (conj(n[i])·n[j]).
"""

import cmath
from collections.abc import Callable, Sequence
from math import copysign, isfinite, radians, sqrt

import numpy as np

from vvcd.arrays import Complexes
from vvcd.formats.pandapower.draft import KILO_PER_MEGA, Draft
from vvcd.formats.pandapower.lines import pi_section, rating
from vvcd.formats.pandapower.rows import Row
from vvcd.formats.pandapower.taps import Tap, read_tap, short_circuit_voltages
from vvcd.formats.refusals import RefusalError
from vvcd.formats.stepping import add_stepped_device
from vvcd.network.builder import Branch
from vvcd.network.devices import DeviceKind
from vvcd.network.model import BranchKind

_TWO_SIDES, _THREE_SIDES = ("hv", "lv"), ("hv", "mv", "lv")
_ON_LOAD_ABOVE_KV = 1.0
_STAR = 3  # the star point's place, after the three windings


def add_two_winding(draft: Draft, row: Row) -> None:
    buses = [draft.node(row, f"{side}_bus") for side in _TWO_SIDES]
    rated_mva = row.positive("sn_mva")
    rated_kva = rated_mva * KILO_PER_MEGA * row.positive("parallel")
    voltages_at = short_circuit_voltages(draft, row, ("vk_percent", "vkr_percent"))
    magnetising = _magnetising_pu(row, rated_mva)
    tap = read_tap(draft, row, _TWO_SIDES)
    fixed = _rated_turns(draft, row, _TWO_SIDES, buses, ("", "shift_degree"))
    if second := read_tap(draft, row, _TWO_SIDES, "tap2"):
        fixed[_TWO_SIDES.index(second.side)] *= second.turns(second.position)
    shares = [row.optional(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")]
    is_connected = draft.idle_nodes.isdisjoint(buses)

    def admittance_at(position: float) -> Complexes:
        turns = fixed.copy()
        if tap:
            turns[_TWO_SIDES.index(tap.side)] *= tap.turns(position)
        section = _section(draft, _impedance_pu(*voltages_at(position)), magnetising, *shares)
        return _between_ratios(section * rated_kva * is_connected, turns)

    _add_transformer(draft, row, _TWO_SIDES, buses, [rated_mva] * 2, tap, admittance_at)


def add_three_winding(draft: Draft, row: Row) -> None:
    """Three sections that meet at a star point, which is then eliminated."""
    buses = [draft.node(row, f"{side}_bus") for side in _THREE_SIDES]
    rated_mva = [row.positive(f"sn_{side}_mva") for side in _THREE_SIDES]
    columns = [f"{part}_{side}_percent" for side in _THREE_SIDES for part in ("vk", "vkr")]
    voltages_at = short_circuit_voltages(draft, row, columns)
    tap = read_tap(draft, row, _THREE_SIDES)
    shifts = ("", "shift_mv_degree", "shift_lv_degree")
    fixed = _rated_turns(draft, row, _THREE_SIDES, buses, shifts)
    loss_side = row.text("loss_side") or draft.options.loss_side
    at_star = 0j
    if draft.options.loss_side == "star":
        at_star = _magnetising_pu(row, rated_mva[0]) * rated_mva[0] * KILO_PER_MEGA
    windings = [k for k, bus in enumerate(buses) if bus not in draft.idle_nodes]

    def admittance_at(position: float) -> Complexes:
        star, impedances = np.zeros((4, 4), complex), _star_pu(voltages_at(position), rated_mva)
        for k in windings:
            side, turns = _THREE_SIDES[k], np.array([fixed[k], 1])
            if tap and tap.side == side:
                ratio = tap.turns(position)
                turns *= [1, 1 / ratio] if tap.is_at_star_point else [ratio, 1]
            magnetising = _magnetising_pu(row, rated_mva[k]) if side == loss_side else 0
            section = _section(draft, impedances[k], magnetising) * rated_mva[k] * KILO_PER_MEGA
            star[np.ix_([k, _STAR], [k, _STAR])] += _between_ratios(section, turns)
        star[_STAR, _STAR] += at_star
        through_star = np.outer(star[:_STAR, _STAR], star[_STAR, :_STAR])
        return star[:_STAR, :_STAR] - through_star / (star[_STAR, _STAR] if windings else 1)

    _add_transformer(draft, row, _THREE_SIDES, buses, rated_mva, tap, admittance_at)


def _add_transformer(
    draft: Draft,
    row: Row,
    sides: Sequence[str],
    buses: Sequence[int],
    rated_mva: Sequence[float],
    tap: Tap | None,
    admittance_at: Callable[[float], Complexes],
) -> None:
    rated_kv = [row.positive(f"vn_{side}_kv") for side in sides]
    nameplate_a = np.divide(rated_mva, rated_kv) * KILO_PER_MEGA / sqrt(3)
    transformer = Branch(
        name=row.name,
        kind=BranchKind.TRANSFORMER,
        nodes=[draft.branch_end(row.name, bus) for bus in buses],
        terminals=range(1, len(sides) + 1),
        admittance=admittance_at(tap.position if tap else row.optional("tap_pos", 0)),
        ratings_a=[rating(row, current_a) for current_a in nameplate_a],
        in_service=row.in_service,
    )
    branch = draft.builder.add_branch(transformer)
    is_on_load = (
        rated_kv[1] > _ON_LOAD_ABOVE_KV or row.is_marked("oltc") or row.is_marked("autoTap")
    )
    if not (tap and is_on_load):
        return
    if not tap.ends:
        if not isfinite(row.optional("tap_min") + row.optional("tap_max")):
            draft.cautions.add(row.name, "not controlled, for want of a range tap_min to tap_max")
    elif tap.ends[0] <= tap.position <= tap.ends[1]:
        add_stepped_device(
            draft.builder, DeviceKind.TAP, branch, tap.ends, tap.position, admittance_at
        )
    else:
        draft.cautions.add(row.name, "tap_pos is outside tap_min to tap_max, so it is left there")


def _rated_turns(
    draft: Draft, row: Row, sides: Sequence[str], buses: Sequence[int], shifts: Sequence[str]
) -> Complexes:
    """`shifts` names the column of each side's lag behind the high side."""
    turns = []
    for side, bus, shift in zip(sides, buses, shifts, strict=True):
        lag_deg = row.optional(shift, 0) if draft.options.has_angles else 0
        ratio = row.positive(f"vn_{side}_kv") / draft.base_kv(bus)
        turns.append(cmath.rect(ratio, -radians(lag_deg)))
    return np.array(turns)


def _between_ratios(section: Complexes, turns: Complexes) -> Complexes:
    return section / np.outer(turns.conj(), turns)


def _impedance_pu(vk_percent: float, vkr_percent: float) -> complex:
    if vk_percent == 0 or abs(vkr_percent) > abs(vk_percent):
        cause = (
            f"its short-circuit voltage is {vk_percent:g}%, with a real part of {vkr_percent:g}%"
        )
        raise RefusalError(cause, "vk must not be 0, nor less than vkr")
    return complex(vkr_percent, copysign(sqrt(vk_percent**2 - vkr_percent**2), vk_percent)) / 100


def _magnetising_pu(row: Row, rated_mva: float) -> complex:
    conductance = row.number("pfe_kw") / KILO_PER_MEGA / rated_mva
    return complex(
        conductance, -sqrt(max((row.number("i0_percent") / 100) ** 2 - conductance**2, 0))
    )


def _section(
    draft: Draft,
    impedance: complex,
    magnetising: complex,
    resistance_share: float = 0.5,
    reactance_share: float = 0.5,
) -> Complexes:
    """The shares are the first port's, in the T model."""
    if not draft.options.has_t_model:
        return pi_section(1 / impedance, magnetising / 2, magnetising / 2)
    first = complex(impedance.real * resistance_share, impedance.imag * reactance_share)
    second = impedance - first
    series = 1 / (impedance + first * second * magnetising)
    return pi_section(series, series * second * magnetising, series * first * magnetising)


def _star_pu(voltages_percent: Sequence[float], rated_mva: Sequence[float]) -> list[complex]:
    """Each winding's impedance on its own rating, from those of hv-mv, mv-lv and lv-hv."""
    pairs = [
        _impedance_pu(*voltages_percent[2 * k : 2 * k + 2]) / min(rated_mva[k], rated_mva[k - 2])
        for k in range(3)
    ]
    return [(pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 * rated_mva[k] for k in range(3)]
