"""The legs of the engine's active load or generator: between which conductors, drawing what."""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from vvcd.formats.opendss.elements import (
    Conductor,
    as_complex,
    conductors_of,
    is_delta,
    number_of,
    require_settled,
)
from vvcd.formats.refusals import RefusalError

_NEGLIGIBLE = 1e-6  # of the largest current
_DEAD_VOLTS = 1e-3


class Leg(NamedTuple):
    start: Conductor
    end: Conductor
    kv: float
    drawn_kva: complex  # at that voltage
    settled_pu: float  # the engine's voltage across it


def rated_legs(dss: Any, drawn_kva: complex) -> list[Leg]:
    """They share the power evenly."""
    conductors, phases, in_delta = conductors_of(dss), dss.CktElement.NumPhases(), is_delta(dss)
    kv = number_of(dss, "kv") / (sqrt(3) if phases in (2, 3) and not in_delta else 1)
    if not kv > 0:
        raise RefusalError("its kV is not above 0")
    volts, legs = as_complex(dss.CktElement.Voltages()), []
    for start in range(phases):
        end = (start + 1) % len(conductors) if in_delta else -1
        settled_pu = abs(volts[start] - volts[end]) / 1000 / kv
        legs.append(Leg(conductors[start], conductors[end], kv, drawn_kva / phases, settled_pu))
    return legs


def settled_legs(dss: Any) -> list[Leg]:
    """They draw the engine's currents at its voltages, whatever the element. None if it is dead."""
    require_settled(dss)
    element, conductors = dss.CktElement, conductors_of(dss)
    volts, amperes = np.append(as_complex(element.Voltages()), 0), as_complex(element.Currents())
    size, phases = len(conductors), element.NumPhases()
    has_no_return = abs(amperes.sum()) < _NEGLIGIBLE * np.abs(amperes).max()
    if size == phases + 1 and element.NumTerminals() == 1:  # to its neutral
        paths = [(k, phases, amperes[k]) for k in range(phases)]
    elif size == phases == 3 and has_no_return:  # a delta, so that its bus needs no ground
        paths = [(k, (k + 1) % 3, (amperes[k] - amperes[(k + 1) % 3]) / 3) for k in range(3)]
    else:
        paths = [(k, size, amperes[k]) for k in range(size)]
    conductors.append((conductors[0][0], 0))
    legs = []
    for start, end, current_a in paths:
        if abs(across := volts[start] - volts[end]) > _DEAD_VOLTS:
            drawn_kva = complex(across * current_a.conjugate()) / 1000
            legs.append(Leg(conductors[start], conductors[end], abs(across) / 1000, drawn_kva, 1))
    return legs
