"""The last guard against a misread model: our voltages must be the engine's."""

import numpy as np

from vvcd.errors import ConvergenceError, InputError, Problem
from vvcd.formats.opendss.buses import Bus
from vvcd.network.model import Network
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.monitored import MonitoredVoltages

_TOLERANCE_PU = 1e-3


def check_voltages(network: Network, solved: dict[str, Bus]) -> None:
    try:
        circuit = Circuit(network)
        flow = circuit.solve()
    except ConvergenceError:
        return  # whoever solves it next will say so
    nodes, monitored = network.nodes, MonitoredVoltages(circuit)
    theirs = np.zeros(len(nodes) + 1, complex)
    for node, (name, phase) in enumerate(zip(nodes.buses, nodes.phase, strict=True)):
        if bus := solved.get(name.removeprefix("bus.")):
            theirs[node] = bus.voltages_kv.get(phase, 0) / nodes.base_kv[node]
    errors = theirs - np.append(flow.node_voltages, 0)
    errors_pu = np.abs(errors[monitored.nodes] - errors[nodes.reference[monitored.nodes]])
    if errors_pu.max(initial=0) > _TOLERANCE_PU:
        worst = nodes.names[monitored.nodes[errors_pu.argmax()]]
        cause = f"the voltage as read differs from OpenDSS's by {errors_pu.max():.2g} pu"
        remedy = "look near there for a part that floats, or for an unusual setting"
        raise InputError(Problem(network.file, cause, worst, remedy))
