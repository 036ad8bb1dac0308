"""A pandapower tap changer: the complex turns ratio of its winding, by position."""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import asin, ceil, floor, isfinite, radians

from vvcd.formats.pandapower.characteristics import Characteristic
from vvcd.formats.pandapower.curves import Curve
from vvcd.formats.pandapower.draft import Draft
from vvcd.formats.pandapower.rows import Row
from vvcd.formats.refusals import RefusalError
from vvcd.formats.stepping import MAX_POSITIONS

_TABLE = "trafo_characteristic_table"


@dataclass(frozen=True)
class Tap:
    side: str
    position: float
    turns: Callable[[float], complex]
    ends: tuple[int, int] | None  # None if it has no range, or doesn't change the ratio
    is_at_star_point: bool = False


def read_tap(draft: Draft, row: Row, sides: Sequence[str], prefix: str = "tap") -> Tap | None:
    """None where pandapower gives the tap no effect."""
    side, neutral = row.text(f"{prefix}_side"), row.optional(f"{prefix}_neutral")
    if side not in sides:
        _note_idle_tap(draft, row, prefix, "side")
        return None
    position, is_at_star = (
        row.optional(f"{prefix}_pos", neutral),
        row.is_marked("tap_at_star_point"),
    )
    if prefix == "tap" and row.is_marked("tap_dependency_table"):
        return Tap(side, position, _tabular_turns(draft, row), _ends(row), is_at_star)

    kind = row.text(f"{prefix}_changer_type") or ("Ratio" if prefix == "tap" else "")
    step = row.optional(f"{prefix}_step_percent", 0) / 100
    angle = radians(row.optional(f"{prefix}_step_degree", 0))
    if not isfinite(neutral) or kind in ("", "Tabular") or step == angle == 0:
        lacking = "neutral" if not isfinite(neutral) else "step_percent"
        if kind in ("", "Tabular"):
            lacking = "dependency_table" if kind else "changer_type"
        _note_idle_tap(draft, row, prefix, lacking)
        return None
    if kind == "Ideal":
        return Tap(side, position, _shifter_turns(neutral, step, angle, is_at_star), None)
    if kind not in ("Ratio", "Symmetrical"):
        draft.cautions.add(row.name, f"pandapower gives a tap of the type {kind!r} no effect")
        return None
    if is_at_star and not isfinite(row.optional("tap_step_degree")):
        text = "pandapower gives a tap at the star point no effect until tap_step_degree is set"
        draft.cautions.add(row.name, text)
        return None
    per_step = cmath.rect(step, angle)
    ends = _ends(row) if step else None
    return Tap(side, position, lambda p: 1 + (p - neutral) * per_step, ends, is_at_star)


def short_circuit_voltages(
    draft: Draft, row: Row, columns: Sequence[str]
) -> Callable[[float], list[float]]:
    """These columns by tap position: from the transformer's table, or else its own row."""
    if row.is_marked("tap_dependent_impedance") and "tap_dependency_table" not in row.cells:
        curves = [_spline(draft, row, column) for column in columns]
        return lambda position: [float(curve(position)) for curve in curves]
    if row.is_marked("tap_dependency_table"):
        return _characteristic(draft, row, columns).at
    values = [row.number(column) for column in columns]
    return lambda position: values


def _spline(draft: Draft, row: Row, column: str) -> Curve:
    """From version 2's table of characteristics. A column that names none keeps its value."""
    index, table = row.optional(f"{column}_characteristic"), draft.net.get("characteristic")
    if not isfinite(index):
        value = row.number(column)
        return lambda position: value
    curve = None if table is None else table["object"].get(int(index))
    if not callable(curve):
        cause = f"its {column} follows characteristic {index:.0f}, which is missing or is no curve"
        raise RefusalError(cause, f"put the values in {_TABLE}")
    return curve


def _note_idle_tap(draft: Draft, row: Row, prefix: str, lacking: str) -> None:
    """Only where the other columns show that a tap was meant."""
    if any(row.optional(f"{prefix}_{column}", 0) for column in ("min", "max", "step_percent")):
        text = (
            f"its tap has no effect, as in pandapower, and isn't controlled: set {prefix}_{lacking}"
        )
        draft.cautions.add(row.name, text)


def _ends(row: Row) -> tuple[int, int] | None:
    low, high = row.optional("tap_min"), row.optional("tap_max")
    if not isfinite(low + high):
        return None
    low, high = ceil(min(low, high)), floor(max(low, high))
    return (low, high) if low < high else None


def _characteristic(draft: Draft, row: Row, columns: Sequence[str]) -> Characteristic:
    low, high = _ends(row) or (0, -1)
    table = Characteristic(draft.net, _TABLE, row, columns)
    table.require({row.number("tap_pos"), *range(low, min(high, low + MAX_POSITIONS) + 1)})
    return table


def _tabular_turns(draft: Draft, row: Row) -> Callable[[float], complex]:
    table = _characteristic(draft, row, ("voltage_ratio", "angle_deg"))

    def turns(position: float) -> complex:
        ratio, angle_deg = table.at(position)
        return cmath.rect(ratio, radians(angle_deg))

    return turns


def _shifter_turns(
    neutral: float, step: float, angle: float, is_at_star: bool
) -> Callable[[float], complex]:
    if step and angle:
        raise RefusalError("its ideal phase shifter has steps in both percent and degrees")
    if is_at_star:
        raise RefusalError("an ideal phase shifter at the star point is not supported")

    def turns(position: float) -> complex:
        steps = position - neutral
        return cmath.rect(1, steps * angle if angle else 2 * asin(steps * step / 2))

    return turns
