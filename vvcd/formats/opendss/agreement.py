"""The last guard against a misread model: the engine's voltages must be a solution of ours."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.errors import ConvergenceError, InputError, Problem
from vvcd.formats.opendss.buses import Bus
from vvcd.network.devices import SteppedDevice
from vvcd.network.model import Network
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_TOLERANCE_PU = 1e-3


def checked_against_engine(network: Network, solved: dict[str, Bus]) -> Network:
    """Where a law jumps there may be two solutions. The network then notes the engine's."""
    # A setting would share a generator's kvar evenly among its phases, and the engine may not.
    stepped = tuple(device for device in network.devices if isinstance(device, SteppedDevice))
    try:
        circuit = Circuit(replace(network, devices=stepped))
        cold = circuit.solve()
    except ConvergenceError:
        return network  # whoever solves it next will say so
    monitored, theirs_pu = MonitoredVoltages(circuit), _engine_voltages_pu(cold, solved)
    errors_pu = _errors_pu(cold, monitored, theirs_pu)
    if errors_pu.max(initial=0) <= _TOLERANCE_PU:
        return network
    worst = network.nodes.names[monitored.nodes[errors_pu.argmax()]]
    with suppress(ConvergenceError):
        warm = circuit.solve(start=circuit.topology.by_junction(theirs_pu))
        if _errors_pu(warm, monitored, theirs_pu).max() <= _TOLERANCE_PU:
            warning = (
                f"{worst}: the power flow has two solutions, {errors_pu.max():.2g} pu apart, as "
                "where a load jumps at its vminpu or vmaxpu; the loss is "
                f"{warm.loss_kw:.3f} kW in OpenDSS's, and {cold.loss_kw:.3f} kW in the other"
            )
            warnings = (*network.warnings, warning)
            return replace(network, settled_pu=warm.node_voltages, warnings=warnings)
    cause = f"the voltage as read differs from OpenDSS's by {errors_pu.max():.2g} pu"
    remedy = "look near there for a part that floats, or for an unusual setting"
    raise InputError(Problem(network.file, cause, worst, remedy))


def _engine_voltages_pu(ours: Flow, solved: dict[str, Bus]) -> Complexes:
    """By node. The engine has no internal nodes, so ours stand in."""
    nodes, junction = ours.circuit.network.nodes, ours.circuit.topology.junction
    voltages_pu = ours.voltages.copy()
    for node, (name, phase) in enumerate(zip(nodes.buses, nodes.phase, strict=True)):
        if name:
            bus = solved.get(name.removeprefix("bus."))
            kv = bus.voltages_kv.get(phase, 0) if bus else 0
            voltages_pu[junction[node]] = kv / nodes.base_kv[node]
    voltages_pu[-1] = 0
    return voltages_pu[junction[:-1]]


def _errors_pu(ours: Flow, monitored: MonitoredVoltages, theirs_pu: Complexes) -> Floats:
    errors = np.append(theirs_pu - ours.node_voltages, 0)
    references = ours.circuit.network.nodes.reference[monitored.nodes]
    return np.abs(errors[monitored.nodes] - errors[references])
