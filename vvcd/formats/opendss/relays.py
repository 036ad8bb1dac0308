"""What each RegControl and CapControl senses, and its settings."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

from vvcd.formats.opendss.elements import Conductor, conductors_of, is_set, number_of, text_of
from vvcd.network.devices import BankControl, Relay, ReverseFlow, SteppedDevice
from vvcd.network.model import GROUND, Network

_UNMODELLED = ("ldc_z", "rev_z", "vlimit")
_BETWEEN_PHASES_PU = 1.5


@dataclass(frozen=True)
class RegControl:
    """In primary volts and ohms."""

    winding: int
    sensed: list[tuple[Conductor, Conductor]]
    follows_highest: bool
    setpoint_v: float
    band_v: float
    delay_s: float
    ldc_ohm: complex
    reverse: ReverseFlow | None  # in volts too
    unmodelled: tuple[str, ...]


@dataclass(frozen=True)
class CapControl:
    """One that follows the voltage, in primary volts."""

    sensed: list[Conductor]
    close_v: float
    open_v: float


def read_reg_controls(dss: Any) -> dict[str, RegControl]:
    """By transformer."""
    found = {}
    for control in dss.RegControls:
        name, winding = f"transformer.{control.Transformer().lower()}", control.Winding()
        ratio, phase, bus = control.PTRatio(), text_of(dss, "ptphase"), control.MonitoredBus()
        ldc_ohm = (
            complex(control.ForwardR(), control.ForwardX()) * ratio / (control.CTPrimary() or 1)
        )
        if bus:  # it has a line of its own to that bus, and no need to compensate
            ratio, ldc_ohm = number_of(dss, "remoteptratio"), 0j
        settings = (control.ForwardVreg() * ratio, control.ForwardBand() * ratio, control.Delay())
        reverse = _reverse(dss, ratio, 0 if bus else ratio / (control.CTPrimary() or 1))
        unmodelled = tuple(key for key in _UNMODELLED if number_of(dss, key))
        if dss.Circuit.SetActiveElement(name) >= 0 and dss.CktElement.Enabled():
            sensed = _windings(dss, name, winding, bus.lower())
            if phase.isdigit():
                sensed = sensed[int(phase) - 1 :][:1] or sensed[:1]
            found[name] = RegControl(
                winding, sensed, phase != "min", *settings, ldc_ohm, reverse, unmodelled
            )
    return found


def _reverse(dss: Any, ratio: float, ohm_per_volt: float) -> ReverseFlow | None:
    if not (is_set(dss, "cogen") or is_set(dss, "reversible")):
        return None
    setpoint_v, band_v = (number_of(dss, key) * ratio for key in ("revvreg", "revband"))
    ldc_ohm = complex(number_of(dss, "revr"), number_of(dss, "revx")) * ohm_per_volt
    found = ReverseFlow("cogeneration", setpoint_v, band_v, ldc_ohm, number_of(dss, "revthreshold"))
    if is_set(dss, "cogen"):
        return found
    return replace(found, mode="neutral" if is_set(dss, "revneutral") else "bidirectional")


def read_cap_controls(dss: Any) -> dict[str, CapControl]:
    """By capacitor."""
    found = {}
    for control in dss.CapControls:
        name, ratio, phase = control.Capacitor().lower(), control.PTRatio(), text_of(dss, "ptphase")
        if text_of(dss, "type").startswith("v"):
            ends_v = control.ONSetting() * ratio, control.OFFSetting() * ratio
        elif control.UseVoltOverride():
            ends_v = control.Vmin() * ratio, control.Vmax() * ratio
        else:
            continue
        terminal, element = control.MonitoredTerm(), dss.CktElement
        if dss.Circuit.SetActiveElement(control.MonitoredObj()) >= 0 and element.Enabled():
            sensed = conductors_of(dss)[(terminal - 1) * element.NumConductors() :]
            sensed = sensed[: element.NumPhases()]
            sensed = sensed[int(phase) - 1 :][:1] or sensed[:1] if phase.isdigit() else sensed
            found[f"capacitor.{name}"] = CapControl(sensed, *ends_v)
    return found


def with_bank_controls(network: Network, controls: dict[str, CapControl]) -> Network:
    nodes, devices = network.nodes, list(network.devices)
    for k, bank in enumerate(network.devices):
        if isinstance(bank, SteppedDevice) and (control := controls.get(bank.name)):
            names = {f"bus.{bus}.{number}" for bus, number in control.sensed}
            own = nodes.of_bus.get(f"bus.{control.sensed[0][0]}", [])
            if sensed := tuple(node for node in own if nodes.names[node] in names):
                base_v = 1000 * float(nodes.base_kv[sensed[0]])
                # For a bank in delta, OpenDSS senses between phases.
                base_v *= sqrt(3) if control.open_v > _BETWEEN_PHASES_PU * base_v else 1
                ends_pu = control.close_v / base_v, control.open_v / base_v
                devices[k] = replace(bank, bank_control=BankControl(sensed, *ends_pu))
    return replace(network, devices=tuple(devices))


def with_relays(network: Network, controls: dict[str, RegControl]) -> Network:
    devices = (
        replace(each, relay=_relay(network, each, controls[each.name]))
        if isinstance(each, SteppedDevice) and each.name in controls
        else each
        for each in network.devices
    )
    return replace(network, devices=tuple(devices))


def _windings(dss: Any, name: str, winding: int, remote: str) -> list[tuple[Conductor, Conductor]]:
    """The two ends of each phase's winding, or the same at a remote bus."""
    size, phases = dss.CktElement.NumConductors(), dss.CktElement.NumPhases()
    ends = conductors_of(dss)[(winding - 1) * size :][:size]
    if remote:
        bus, *numbers = remote.split(".")
        given = [*map(int, numbers), *range(len(numbers) + 1, phases + 1), *[0] * size]
        ends = [(bus, number) for number in given[:size]]
    dss.Transformers.Name(name.partition(".")[2])
    dss.Transformers.Wdg(winding)
    is_ring = dss.Transformers.IsDelta() and phases > 1
    return [(ends[k], ends[(k + 1) % phases if is_ring else -1]) for k in range(phases)]


def _relay(network: Network, tap: SteppedDevice, control: RegControl) -> Relay | None:
    nodes, branches = network.nodes, network.branches
    ports = branches.ports(tap.branch, control.winding).tolist()
    port_of = {int(nodes.phase[branches.port_node[port]]): port for port in ports}

    def node_of(bus: str, number: int) -> int:
        return next(
            (n for n in nodes.of_bus.get(f"bus.{bus}", []) if nodes.phase[n] == number), GROUND
        )

    sensed = [
        (node_of(*start), node_of(*end), port_of.get(start[1], ports[0]))
        for start, end in (pair if pair[0][1] else pair[::-1] for pair in control.sensed)
        if ports and node_of(*start) != GROUND
    ]
    if not sensed:
        return None
    start, end, _ = sensed[0]
    is_line_to_line = end != GROUND and nodes.phase[end] <= 3
    base_v = 1000 * float(nodes.base_kv[start]) * (sqrt(3) if is_line_to_line else 1)
    settings = (control.setpoint_v / base_v, control.band_v / base_v, control.delay_s)
    if reverse := control.reverse:
        reverse = replace(
            reverse, setpoint_pu=reverse.setpoint_pu / base_v, band_pu=reverse.band_pu / base_v
        )
    relay = Relay(
        control.winding, tuple(sensed), *settings, control.ldc_ohm, control.follows_highest
    )
    return replace(relay, reverse=reverse, unmodelled=control.unmodelled)
