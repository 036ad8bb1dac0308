"""What a site adds to its model. Each function gives a new network and leaves the old one be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt

import numpy as np
from scipy import sparse

from vvcd.arrays import Bools, Complexes, Ints
from vvcd.network.builder import Branch, Injector, Leg, pack_branches, pack_injectors
from vvcd.network.devices import Device, DeviceKind, Generator, SteppedDevice, tabulate
from vvcd.network.laws import Curve, VoltageLaw
from vvcd.network.model import GROUND, Branches, BranchKind, InjectorKind, Injectors, Network


def with_voltage_limits(
    network: Network, min_pu: float | None, max_pu: float | None, chosen: Bools | bool = True
) -> Network:
    """At the chosen nodes. None keeps what they have, and those that aren't monitored stay so."""
    nodes = network.nodes
    chosen = chosen & np.isfinite(nodes.min_pu)
    low = nodes.min_pu if min_pu is None else np.where(chosen, min_pu, nodes.min_pu)
    high = nodes.max_pu if max_pu is None else np.where(chosen, max_pu, nodes.max_pu)
    return replace(network, nodes=replace(nodes, min_pu=low, max_pu=high))


def with_nodes_left_out(network: Network, chosen: Bools) -> Network:
    low, high = np.where(chosen, np.nan, [network.nodes.min_pu, network.nodes.max_pu])
    return replace(network, nodes=replace(network.nodes, min_pu=low, max_pu=high))


def with_ratings_enforced(network: Network, enforced: bool | None) -> Network:
    return network if enforced is None else replace(network, enforce_ratings=enforced)


def with_load_exponents(network: Network, active: float | None, reactive: float | None) -> Network:
    """None keeps the model's law. A law's band stays: outside it a load is an impedance."""
    if active is None and reactive is None:
        return network
    injectors = network.injectors
    load_laws = [
        replace(
            law,
            active=law.active if active is None else _exponential(law, active),
            reactive=law.reactive if reactive is None else _exponential(law, reactive),
        )
        for law in injectors.laws
    ]
    is_load = injectors.kind[injectors.leg_injector] == InjectorKind.LOAD
    leg_law = injectors.leg_law + len(injectors.laws) * is_load
    laws = (*injectors.laws, *load_laws)
    return replace(network, injectors=replace(injectors, leg_law=leg_law, laws=laws))


def with_power_factor_limits(network: Network, least: Mapping[str, float]) -> Network:
    """By generator; a stricter limit in the model stays."""
    devices = [
        replace(device, min_power_factor=max(device.min_power_factor, least[device.name]))
        if isinstance(device, Generator) and device.name in least
        else device
        for device in network.devices
    ]
    return replace(network, devices=tuple(devices))


def with_tap(
    network: Network, name: str, terminal: int, step: float, low: int, high: int, initial: int
) -> Network:
    """An ideal ratio of 1 + position·step at one terminal of the branch of this name."""
    branches, branch = network.branches, network.branches.index[name]
    ports = branches.ports(branch)
    neutral = branches.admittance[ports][:, ports].toarray()
    is_tapped = branches.port_terminal[ports] == terminal

    def admittance_at(position: float) -> Complexes:
        turns = np.where(is_tapped, 1 + position * step, 1)
        return neutral / np.outer(turns, turns)

    factors = np.ones(len(branches.port_node))
    factors[ports[is_tapped]] = 1 / (1 + initial * step)
    scaling = sparse.diags_array(factors)
    kind = branches.kind.copy()
    kind[branch] = BranchKind.TRANSFORMER
    branches = replace(
        branches, kind=kind, admittance=(scaling @ branches.admittance @ scaling).tocsr()
    )
    tables, label = tabulate(admittance_at, low, high), network.labels.get(name, "")
    tap = SteppedDevice(name, DeviceKind.TAP, branch, low, high, initial, *tables, label)
    return _with_device(replace(network, branches=branches), tap)


def with_capacitor(
    network: Network, name: str, nodes: Sequence[int], step_kvar: float, steps: int, initial: int
) -> Network:
    """A new bank of equal steps."""
    legs = _legs(network, nodes)
    step: Complexes = np.zeros((len(nodes), len(nodes)), complex)
    for start, end, nominal_pu in legs:
        across = np.equal(nodes, start).astype(float) - np.equal(nodes, end)
        step += 1j * step_kvar / len(legs) / nominal_pu**2 * np.outer(across, across)
    bank = Branch(name, BranchKind.SHUNT, nodes, [1] * len(nodes), initial * step)
    tables = tabulate(lambda position: step * complex(position), 0, steps)
    branch = len(network.branches)
    device = SteppedDevice(name, DeviceKind.CAPACITOR, branch, 0, steps, initial, *tables)
    branches = _joined_branches(network.branches, pack_branches([bank]))
    return _with_device(replace(network, branches=branches), device)


def with_plant(network: Network, name: str, nodes: Sequence[int], active_kw: float) -> Network:
    """A new generator at unity power factor."""
    ends = _legs(network, nodes)
    legs = [Leg(start, -active_kw / len(ends), end, nominal_pu) for start, end, nominal_pu in ends]
    plant = Injector(name, InjectorKind.GENERATOR, legs, installed_kw=active_kw)
    return replace(network, injectors=_joined_injectors(network.injectors, pack_injectors([plant])))


def with_generator_control(
    network: Network,
    name: str,
    low_kvar: float,
    high_kvar: float,
    initial_kvar: float | None = None,
    rated_kva: float | None = None,
) -> Network:
    """Makes a generator's kvar a setting. If it held a voltage, it no longer does."""
    injectors, injector = network.injectors, network.injectors.index[name]
    legs = injectors.legs(injector)
    power_kva, held_pu = injectors.power_kva.copy(), injectors.held_pu.copy()
    if initial_kvar is None:
        initial_kvar = float(np.clip(-power_kva[legs].imag.sum(), low_kvar, high_kvar)) + 0.0
    power_kva.imag[legs], held_pu[legs] = -initial_kvar / len(legs), np.nan
    injectors = replace(injectors, power_kva=power_kva, held_pu=held_pu)
    label = network.labels.get(name, "")
    generator = Generator(
        name, injector, low_kvar, high_kvar, initial_kvar, rated_kva or inf, label=label
    )
    return _with_device(replace(network, injectors=injectors), generator)


def _with_device(network: Network, device: Device) -> Network:
    return replace(network, devices=(*network.devices, device))


def _exponential(law: VoltageLaw, exponent: float) -> Curve:
    above = law.max_pu ** (exponent - 2) if law.max_pu < inf else 1.0
    current_at_min = law.min_pu ** (exponent - 1) if law.min_pu > 0 else 1.0
    return Curve(exponent=exponent, above=above, current_at_min=current_at_min)


def _legs(network: Network, nodes: Sequence[int]) -> list[tuple[int, int, float]]:
    """From, to and nominal voltage: grounded wye, or delta where the bus has no ground."""
    if len(nodes) == 1 or (network.nodes.reference[list(nodes)] == GROUND).all():
        return [(node, GROUND, 1.0) for node in nodes]
    ring = [(node, nodes[(k + 1) % len(nodes)], sqrt(3)) for k, node in enumerate(nodes)]
    return ring if len(nodes) > 2 else ring[:1]


def _joined_starts(first: Ints, second: Ints) -> Ints:
    return np.r_[first, first[-1] + second[1:]]


def _joined_branches(first: Branches, second: Branches) -> Branches:
    arrays = ("kind", "in_service", "port_node", "port_terminal", "port_rating_a")
    return Branches(
        names=first.names + second.names,
        port_start=_joined_starts(first.port_start, second.port_start),
        admittance=sparse.block_diag([first.admittance, second.admittance], format="csr"),
        **{name: np.r_[getattr(first, name), getattr(second, name)] for name in arrays},
    )


def _joined_injectors(first: Injectors, second: Injectors) -> Injectors:
    arrays = ("kind", "installed_kw", "leg_from", "leg_to", "power_kva", "nominal_pu", "held_pu")
    return Injectors(
        names=first.names + second.names,
        load_class=first.load_class + second.load_class,
        leg_start=_joined_starts(first.leg_start, second.leg_start),
        leg_law=np.r_[first.leg_law, second.leg_law + len(first.laws)],
        laws=first.laws + second.laws,
        **{name: np.r_[getattr(first, name), getattr(second, name)] for name in arrays},
    )
