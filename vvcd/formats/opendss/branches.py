"""OpenDSS's lines, transformers, capacitors, reactors and sources, by their YPrim."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, field
from math import pi, radians, sin
from typing import Any

from vvcd.arrays import Complexes
from vvcd.formats.opendss.elements import (
    Conductor,
    conductors_of,
    each_element,
    number_of,
    open_conductors,
    siemens_of,
    text_of,
)
from vvcd.formats.refusals import RefusalError, Refusals
from vvcd.network.devices import DeviceKind
from vvcd.network.model import BranchKind

_CLASSES = ("vsource", "line", "reactor", "capacitor", "transformer", "autotrans")
_SWITCHABLE = ("line", "reactor", "transformer")  # kept when disabled, for a point to close
_WHOLE_MATRIX = 2  # the engine's option for building Y


@dataclass(frozen=True)
class Steps:
    kind: DeviceKind
    ends: tuple[int, int]
    initial: float
    siemens_at: Callable[[float], Complexes]


@dataclass
class Element:
    name: str
    in_service: bool
    opened: list[int]  # places among its conductors
    kind: BranchKind = BranchKind.LINE
    conductors: list[Conductor] = field(default_factory=list)
    terminals: list[int] = field(default_factory=list)  # of each conductor
    siemens: Complexes = field(init=False)  # with every conductor closed
    rating_a: float = 0.0
    earthed_buses: list[str] = field(default_factory=list)
    source_kv: list[complex] = field(default_factory=list)
    steps: Steps | None = None


def close_everything(dss: Any) -> dict[str, Element]:
    """Notes what is open or disabled, then closes it: only so does the engine give its YPrim."""
    elements = {}
    for kind in _CLASSES:
        for name in each_element(dss, kind, disabled_too=kind in _SWITCHABLE):
            element = elements[name] = Element(name, dss.CktElement.Enabled(), open_conductors(dss))
            if not element.in_service:
                dss.CktElement.Enabled(True)
            size = dss.CktElement.NumConductors()
            for place in element.opened:
                dss.CktElement.Close(place // size + 1, place % size + 1)
    rebuild(dss)
    return elements


def rebuild(dss: Any) -> None:
    dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)


def read_branches(dss: Any, elements: dict[str, Element], refusals: Refusals) -> None:
    for name, element in elements.items():
        dss.Circuit.SetActiveElement(name)
        element.conductors, element.siemens = conductors_of(dss), siemens_of(dss)
        size = dss.CktElement.NumConductors()
        element.terminals = [place // size + 1 for place in range(len(element.conductors))]
        with refusals.about(name):
            _describe(dss, element)


def _describe(dss: Any, element: Element) -> None:
    kind = element.name.partition(".")[0]
    if kind == "vsource":
        _describe_source(dss, element)
    elif kind in ("transformer", "autotrans"):
        element.kind, element.rating_a = BranchKind.TRANSFORMER, dss.CktElement.NormalAmps()
        (_describe_windings if kind == "transformer" else _describe_autotransformer)(dss, element)
    elif kind != "line" and dss.PDElements.IsShunt():
        element.kind = BranchKind.SHUNT
    else:
        element.rating_a = dss.CktElement.NormalAmps()
    if kind in ("line", "reactor"):
        element.earthed_buses = _earthed_neutrals(element)


def _describe_windings(dss: Any, element: Element) -> None:
    transformers, size = dss.Transformers, element.terminals.count(1)
    transformers.Name(element.name.partition(".")[2])
    for winding in range(element.terminals[-1]):
        transformers.Wdg(winding + 1)
        conductors, is_delta = element.conductors[winding * size :][:size], transformers.IsDelta()
        used = conductors[:3] if is_delta else conductors
        if any(number == 0 for _, number in used) or (not is_delta and transformers.Rneut() >= 0):
            element.earthed_buses.append(conductors[0][0])


def _describe_autotransformer(dss: Any, element: Element) -> None:
    """Its series winding ends at the second bus, though the engine lists it under the first."""
    size = element.terminals.count(1)
    for phase in range(size // 2):
        element.conductors[size // 2 + phase] = element.conductors[size + phase]
        element.terminals[size // 2 + phase] = 2
    if element.conductors[2 * size - 1][1] == 0:
        element.earthed_buses = [element.conductors[0][0], element.conductors[size][0]]


def _earthed_neutrals(element: Element) -> list[str]:
    """The buses where a conductor that isn't a phase runs to the ground."""
    size = element.terminals.count(1)
    pairs = list(zip(element.conductors[:size], element.conductors[size:], strict=False))
    both_ways = [*pairs, *(pair[::-1] for pair in pairs)]
    return [bus for (bus, number), (_, other) in both_ways if number > 3 and other == 0]


def _describe_source(dss: Any, element: Element) -> None:
    phases = dss.CktElement.NumPhases()
    if any(number for _, number in element.conductors[phases:]):
        raise RefusalError("a source whose bus2 is not the ground is not supported")
    if number_of(dss, "frequency") != dss.Solution.Frequency():
        raise RefusalError("its frequency is not the circuit's", "set DefaultBaseFrequency first")
    line_kv = number_of(dss, "basekv") * number_of(dss, "pu")
    phase_kv = line_kv / (2 * sin(pi / phases)) if phases > 1 else line_kv
    turn = {"p": -1, "n": 1, "z": 0}[text_of(dss, "sequence")[0]] * 2 * pi / phases
    angle = radians(number_of(dss, "angle"))
    element.kind, element.earthed_buses = BranchKind.SOURCE, [element.conductors[0][0]]
    element.source_kv = [cmath.rect(phase_kv, angle + k * turn) for k in range(phases)]
