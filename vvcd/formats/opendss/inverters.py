"""PVSystems' and Storages' priority, the kW that they could give, and their InvControls' curves."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from vvcd.errors import ConvergenceError
from vvcd.formats.opendss.elements import as_complex, each_element, is_set, number_of, text_of
from vvcd.formats.refusals import Cautions
from vvcd.network.devices import Generator, Priority
from vvcd.network.model import Network
from vvcd.network.volt_var import VoltVar
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Loading

FROZEN = "frozen where it settled; it doesn't answer later changes"
_MOST_OFF_SHARE = 0.1  # of the rated kVA: OpenDSS's default tolerance leaves less
_FULL_SHARE = 0.999
_REACH_PU = (0.5, 1.5)  # OpenDSS carries a curve's end segments on
# With any other value, an InvControl does more than follow a fixed curve at the plant's terminals.
_PLAIN = {
    "mode": ("voltvar",),
    "combimode": ("", "vv_vw"),
    "voltage_curvex_ref": ("rated",),
    "monvoltagecalc": ("avg",),
    "monbus": ("", "[]"),
    "hysteresis_offset": ("0",),
}


@dataclass(frozen=True)
class Inverter:
    priority: Priority | None
    available_kw: float | None  # of solar, where that is more than it gives
    curve: VoltVar | None = None


def read_inverters(dss: Any, cautions: Cautions) -> dict[str, Inverter]:
    """By plant, from the engine as it settled."""
    found = {}
    for kind in ("pvsystem", "storage"):
        for name in each_element(dss, kind):
            priority: Priority | None = "active" if is_set(dss, "wattpriority") else "reactive"
            available_kw = _available_kw(dss) if kind == "pvsystem" else None
            is_idle = kind == "storage" and text_of(dss, "state") == "idling"  # no kW to give up
            has_none = is_idle or is_set(dss, "pfpriority")
            found[name] = Inverter(None if has_none else priority, available_kw)
    for control in each_element(dss, "invcontrol"):
        if (points := _points(dss, control, cautions)) is None:
            continue
        is_of_available = text_of(dss, "refreactivepower").startswith("varav")
        for name in found.keys() & (re.findall(r"[^\s,\[\]]+", text_of(dss, "derlist")) or found):
            dss.Circuit.SetActiveElement(name)
            keys = ("kva", "kva") if is_of_available else ("kvarmax", "kvarmaxabs")
            curve = _scaled(points, *(abs(number_of(dss, key)) for key in keys))
            found[name] = replace(
                found[name], curve=replace(curve, is_of_available=is_of_available)
            )
    return found


def _available_kw(dss: Any) -> float | None:
    """Of the active PVSystem, if its inverter is full and so may have cut them."""
    element = dss.CktElement
    if abs(as_complex(element.Powers()).sum()) < _FULL_SHARE * number_of(dss, "kva"):
        return None
    variables = dict(zip(element.AllVariableNames(), element.AllVariableValues(), strict=True))
    most_kw = number_of(dss, "pmpp") * number_of(dss, "%pmpp") / 100
    return float(min(variables["kW_out_desired"], most_kw))


def _points(dss: Any, control: str, cautions: Cautions) -> list[tuple[float, float]] | None:
    settings = {key: text_of(dss, key) for key in _PLAIN}
    if settings["combimode"] == "vv_vw":
        settings["mode"] = "voltvar"
        cautions.add(control, "its volt-watt curve is not modelled")
    if odd := [key for key, plain in _PLAIN.items() if settings[key] not in plain]:
        cautions.add(control, f"{FROZEN}, since {odd[0]}={settings[odd[0]]} is not modelled")
        return None
    dss.XYCurves.Name(text_of(dss, "vvc_curve1"))
    voltages_pu = sorted({*_REACH_PU, *dss.XYCurves.XArray()})
    points = []
    for voltage_pu in voltages_pu:
        dss.XYCurves.X(voltage_pu)
        points.append((voltage_pu, dss.XYCurves.Y()))
    dss.Circuit.SetActiveElement(control)
    return points


def _scaled(points: list[tuple[float, float]], given_kvar: float, taken_kvar: float) -> VoltVar:
    """Each side has its own base, so the curve bends where it crosses zero."""
    crossings = [
        (v1 + (v2 - v1) * q1 / (q1 - q2), 0.0)
        for (v1, q1), (v2, q2) in pairwise(points)
        if q1 * q2 < 0 and given_kvar != taken_kvar
    ]
    scaled = [(v, q * (given_kvar if q > 0 else taken_kvar)) for v, q in points]
    return VoltVar.of(sorted(scaled + crossings), 1.0)


def with_inverters(network: Network, inverters: dict[str, Inverter]) -> Network:
    """`network` has each plant at the power that it settled at. That stays its solution."""
    devices, power_kva = list(network.devices), network.injectors.power_kva.copy()
    for k, device in enumerate(network.devices):
        if isinstance(device, Generator) and (inverter := inverters.get(device.name)):
            devices[k] = replace(device, priority=inverter.priority, curve=inverter.curve)
            if inverter.available_kw and inverter.priority == "reactive":
                legs = network.injectors.legs(device.injector)
                power_kva.real[legs] = -min(inverter.available_kw, device.rated_kva) / len(legs)
    described = replace(
        network, devices=tuple(devices), injectors=replace(network.injectors, power_kva=power_kva)
    )
    frozen = {name for name, each in inverters.items() if each.curve}
    for k, off_kvar in _off_their_curves_kvar(network, described).items():
        device = devices[k]
        assert isinstance(device, Generator)
        if abs(off_kvar) <= _MOST_OFF_SHARE * device.rated_kva:
            devices[k] = replace(device, initial=off_kvar)
            frozen.remove(device.name)
    cautions = Cautions()
    for name in sorted(frozen):
        cautions.add(name, f"{FROZEN}, since it is not where its InvControl's curve says")
    devices = [
        replace(each, curve=None) if isinstance(each, Generator) and each.name in frozen else each
        for each in devices
    ]
    warnings = (*network.warnings, *cautions.lines())
    return replace(described, devices=tuple(devices), warnings=warnings)


def _off_their_curves_kvar(settled: Network, described: Network) -> dict[int, float]:
    """By device: what OpenDSS's tolerance has left."""
    with suppress(ConvergenceError):
        if curves := Loading.of(described).curves:
            as_settled = Loading(settled.injectors.power_kva, np.ones(len(settled.sources)))
            flow = Circuit(described).solve(None, as_settled).on_curves(curves)
            return {k: float(flow.settings[k]) for k, _ in curves}
    return {}
