"""What differs between two exports of a model, in words."""

from collections.abc import Iterator, Mapping

import numpy as np

from vvcd.arrays import Floats, sums_by
from vvcd.network.corrections import bank_kvar
from vvcd.network.devices import Device, DeviceKind, Generator
from vvcd.network.model import BranchKind, InjectorKind, Network
from vvcd.network.relays import step_pu
from vvcd.wording import decimal

_NAMED = 5
_TOLERANCE = 1e-4


def changes_between(old: Network, new: Network) -> list[str]:
    return [
        *_of_elements(old, new),
        *_of_totals(old, new),
        *_of_values(old, new),
        *_of_devices(old, new),
    ]


def load_kw(network: Network) -> float:
    injectors = network.injectors
    is_load = injectors.kind[injectors.leg_injector] == InjectorKind.LOAD
    return float(injectors.power_kva.real[is_load].sum())


def _of_elements(old: Network, new: Network) -> Iterator[str]:
    def names(network: Network) -> dict[str, None]:
        switches = (each.name for each in network.switches)
        parts = (network.nodes.of_bus, network.branches.names, network.injectors.names, switches)
        return dict.fromkeys(name for part in parts for name in part)

    before, after = names(old), names(new)
    for what, ones, others in (("added", after, before), ("removed", before, after)):
        if found := [name for name in ones if name not in others]:
            yield f"elements {what}: {_some(found)}"


def _of_totals(old: Network, new: Network) -> Iterator[str]:
    totals_kw = {
        "load": (load_kw(old), load_kw(new)),
        "installed generation": (
            old.injectors.installed_kw.sum(),
            new.injectors.installed_kw.sum(),
        ),
    }
    for what, (before, after) in totals_kw.items():
        if not np.isclose(before, after, _TOLERANCE):
            share = f" ({after / before - 1:+.1%})" if before else ""
            yield f"{what}: from {before:,.0f} to {after:,.0f} kW{share}"


def _of_values(old: Network, new: Network) -> Iterator[str]:
    before, after = _values(old), _values(new)
    for what, values in after.items():
        shared = [name for name in values if name in before[what]]
        pairs = np.array([(before[what][name], values[name]) for name in shared]).reshape(-1, 2)
        if changed := np.flatnonzero(~np.isclose(pairs[:, 0], pairs[:, 1], _TOLERANCE)).tolist():
            yield f"{what} changed: {_some([shared[k] for k in changed])}"


def _values(network: Network) -> Mapping[str, Mapping[str, float]]:
    """By what they are, and by element."""
    branches, injectors = network.branches, network.injectors

    def by_branch(of_ports: Floats) -> dict[str, float]:
        sums = sums_by(branches.port_branch, of_ports, len(branches)).tolist()
        return dict(zip(branches.names, sums, strict=True))

    sizes = by_branch(np.abs(branches.admittance.diagonal()))
    drawn_kva = sums_by(injectors.leg_injector, np.abs(injectors.power_kva), len(injectors))
    is_shunt = dict(zip(branches.names, branches.kind == BranchKind.SHUNT, strict=True))
    powers = zip(injectors.names, drawn_kva.tolist(), injectors.kind, strict=True)
    fixed = {name: size for name, size in sizes.items() if name not in network.device_index}
    return {
        "loads": {name: kva for name, kva, kind in powers if kind == InjectorKind.LOAD},
        "ratings": by_branch(np.nan_to_num(branches.port_rating_a, posinf=0)),
        "impedances": {name: size for name, size in fixed.items() if not is_shunt[name]},
        "shunts": {name: size for name, size in fixed.items() if is_shunt[name]},
        "switching states": dict(zip(branches.names, branches.in_service * 1.0, strict=True))
        | {each.name: float(each.closed) for each in network.switches},
    }


def _of_devices(old: Network, new: Network) -> Iterator[str]:
    before, after = ({d.name: _described(n, d) for d in n.devices} for n in (old, new))
    for name in before | after:
        if before.get(name) != after.get(name):
            was, now = (each.get(name, "no device") for each in (before, after))
            yield f"{name}: was {was}, and is {now}"
    factors = [_law_slope(each) for each in (old, new)]
    if abs(factors[0] - factors[1]) > 0.01:
        yield f"the loads' CVR factor: from {factors[0]:.2f} to {factors[1]:.2f}"


def _described(network: Network, device: Device) -> str:
    if isinstance(device, Generator):
        return f"a generator of {decimal(device.low)} to {decimal(device.high)} kvar"
    if device.kind is DeviceKind.TAP:
        step = decimal(100 * step_pu(network, device), 2)
        return f"a tap of {device.low} to {device.high}, in steps of {step}%"
    steps = f"{device.span:g} step{'s' * (device.span > 1)}"
    return f"a bank of {decimal(bank_kvar(device), 3)} kvar in {steps}"


def _law_slope(network: Network) -> float:
    """At nominal voltage."""
    injectors = network.injectors
    curves = (law.active for law in injectors.laws)
    slopes = np.array([2 * c.impedance + c.current + c.power * c.exponent for c in curves])
    loads_kw = injectors.power_kva.real * (
        injectors.kind[injectors.leg_injector] == InjectorKind.LOAD
    )
    return float(slopes[injectors.leg_law] @ loads_kw / (loads_kw.sum() or 1))


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
