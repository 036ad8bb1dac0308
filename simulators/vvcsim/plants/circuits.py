"""The OpenDSS circuit of a site, with its declared devices added."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import Any

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.config.loader import Site
from vvcd.config.schema import DeviceSettings
from vvcd.formats.opendss.loading import load_circuit
from vvcd.network.corrections import Corrections, stepped_device
from vvcd.network.devices import SteppedDevice
from vvcd.network.laws import CONSTANT_POWER, Curve
from vvcd.network.model import GROUND, InjectorKind, Network

_OWN = "vvcsim_"  # begins the names of what is added
_IDEAL = "phases=1 kvas=[1e4 1e4] xhl=1e-4 %loadloss=1e-6 ppm=0"


@dataclass(frozen=True)
class Changer:
    transformers: tuple[str, ...]
    winding: int
    neutral: float
    step: float


@dataclass
class SiteCircuit:
    dss: Any
    network: Network
    taps: dict[str, Changer] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)
    leg_loads: dict[str, list[str]] = field(default_factory=dict)  # in place of an injector

    def element(self, name: str) -> str:
        return self.renamed.get(name, name)


def build_circuit(site: Site, impedance_factors: Floats) -> SiteCircuit:
    circuit = SiteCircuit(load_circuit(site.network_path), site.setup.network)
    dss, network, loads = circuit.dss, circuit.network, site.settings.loads
    dss.Text.Command("set loadmult=1 genmult=1 year=0 tolerance=1e-8")
    _find_changers(circuit)
    for number, (name, table) in enumerate(site.settings.devices.items()):
        if table.kind == "tap":
            _add_tap(circuit, name, table, f"{_OWN}tap{number}")
        elif table.kind and table.bus:
            _add_at_bus(circuit, name, table, f"{_OWN}new{number}")
    for number, name in enumerate(network.injectors.names):
        if _is_held(circuit, name):
            _replace_with_loads(circuit, name, f"load.{_OWN}held{number}")
        elif circuit.element(name).startswith(("pvsystem.", "storage.")):
            _replace_inverter(circuit, name, f"generator.{_OWN}plant{number}")
    if site.corrections.cvr_factor or (loads.active_exponent, loads.reactive_exponent) != (
        None,
        None,
    ):
        _set_exponents(circuit)
    _correct(circuit, site.corrections)
    for k in np.flatnonzero(impedance_factors != 1):
        dss.Lines.Name(network.branches.names[k].removeprefix("line."))
        dss.Lines.Length(dss.Lines.Length() * impedance_factors[k])
    return circuit


def _correct(circuit: SiteCircuit, corrections: Corrections) -> None:
    dss, network = circuit.dss, circuit.network
    for name, correction in corrections.taps.items():
        tap, old = stepped_device(network, name), circuit.taps[name]
        middle, low, high = (
            old.neutral + old.step * correction.position(tap, at) for at in (0, tap.low, tap.high)
        )
        circuit.taps[name] = replace(old, neutral=middle, step=old.step * correction.step_factor)
        for unit in old.transformers:
            ends = f"mintap={min(low, high)} maxtap={max(low, high)}"
            dss.Text.Command(f"edit transformer.{unit} wdg={old.winding} {ends}")
    for name, factors in corrections.banks.items():
        _correct_bank(circuit, stepped_device(network, name), factors)
    for name, factor in corrections.sources.items():
        dss.Circuit.SetActiveElement(name)
        ohms = {key: float(dss.Properties.Value(key)) for key in ("r1", "x1", "r0", "x0")}
        dss.Text.Command(f"edit {name} " + " ".join(f"{k}={v * factor}" for k, v in ohms.items()))


def _correct_bank(circuit: SiteCircuit, bank: SteppedDevice, factors: Sequence[float]) -> None:
    """The engine has unequal phases only for a bank of one step, with no star point of its own."""
    dss, element, network = circuit.dss, circuit.element(bank.name), circuit.network
    dss.Circuit.SetActiveElement(element)
    nodes = network.branches.port_node[network.branches.ports(bank.branch)]
    if len(set(factors)) > 1 and bank.high == 1 and len(nodes) == dss.CktElement.NumPhases():
        ohms_base = 1000 * network.nodes.base_kv[nodes[0]] ** 2
        micro = 1e6 * bank.admittances[-1].imag / ohms_base / (2 * np.pi * dss.Solution.Frequency())
        rows = " | ".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(micro.tolist()))
        dss.Text.Command(f"edit {element} conn=wye cmatrix=[{rows}]")
        return
    steps_kvar = np.array(
        dss.Properties.Value("kvar").strip("[] ").replace(",", " ").split(), float
    )
    scaled = " ".join(map(str, steps_kvar * max(float(np.mean(factors)), 1e-6)))
    dss.Text.Command(f"edit {element} kvar=[{scaled}]")


def _find_changers(circuit: SiteCircuit) -> None:
    dss, transformers = circuit.dss, circuit.dss.Transformers
    for name, winding in [(c.Transformer().lower(), c.TapWinding()) for c in dss.RegControls]:
        if f"transformer.{name}" in circuit.network.device_index:
            transformers.Name(name)
            transformers.Wdg(winding)
            lowest, highest = transformers.MinTap(), transformers.MaxTap()
            step = (highest - lowest) / transformers.NumTaps()
            changer = Changer((name,), winding, (lowest + highest) / 2, step)
            circuit.taps[f"transformer.{name}"] = changer


def _add_tap(circuit: SiteCircuit, name: str, table: DeviceSettings, own: str) -> None:
    """A nearly ideal transformer in each conductor, between the branch's end and its bus."""
    dss, nodes, branches = circuit.dss, circuit.network.nodes, circuit.network.branches
    tapped = branches.port_node[branches.ports(branches.index[name], table.terminal)]
    dss.Circuit.SetActiveElement(name)
    buses = list(dss.CktElement.BusNames())
    bus, dot, numbers = buses[table.terminal - 1].partition(".")
    buses[table.terminal - 1] = f"{own}{dot}{numbers}"
    dss.CktElement.BusNames(buses)
    phases, kv = np.unique(nodes.phase[tapped]), nodes.base_kv[tapped[0]]
    for k in phases:
        ends = f"buses=[{own}.{k} {bus}.{k}] kvs=[{kv} {kv}]"
        dss.Text.Command(f"new transformer.{own}_{k} {_IDEAL} {ends}")
    units = tuple(f"{own}_{k}" for k in phases)
    circuit.taps[name] = Changer(units, 2, 1.0, (table.step_percent or 0) / 100)


def _add_at_bus(circuit: SiteCircuit, name: str, table: DeviceSettings, own: str) -> None:
    network, injectors, branches = (
        circuit.network,
        circuit.network.injectors,
        circuit.network.branches,
    )
    if table.kind == "capacitor":
        nodes = branches.port_node[branches.ports(branches.index[name])]
        total_kvar = (table.step_kvar or 0) * table.steps
        rest = f"kvar={total_kvar} numsteps={table.steps}"
    else:
        legs = injectors.legs(injectors.index[name])
        nodes = np.setdiff1d([injectors.leg_from[legs], injectors.leg_to[legs]], [GROUND])
        rest = "kw=1 model=1 vminpu=0.5 vmaxpu=1.5"
    circuit.renamed[name] = f"{table.kind}.{own}"
    circuit.dss.Text.Command(f"new {table.kind}.{own} {_connection(network, nodes)} {rest}")


def _connection(network: Network, chosen: Ints) -> str:
    nodes = network.nodes
    is_delta = len(chosen) > 1 and (nodes.reference[chosen] != GROUND).any()
    phases = 1 if is_delta and len(chosen) == 2 else len(chosen)
    kv = nodes.base_kv[chosen[0]] * (sqrt(3) if len(chosen) > 1 else 1)
    bus = ".".join([nodes.buses[chosen[0]].removeprefix("bus."), *map(str, nodes.phase[chosen])])
    return f"phases={phases} bus1={bus} conn={'delta' if is_delta else 'wye'} kv={kv}"


def _is_held(circuit: SiteCircuit, name: str) -> bool:
    """Whether the reader took its settled power, for want of its law."""
    injectors = circuit.network.injectors
    law = injectors.laws[injectors.leg_law[injectors.leg_start[injectors.index[name]]]]
    has_law = name.startswith(("load.", "generator.", "pvsystem.", "storage."))
    return name not in circuit.renamed and (law == CONSTANT_POWER or not has_law)


def _replace_with_loads(circuit: SiteCircuit, name: str, own: str) -> None:
    """One for each leg, since the engine can't tell such an element what to draw."""
    dss, nodes, injectors = circuit.dss, circuit.network.nodes, circuit.network.injectors
    dss.Text.Command(f"disable {name}")
    circuit.leg_loads[name] = []
    for leg in injectors.legs(injectors.index[name]):
        start, end = injectors.leg_from[leg], injectors.leg_to[leg]
        bus = (
            f"{nodes.names[start].removeprefix('bus.')}.{0 if end == GROUND else nodes.phase[end]}"
        )
        kv = injectors.nominal_pu[leg] * nodes.base_kv[start]
        dss.Text.Command(f"new {own}_{leg} phases=1 bus1={bus} kv={kv} vminpu=0.5 vmaxpu=1.5")
        circuit.leg_loads[name].append(f"{own}_{leg}")


def _replace_inverter(circuit: SiteCircuit, name: str, generator: str) -> None:
    """A Generator follows the same law, and gives just the kW and kvar that it is told to."""
    dss = circuit.dss
    dss.Circuit.SetActiveElement(name)
    keys = ("phases", "bus1", "conn", "kv", "model", "vminpu", "vmaxpu")
    properties = " ".join(f'{key}="{dss.Properties.Value(key)}"' for key in keys)
    dss.CktElement.Enabled(False)
    dss.Text.Command(f"new {generator} {properties} kw=1")
    circuit.renamed[name] = generator


def _set_exponents(circuit: SiteCircuit) -> None:
    injectors, loads = circuit.network.injectors, circuit.dss.Loads
    for k in np.flatnonzero(injectors.kind == InjectorKind.LOAD):
        law = injectors.laws[injectors.leg_law[injectors.leg_start[k]]]
        for name in circuit.leg_loads.get(injectors.names[k], [injectors.names[k]]):
            loads.Name(name.removeprefix("load."))
            loads.Model(4)
            loads.CVRwatts(_exponent(law.active))
            loads.CVRvars(_exponent(law.reactive))


def _exponent(curve: Curve) -> float:
    return 2 * curve.impedance + curve.current + curve.power * curve.exponent
