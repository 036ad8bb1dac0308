"""The file of corrections that `vvcd calibrate --write` proposes.

Each entry also records what the model had, so that one which no longer applies is refused.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from vvcd.config.document import Document, as_toml, dotted
from vvcd.config.validation import explain
from vvcd.control.site.points import Point, Quantity
from vvcd.control.site.policy import Table
from vvcd.network.corrections import (
    Corrections,
    Interval,
    TapCorrection,
    bank_kvar,
    bank_legs,
    loads_behind,
)
from vvcd.network.devices import DeviceKind, SteppedDevice
from vvcd.network.model import InjectorKind, Network
from vvcd.network.relays import step_pu
from vvcd.network.supply_tree import SupplyTree

_VOLTAGE_GAINS, _FLOW_GAINS = (0.9, 1.1), (0.2, 5.0)
_LEAST_FAULT_LEVEL = 3.0  # times the network's load
_SAME_SHARE = {"modelled_share": 0.1}
_INTRODUCTION = """\
# Corrections that `vvcd calibrate` proposed. They apply once site.toml names this file, as
#   corrections = {name}
# Delete any that you don't believe, and any whose cause you have mended. A factor is the true
# size over the model's. The other keys say what the model had, and are checked against it.
"""
_STALE = "delete this entry, or remove corrections from site.toml and run `vvcd calibrate` again"

Factor = Annotated[float, Field(ge=0, le=2)]


class _Cvr(Table):
    value: Factor
    low: Factor
    high: Factor


class _Entry(Table):
    model_name: str = ""


class _Tap(_Entry):
    modelled_step_percent: float
    step_factor: Annotated[float, Field(ge=0.4, le=2.5)] = 1
    offset_steps: Annotated[float, Field(ge=-4.5, le=4.5)] = 0


class _Bank(_Entry):
    modelled_kvar: float
    factors: list[Factor]


class _Source(_Entry):
    modelled_fault_level_mva: float
    impedance_factor: Annotated[float, Field(ge=0.1, le=1e6)]


class _Loads(_Entry):
    modelled_share: float
    factor: Annotated[float, Field(ge=0.2, le=5)]


class _Meter(Table):
    node_id: str
    scale: float
    gain: float


class _File(Table):
    cvr_factor: _Cvr | None = None
    taps: dict[str, _Tap] = Field(default_factory=dict)
    banks: dict[str, _Bank] = Field(default_factory=dict)
    sources: dict[str, _Source] = Field(default_factory=dict)
    loads: dict[str, _Loads] = Field(default_factory=dict)
    meters: dict[str, _Meter] = Field(default_factory=dict)


_ENTRIES: dict[str, type[Table]] = {
    "taps": _Tap,
    "banks": _Bank,
    "sources": _Source,
    "loads": _Loads,
    "meters": _Meter,
}


@dataclass(frozen=True, eq=False)
class Uncorrected:
    """What corrections are relative to."""

    network: Network
    points: Sequence[Point] | None  # None where the point list isn't read

    def facts(self, table: str, name: str) -> dict[str, Any] | None:
        """None if there is no such thing."""
        network, label = self.network, self.network.label_of(name)
        facts: dict[str, Any] = {"model_name": label}
        k = network.device_index.get(name)
        device = None if k is None else network.devices[k]
        if table == "meters":
            point = next((p for p in self.points or () if p.name == name and p.is_prompt), None)
            return {"node_id": point.node_id, "scale": point.scale} if point else None
        if isinstance(device, SteppedDevice) and table in ("taps", "banks"):
            if (device.kind is DeviceKind.TAP) != (table == "taps"):
                return None
            if table == "banks":
                return facts | {"modelled_kvar": bank_kvar(device)}
            return facts | {"modelled_step_percent": 100 * step_pu(network, device)}
        if name not in network.branches.index:
            return None
        if table == "sources" and any(each.name == name for each in network.sources):
            ports = network.branches.ports(network.branches.index[name], 1)
            level_kva = np.abs(network.branches.admittance.diagonal()[ports]).sum()
            return facts | {"modelled_fault_level_mva": float(level_kva) / 1000}
        is_load = network.injectors.kind[network.injectors.leg_injector] == InjectorKind.LOAD
        sizes_kva = np.abs(network.injectors.power_kva) * is_load
        behind_kva = sizes_kva @ loads_behind(SupplyTree(network), name) if table == "loads" else 0
        return (
            facts | {"modelled_share": float(behind_kva / sizes_kva.sum())} if behind_kva else None
        )

    def objection(self, table: str, name: str, entry: Table) -> str:
        """To an entry whose keys are each within their bounds."""
        if (facts := self.facts(table, name)) is None:
            return f"the site has no {name} among its {table}"
        for key, now in facts.items():
            then = getattr(entry, key)
            tolerance = _SAME_SHARE.get(key, 0.02 if key != "scale" else 1e-3)
            if then != now and (isinstance(now, str) or not isclose(then, now, rel_tol=tolerance)):
                return f"{name} has changed: {key} was {_written(then)}, and is {_written(now)}"
        if isinstance(entry, _Bank):
            bank = self.network.devices[self.network.device_index[name]]
            assert isinstance(bank, SteppedDevice)
            if len(entry.factors) != (legs := len(bank_legs(bank))):
                return f"{name} needs a factor for each of its {legs} phases"
        if isinstance(entry, _Source):
            least_mva = _LEAST_FAULT_LEVEL * self.network.size_kva / 1000
            if entry.modelled_fault_level_mva / entry.impedance_factor < least_mva:
                return f"{name} could not carry the load with that impedance"
        if isinstance(entry, _Meter):
            point = next(each for each in self.points or () if each.name == name)
            is_voltage = point.quantity is Quantity.VOLTAGE
            low, high = _VOLTAGE_GAINS if is_voltage else _FLOW_GAINS
            if not low <= (entry.gain if is_voltage else abs(entry.gain)) <= high:
                return f"the gain of {name} must be from {low:g} to {high:g}"
        return ""


def read_corrections(path: Path, uncorrected: Uncorrected) -> Corrections:
    document = Document.read(path)
    try:
        found = _File.model_validate(document.values)
    except ValidationError as failure:
        for error in failure.errors():
            keys = tuple(str(each) for each in error["loc"] if isinstance(each, str))
            schema = _File if len(keys) == 1 else _ENTRIES.get(keys[0], _Cvr)
            is_missing = error["type"] == "missing"
            words = (
                (f"{dotted(keys)} is missing", _STALE)
                if is_missing
                else explain(keys, error, schema)
            )
            document.error(keys, *words)
        document.findings.raise_errors()
    for table in _ENTRIES.keys() - ({"meters"} if uncorrected.points is None else set()):
        for name, entry in getattr(found, table).items():
            if objection := uncorrected.objection(table, name, entry):
                document.error((table, name), objection, _STALE)
    cvr = found.cvr_factor
    if cvr and not cvr.low <= cvr.value <= cvr.high:
        document.error(("cvr_factor",), "the CVR factor's value must lie from low to high")
    document.findings.raise_errors()
    return Corrections(
        {name: TapCorrection(e.step_factor, e.offset_steps) for name, e in found.taps.items()},
        {name: tuple(each.factors) for name, each in found.banks.items()},
        {name: each.impedance_factor for name, each in found.sources.items()},
        {name: each.factor for name, each in found.loads.items()},
        {name: each.gain for name, each in found.meters.items()},
        Interval(cvr.value, cvr.low, cvr.high) if cvr else None,
    )


def is_proposal(path: Path) -> bool:
    """Whether calibration wrote it."""
    try:
        with path.open("rb") as file:
            return file.read(40) == _INTRODUCTION.encode()[:40]
    except OSError:
        return False


def with_gains(points: Sequence[Point], corrections: Corrections) -> tuple[Point, ...]:
    gains = (corrections.meters.get(each.name, 1.0) for each in points)
    return tuple(
        replace(point, scale=point.scale / gain, offset=point.offset / gain)
        for point, gain in zip(points, gains, strict=True)
    )


def render_corrections(
    corrections: Corrections, uncorrected: Uncorrected, file_name: str
) -> tuple[str, list[str]]:
    """The text, and the names of what is left out for being beyond the bounds."""
    lines, left_out = [_INTRODUCTION.format(name=as_toml(file_name))], []
    if corrections.cvr_factor:
        lines += [
            "[cvr_factor]",
            *(f"{k} = {v:.2f}" for k, v in corrections.cvr_factor._asdict().items()),
            "",
        ]
    for table, name, values in _entries(corrections):
        values = {
            k: v for k, v in (uncorrected.facts(table, name) or {}).items() if v != ""
        } | values
        try:
            is_bounded = not uncorrected.objection(table, name, _ENTRIES[table](**values))
        except ValidationError:
            is_bounded = False
        if is_bounded:
            keys = (f"{key} = {_written(value)}" for key, value in values.items())
            lines += [f"[{dotted((table, name))}]", *keys, ""]
        else:
            left_out.append(name)
    return "\n".join(lines), left_out


def _entries(corrections: Corrections) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for name, tap in corrections.taps.items():
        yield "taps", name, tap._asdict()
    for name, factors in corrections.banks.items():
        yield "banks", name, {"factors": [max(round(each, 2), 0.0) for each in factors]}
    for table, key, factors_of in (
        ("sources", "impedance_factor", corrections.sources),
        ("loads", "factor", corrections.loads),
        ("meters", "gain", corrections.meters),
    ):
        yield from ((table, name, {key: factor}) for name, factor in factors_of.items())


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return as_toml(value if isinstance(value, str) else float(f"{value:.5g}"))
