"""OpenDSS's loads, generators, PV systems and storage, as the solved engine has them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

import numpy as np

from vvcd.formats.opendss import laws
from vvcd.formats.opendss.elements import (
    Conductor,
    as_complex,
    conductors_of,
    each_element,
    is_set,
    number_of,
    open_conductors,
    text_of,
)
from vvcd.formats.refusals import Cautions, RefusalError, Refusals
from vvcd.network.laws import LawTable, VoltageLaw
from vvcd.network.model import InjectorKind

_VARIABLE_STATUS = 0
_AGREEMENT = 1e-5  # of an element's power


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
    legs: list[tuple[Conductor, Conductor]] = field(default_factory=list)
    leg_kv: float = 0.0


@dataclass(frozen=True)
class _Observation:
    element: Element
    across_pu: list[float]
    drawn_kva: complex


def read_injectors(dss: Any, refusals: Refusals, cautions: Cautions) -> list[Element]:
    observations = []
    for name in _connected(dss):
        with refusals.about(name):
            element = _READERS[name.partition(".")[0]](dss, name, cautions)
            observations.append(_connect(dss, element))
    if dss.Solution.Converged():
        _compare_with_engine(observations, refusals)
    return [observation.element for observation in observations]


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
    if model not in (1, 2, 4, 5, 7):
        cause = f"generator model {model} is not supported"
        raise RefusalError(cause, "use model=1, and vvcd will set its kvar")
    law = _plant_law(dss, model, is_current_limited=model == 7)
    kvar = number_of(dss, "kvar") if model in (4, 5) else generators.kvar()
    element = Element(
        name, InjectorKind.GENERATOR, -complex(generators.kW(), kvar), law, _shape(dss)
    )
    element.installed_kw = max(abs(number_of(dss, "kw")), abs(generators.kW()))
    low, high = sorted(number_of(dss, limit) for limit in ("minkvar", "maxkvar"))
    is_dispatched_off = number_of(dss, "dispvalue") > 0 and generators.kW() <= 0
    if model in (1, 7) and low < high and not is_dispatched_off:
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
    return Element(name, InjectorKind.GENERATOR, -produced_kva, law, _shape(dss), rated_kw)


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
    if phases == 3 and is_set(dss, "balanced"):
        raise RefusalError("balanced=yes is not supported", "take it out, to share power evenly")
    band_pu = (number_of(dss, "vminpu"), number_of(dss, "vmaxpu"))
    return laws.plant_law(model, band_pu, is_current_limited, phases == 1 and _is_delta(dss))


def _is_delta(dss: Any) -> bool:
    return text_of(dss, "conn") in ("delta", "ll")


def _shape(dss: Any) -> str:
    return text_of(dss, "daily") or text_of(dss, "yearly")


def _connect(dss: Any, element: Element) -> _Observation:
    """Gives the element its legs, and notes what the engine finds across and in them."""
    conductors, phases = conductors_of(dss), dss.CktElement.NumPhases()
    is_delta = _is_delta(dss)
    ends = [(k, (k + 1) % len(conductors) if is_delta else -1) for k in range(phases)]
    element.legs = [(conductors[start], conductors[end]) for start, end in ends]
    element.leg_kv = number_of(dss, "kv") / (sqrt(3) if phases in (2, 3) and not is_delta else 1)
    if not element.leg_kv > 0:
        raise RefusalError("its kV is not above 0")
    volts = as_complex(dss.CktElement.Voltages())
    across_pu = [abs(volts[start] - volts[end]) / 1000 / element.leg_kv for start, end in ends]
    return _Observation(element, across_pu, complex(as_complex(dss.CktElement.Powers()).sum()))


def _compare_with_engine(observations: list[_Observation], refusals: Refusals) -> None:
    """Catches any setting that changes an element's power, and that isn't read here."""
    elements = [observation.element for observation in observations]
    owner = np.repeat(np.arange(len(elements)), [len(element.legs) for element in elements])
    across_pu = np.array([u for observation in observations for u in observation.across_pu])
    numbers = {law: k for k, law in enumerate(dict.fromkeys(element.law for element in elements))}
    table = LawTable(list(numbers), np.array([numbers[elements[k].law] for k in owner], int))
    active, reactive = (np.bincount(owner, row) for row in table.factors(across_pu))
    for element, seen, p, q in zip(elements, observations, active, reactive, strict=True):
        nominal_kva = element.drawn_kva / len(element.legs)
        expected_kva = complex(nominal_kva.real * p, nominal_kva.imag * q)
        if abs(expected_kva - seen.drawn_kva) > _AGREEMENT * max(abs(element.drawn_kva), 1):
            cause = (
                f"it draws {seen.drawn_kva:.6g} kVA in OpenDSS but {expected_kva:.6g} as read, "
                "so one of its settings is not supported"
            )
            refusals.add(element.name, cause, "give it a plain kW, kvar and model")
