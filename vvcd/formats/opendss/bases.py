"""Voltage bases: the model's own, but from the ratings where they are missing or wrong."""

from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import replace
from math import isclose, log, sqrt
from typing import Any

from vvcd.formats.opendss.branches import Element
from vvcd.formats.opendss.buses import Bus, read_buses, voltage_levels
from vvcd.formats.opendss.elements import PHASES
from vvcd.formats.refusals import Cautions
from vvcd.network.model import BranchKind

_WRONG_RATIO = 1.12  # of a base and a rating: more than a regulator's range makes up for
_ONE_TO_ONE = 0.01  # a regulator's windings are rated alike, within this share


def with_bases(
    dss: Any, solved: dict[str, Bus], branches: Collection[Element], cautions: Cautions
) -> dict[str, Bus]:
    """Every bus, with a base. The engine must be all closed."""
    if any(bus.base_kv for bus in solved.values()):
        buses = _completed(dss, solved, cautions)
        rated_kv = _rated_bases_kv(list(buses), branches)
        return buses | _corrected(buses, rated_kv, cautions)
    text = "the script sets none, so they follow from the source and the transformers"
    cautions.add("voltage bases", f"{text}; check that the script isn't cut short")
    buses = read_buses(dss) | {name: bus for name, bus in solved.items() if bus.is_live}
    rated_kv = _rated_bases_kv(list(buses), branches)
    unfed_kv = max(rated_kv.values(), default=1.0)
    return {name: replace(bus, base_kv=rated_kv.get(name, unfed_kv)) for name, bus in buses.items()}


def _completed(dss: Any, solved: dict[str, Bus], cautions: Cautions) -> dict[str, Bus]:
    """Bases for buses that had none, or were dead and so got any."""
    known = {name: bus for name, bus in solved.items() if bus.base_kv and bus.is_live}
    if len(known) == dss.Circuit.NumBuses():
        return known
    in_use = {round(bus.base_kv * sqrt(3), 9) for bus in known.values()}
    dss.Settings.VoltageBases(sorted({*dss.Settings.VoltageBases(), *in_use} - {0}))
    dss.Text.Command("calcvoltagebases")
    for name, bus in solved.items():
        if bus.is_live and not bus.base_kv:
            cautions.add(
                f"bus.{name}", "has no voltage base, so it gets the nearest of the model's"
            )
    return read_buses(dss) | known


def _rated_bases_kv(names: list[str], branches: Collection[Element]) -> dict[str, float]:
    """The rating of the source or winding that feeds each bus. A regulator passes its own on."""
    level = voltage_levels(names, branches)
    onward: dict[int, list[tuple[float, int, float]]] = defaultdict(list)
    for branch in branches:
        for bus, kv in branch.rated_kv:
            onward[level[bus]] += [(kv, level[other], to_kv) for other, to_kv in branch.rated_kv]
    sources = [each for each in branches if each.kind is BranchKind.SOURCE]
    base_kv = {level[bus]: kv for source in reversed(sources) for bus, kv in source.rated_kv}
    waiting = deque(base_kv)
    while waiting:
        start = waiting.popleft()
        for from_kv, end, to_kv in onward[start]:
            if end not in base_kv:
                is_regulator = isclose(from_kv, to_kv, rel_tol=_ONE_TO_ONE)
                base_kv[end] = base_kv[start] if is_regulator else to_kv
                waiting.append(end)
    return {name: base_kv[level[name]] for name in names if level[name] in base_kv}


def _corrected(
    buses: dict[str, Bus], rated_kv: dict[str, float], cautions: Cautions
) -> dict[str, Bus]:
    corrected = {}
    for name, kv in rated_kv.items():
        if _has_wrong_base(buses[name], kv):
            corrected[name] = replace(buses[name], base_kv=kv)
            text = (
                f"wrong voltage base: {buses[name].base_kv:.3g} kV to neutral, but its supply is "
                f"rated {kv:.3g} kV, which is used; list {kv * sqrt(3):.3g} in VoltageBases"
            )
            cautions.add(f"bus.{name}", text)
    return corrected


def _has_wrong_base(bus: Bus, rated_kv: float) -> bool:
    """Only if its voltages side with the rating: a winding may be used off its rated voltage."""
    if not bus.base_kv or abs(log(rated_kv / bus.base_kv)) < log(_WRONG_RATIO):
        return False
    sizes_kv = [abs(kv) for phase, kv in bus.voltages_kv.items() if phase in PHASES]
    live_kv = [kv for kv in sizes_kv if kv > min(rated_kv, bus.base_kv) / 2]
    return bool(live_kv) and all(
        abs(log(kv / rated_kv)) < abs(log(kv / bus.base_kv)) for kv in live_kv
    )
