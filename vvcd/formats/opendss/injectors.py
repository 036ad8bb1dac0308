"""OpenDSS's loads, generators and whatever else injects current, as the solved engine has them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vvcd.arrays import Complexes
from vvcd.formats.opendss import laws
from vvcd.formats.opendss.elements import (
    as_complex,
    each_element,
    is_delta,
    is_set,
    number_of,
    open_conductors,
    require_settled,
    text_of,
)
from vvcd.formats.opendss.legs import Leg, rated_legs, settled_legs
from vvcd.formats.refusals import Cautions, RefusalError, Refusals
from vvcd.network.laws import CONSTANT_POWER, LawTable, VoltageLaw
from vvcd.network.model import InjectorKind
from vvcd.powerflow.legs import weighted

_WITHOUT_LAW = ("indmach012", "isource", "vccs")
_VARIABLE_STATUS = 0
_HOLDS_VOLTAGE = 3  # a generator's model
_AGREEMENT = 1e-5  # of an element's power
_HELD = "held at the power at which it settles in OpenDSS"


@dataclass
class Element:
    name: str
    kind: InjectorKind
    drawn_kva: complex  # by all its legs, at their rated voltage
    law: VoltageLaw
    load_class: str
    installed_kw: float = 0.0
    range_kvar: tuple[float, float] | None = None  # None if it isn't controlled
    rated_kva: float = 0.0
    legs: list[Leg] = field(default_factory=list)


def read_injectors(dss: Any, refusals: Refusals, cautions: Cautions) -> list[Element]:
    elements = []
    for name in _connected(dss):
        with refusals.about(name):
            elements.append(_with_law(dss, name, cautions))
    if elements and dss.Solution.Converged():
        for element, as_read_kva in zip(elements, _drawn_as_read_kva(elements), strict=True):
            _follow_engine(dss, element, as_read_kva, cautions)
    for kind in _WITHOUT_LAW:
        for name in each_element(dss, kind):
            with refusals.about(name):
                elements.append(_without_law(dss, name, cautions))
    return [element for element in elements if element.legs]


def _with_law(dss: Any, name: str, cautions: Cautions) -> Element:
    element = _READERS[name.partition(".")[0]](dss, name, cautions)
    element.legs = rated_legs(dss, element.drawn_kva)
    if element.kind is not InjectorKind.LOAD and _has_balanced_currents(dss):
        _hold(dss, element)
        cautions.add(name, "balanced=yes, so its phases keep the shares of kW that they settle at")
    return element


def _connected(dss: Any) -> Iterator[str]:
    for kind in _READERS:
        for name in each_element(dss, kind):
            if len(open_conductors(dss)) < dss.CktElement.NumPhases():
                yield name


def _load(dss: Any, name: str, cautions: Cautions) -> Element:
    loads, solution = dss.Loads, dss.Solution
    loads.Name(name.partition(".")[2])
    model, year = loads.Model(), solution.Year()
    factor = (1 + solution.PctGrowth() / 100) ** (year - 1) if year else 1.0
    factor *= solution.LoadMult() if loads.Status() == _VARIABLE_STATUS else 1.0
    kvar = loads.kvar() * (1.0 if model in laws.FIXED_KVAR_LOADS else factor)
    band_pu = (number_of(dss, "vlowpu"), loads.Vminpu(), loads.Vmaxpu())
    exponents, zipv = (loads.CVRwatts(), loads.CVRvars()), loads.ZipV() if model == 8 else ()
    law = laws.load_law(model, band_pu, exponents, [float(share) for share in zipv])
    load_class = (loads.Daily() or loads.Yearly()).lower()
    if not load_class and loads.Class() != 1:
        load_class = str(loads.Class())
    return Element(name, InjectorKind.LOAD, complex(loads.kW() * factor, kvar), law, load_class)


def _generator(dss: Any, name: str, cautions: Cautions) -> Element:
    generators = dss.Generators
    generators.Name(name.partition(".")[2])
    model = generators.Model()
    if model == _HOLDS_VOLTAGE:
        require_settled(dss)
        law = CONSTANT_POWER
        cautions.add(
            name, "it starts at the kvar that holds its voltage, and then holds it no more"
        )
    elif model in (1, 2, 4, 5, 7):
        law = _plant_law(dss, model, is_current_limited=model == 7)
    else:
        cause = f"generator model {model} is not supported"
        raise RefusalError(cause, "use model=1, and vvcd will set its kvar")
    kvar = number_of(dss, "kvar") if model in (4, 5) else generators.kvar()
    element = Element(
        name, InjectorKind.GENERATOR, -complex(generators.kW(), kvar), law, _shape(dss)
    )
    element.installed_kw = max(abs(number_of(dss, "kw")), abs(generators.kW()))
    low, high = sorted(number_of(dss, limit) for limit in ("minkvar", "maxkvar"))
    is_dispatched_off = number_of(dss, "dispvalue") > 0 and generators.kW() <= 0
    if model in (1, _HOLDS_VOLTAGE, 7) and low < high and not is_dispatched_off:
        element.range_kvar, element.rated_kva = (low, high), generators.kVARated()
    return element


def _pv_system(dss: Any, name: str, cautions: Cautions) -> Element:
    systems = dss.PVsystems
    systems.Name(name.partition(".")[2])
    produced_kva, rated_kva = complex(systems.kW(), systems.kvar()), systems.kVARated()
    law = _inverter_law(dss, name, cautions)
    element = Element(name, InjectorKind.SOLAR, -produced_kva, law, _shape(dss))
    element.installed_kw = max(min(systems.Pmpp(), rated_kva), produced_kva.real)
    low, high = -abs(number_of(dss, "kvarmaxabs")), abs(number_of(dss, "kvarmax"))
    needed_percent = max(number_of(dss, "%pminnovars"), number_of(dss, "%pminkvarmax"))
    is_off = produced_kva.real == 0 and is_set(dss, "varfollowinverter")
    if is_off or produced_kva.real < needed_percent / 100 * systems.Pmpp():
        cautions.add(name, "not controlled, because at this output its inverter withholds kvar")
    elif low < high and number_of(dss, "model") == 1:
        element.range_kvar, element.rated_kva = (low, high), rated_kva
    return element


def _storage(dss: Any, name: str, cautions: Cautions) -> Element:
    produced_kva = complex(number_of(dss, "kw"), number_of(dss, "kvar"))
    law, rated_kw = _inverter_law(dss, name, cautions), number_of(dss, "kwrated")
    element = Element(name, InjectorKind.GENERATOR, -produced_kva, law, _shape(dss), rated_kw)
    low, high = -abs(number_of(dss, "kvarmaxabs")), abs(number_of(dss, "kvarmax"))
    withholds = is_set(dss, "varfollowinverter") or number_of(dss, "%pminkvarmax") > 0
    is_plain = number_of(dss, "model") == 1 and not _has_balanced_currents(dss)
    if low < high and is_plain and not withholds:
        element.range_kvar, element.rated_kva = (low, high), number_of(dss, "kva")
    return element


def _without_law(dss: Any, name: str, cautions: Cautions) -> Element:
    legs = settled_legs(dss)
    drawn_kva = sum((leg.drawn_kva for leg in legs), 0j)
    kind = InjectorKind.GENERATOR if drawn_kva.real < 0 else InjectorKind.LOAD
    cautions.add(name, _HELD)
    return Element(name, kind, drawn_kva, CONSTANT_POWER, "", max(-drawn_kva.real, 0), legs=legs)


_READERS = {"load": _load, "generator": _generator, "pvsystem": _pv_system, "storage": _storage}


def _inverter_law(dss: Any, name: str, cautions: Cautions) -> VoltageLaw:
    model, is_limited = round(number_of(dss, "model")), is_set(dss, "limitcurrent")
    if model not in (1, 2):
        raise RefusalError(f"inverter model {model} is not supported", "use model=1")
    if is_limited:
        cautions.add(name, "its current limit is taken to act below vminpu, and only there")
    return _plant_law(dss, model, is_limited)


def _plant_law(dss: Any, model: int, is_current_limited: bool) -> VoltageLaw:
    phases = dss.CktElement.NumPhases()
    band_pu = (number_of(dss, "vminpu"), number_of(dss, "vmaxpu"))
    return laws.plant_law(model, band_pu, is_current_limited, phases == 1 and is_delta(dss))


def _has_balanced_currents(dss: Any) -> bool:
    return dss.CktElement.NumPhases() == 3 and is_set(dss, "balanced")


def _shape(dss: Any) -> str:
    return text_of(dss, "daily") or text_of(dss, "yearly")


def _hold(dss: Any, element: Element) -> None:
    element.legs, element.law = settled_legs(dss), CONSTANT_POWER
    element.drawn_kva = sum((leg.drawn_kva for leg in element.legs), 0j)


def _drawn_as_read_kva(elements: list[Element]) -> Complexes:
    """By element, at the engine's voltages."""
    owner = np.repeat(np.arange(len(elements)), [len(element.legs) for element in elements])
    legs = [leg for element in elements for leg in element.legs]
    settled_pu = np.array([leg.settled_pu for leg in legs])
    nominal_kva = np.array([leg.drawn_kva for leg in legs], complex)
    numbers = {law: k for k, law in enumerate(dict.fromkeys(element.law for element in elements))}
    table = LawTable(list(numbers), np.array([numbers[elements[k].law] for k in owner], int))
    drawn_kva = np.zeros(len(elements), complex)
    np.add.at(drawn_kva, owner, weighted(nominal_kva, table.factors(settled_pu)))
    return drawn_kva


def _follow_engine(dss: Any, element: Element, as_read_kva: complex, cautions: Cautions) -> None:
    """Catches any setting that changes an element's power, and that isn't read here."""
    dss.Circuit.SetActiveElement(element.name)
    settled_kva = complex(as_complex(dss.CktElement.Powers()).sum())
    if abs(as_read_kva - settled_kva) <= _AGREEMENT * max(abs(element.drawn_kva), 1):
        return
    if element.name.startswith("load.") and text_of(dss, "growth"):
        kw = element.drawn_kva.real * settled_kva.real / (as_read_kva.real or 1)
        kvar = element.drawn_kva.imag * settled_kva.imag / (as_read_kva.imag or 1)
        element.drawn_kva = complex(kw, kvar)
        element.legs = rated_legs(dss, element.drawn_kva)
        return
    _hold(dss, element)
    element.range_kvar = None
    cautions.add(element.name, f"{_HELD}, since one of its settings is not supported")
