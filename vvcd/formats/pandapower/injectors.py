"""pandapower's loads and generators."""

import re
from functools import partial
from math import inf, sqrt

from vvcd.formats.pandapower import shunts
from vvcd.formats.pandapower.draft import KILO_PER_MEGA, Draft
from vvcd.formats.pandapower.rows import Row
from vvcd.formats.pandapower.zip_loads import laws_by_node, own_law
from vvcd.formats.refusals import RefusalError
from vvcd.network.builder import Injector, Leg
from vvcd.network.devices import Generator
from vvcd.network.laws import CONSTANT_POWER, VoltageLaw
from vvcd.network.model import InjectorKind

_LOADS = ("load", "motor", "asymmetric_load", "ward", "xward")
_PLANTS = ("sgen", "asymmetric_sgen", "storage")
TABLES = (*_LOADS, *_PLANTS)
_SOLAR = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt|lv_res", re.IGNORECASE)
_UNSET_MW = 1e9  # what pandapower's converters fill in for no limit
_CONNECTIONS = ("wye", "delta")  # what `type` holds where it doesn't hold a class


def add_injectors(draft: Draft) -> None:
    laws = laws_by_node(draft)
    for table in TABLES:
        draft.for_each(table, partial(_add_injector, laws=laws))


def add_voltage_holder(draft: Draft, row: Row) -> None:
    """A `gen`: it holds its voltage whatever reactive power that takes."""
    unscaled_kw = row.number("p_mw") * KILO_PER_MEGA
    power_kw = unscaled_kw * row.number("scaling")
    leg = Leg(draft.node(row), -power_kw, held_pu=draft.held_voltage_pu(row))
    installed_kw = _installed_kw(row, unscaled_kw)
    draft.builder.add_injector(Injector(row.name, _kind(row), [leg], _class(row), installed_kw))


def _add_injector(draft: Draft, row: Row, laws: dict[int, VoltageLaw]) -> None:
    if not row.in_service:
        return
    node, unscaled_kva = draft.node(row), _drawn_mva(row) * KILO_PER_MEGA
    scaling = 1.0 if row.table.endswith("ward") else row.number("scaling")
    legs = [Leg(node, unscaled_kva * scaling, law=laws.get(node, CONSTANT_POWER))]
    if laws and legs[0].law != own_law(row):
        text = "follows the mean voltage dependence of the loads at its bus, as in pandapower"
        draft.cautions.add(row.name, text)
    if row.table == "ward":
        shunts.add_ward_impedance(draft, row)
    if row.table == "xward":
        inner = shunts.add_extended_ward_impedance(draft, row)
        legs.append(Leg(inner, 0, held_pu=row.positive("vm_pu")))
    installed_kw = 0.0 if row.table in _LOADS else _installed_kw(row, unscaled_kva.real)
    index = draft.builder.add_injector(
        Injector(row.name, _kind(row), legs, _class(row), installed_kw)
    )
    if row.table in ("sgen", "storage") and row.is_marked("controllable"):
        _add_generator_device(draft, row, index, -legs[0].power_kva)


def _drawn_mva(row: Row) -> complex:
    """Before scaling."""
    if row.table == "motor":
        return _motor_mva(row)
    if row.table.endswith("ward"):
        return row.pair("ps_mw", "qs_mvar")
    phases = ("_a", "_b", "_c") if row.table.startswith("asymmetric") else ("",)
    power = sum(row.pair(f"p{phase}_mw", f"q{phase}_mvar") for phase in phases)
    return -power if row.table.endswith("sgen") else power


def _motor_mva(row: Row) -> complex:
    power_factor = row.positive("cos_phi")
    if power_factor > 1:
        raise RefusalError(f"cos_phi is {power_factor:g}", "it must be 1 at most")
    shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent") / 100
    drawn_mw = shaft_mw / row.positive("efficiency_percent") * 100
    return complex(drawn_mw, abs(drawn_mw) * sqrt(1 / power_factor**2 - 1))


def _installed_kw(row: Row, unscaled_kw: float) -> float:
    """A model saved at dusk has its plants' size only in their ratings."""
    ratings_mw = [row.optional(column, 0) for column in ("max_p_mw", "sn_mva")]
    rated_kw = min((mw for mw in ratings_mw if 0 < mw < _UNSET_MW), default=0) * KILO_PER_MEGA
    return max(abs(unscaled_kw) * max(row.number("scaling"), 1), rated_kw)


def _kind(row: Row) -> InjectorKind:
    if row.table in _LOADS:
        return InjectorKind.LOAD
    words = " ".join(row.text(column) for column in ("type", "profile", "name"))
    is_solar = row.table != "storage" and _SOLAR.search(words)
    return InjectorKind.SOLAR if is_solar else InjectorKind.GENERATOR


def _class(row: Row) -> str:
    name = (row.text("profile") or row.text("type")).lower()
    return "" if name in _CONNECTIONS else name


def _add_generator_device(draft: Draft, row: Row, injector: int, produced_kva: complex) -> None:
    low, high = (row.optional(f"{end}_q_mvar") * KILO_PER_MEGA for end in ("min", "max"))
    low, high = (-high, -low) if row.table == "storage" else (low, high)  # it counts as a load
    if not low < high:
        draft.cautions.add(row.name, "not controlled, for want of a range min_q_mvar to max_q_mvar")
        return
    if row.number("scaling") == 0:
        draft.cautions.add(row.name, "not controlled, because its scaling is 0")
        return
    if row.is_marked("reactive_capability_curve"):
        draft.cautions.add(row.name, "its capability curve is not read; its fixed Q limits apply")
    rated_kva = row.optional("sn_mva", 0) * KILO_PER_MEGA
    rated_kva = rated_kva if rated_kva > 0 else inf
    if rated_kva <= abs(produced_kva.real):
        draft.cautions.add(row.name, "at the model's output, sn_mva leaves no reactive power")
    initial, label = produced_kva.imag + 0.0, row.text("name")
    draft.builder.devices.append(
        Generator(row.name, injector, low, high, initial, rated_kva, label=label)
    )
