"""An operating point, and what follows from its voltages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.network.model import Network
from vvcd.powerflow.equations import Equations
from vvcd.powerflow.factorisation import Kernel


@dataclass(frozen=True, eq=False)
class Loading:
    """What the controller can't choose."""

    power_kva: Complexes  # by leg, as `Injectors.power_kva`
    source_scale: Floats  # by source: its voltage over the model's

    @staticmethod
    def of(network: Network) -> "Loading":
        return Loading(network.injectors.power_kva, np.ones(len(network.sources)))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """All that it takes to find a flow again."""

    settings: Floats
    loading: Loading

    def is_of(self, flow: "Flow") -> bool:
        """By identity, as a cache needs it."""
        return flow.settings is self.settings and flow.loading is self.loading


@dataclass(frozen=True, eq=False)
class Flow:
    circuit: Equations
    settings: Floats
    loading: Loading
    voltages: Complexes  # by junction, then ground
    nominal_kva: Complexes  # by live leg, with the kvar of settings and of held voltages
    changes: Complexes  # of the stamps' entries
    kernel: Kernel | None  # their compensation
    is_on_a_jump: bool = False  # of some leg's law, which no voltage solves: this is the nearest

    @cached_property
    def point(self) -> OperatingPoint:
        return OperatingPoint(self.settings, self.loading)

    @cached_property
    def node_voltages(self) -> Complexes:
        """Zero where dead."""
        return self.voltages[self.circuit.topology.junction[:-1]]

    @cached_property
    def port_voltages(self) -> Complexes:
        return self.voltages[self.circuit.port_junction]

    @cached_property
    def port_currents(self) -> Complexes:
        """Into the branch."""
        stamps = self.circuit.stamps
        currents = self.circuit.port_admittance @ self.voltages
        np.add.at(currents, stamps.row_port, self.changes * self.voltages[stamps.column])
        return currents

    @cached_property
    def across(self) -> Complexes:
        return self.circuit.legs.across(self.voltages)

    @cached_property
    def live_powers_kva(self) -> Complexes:
        return self.circuit.legs.powers(self.nominal_kva, self.across)

    @cached_property
    def loss_kw(self) -> float:
        return self._port_power_kw(self.circuit.series_ports)

    @cached_property
    def drawn_kw(self) -> float:
        """By loads, shunts and loss together."""
        loads_kw = self.live_powers_kva.real @ self.circuit.legs.is_load
        return self._port_power_kw(self.circuit.network_ports) + float(loads_kw)

    def mismatch(self) -> Complexes:
        """The current that leaves each junction: zero at a solution, except at sources."""
        drawn = (self.live_powers_kva / self.across).conj()
        circuit = self.circuit
        return circuit.port_incidence @ self.port_currents + circuit.legs.incidence @ drawn

    def _port_power_kw(self, counted: Floats) -> float:
        # Port by port: VᴴYV cancels badly beside switches of almost no impedance.
        return float(np.vdot(self.port_voltages * counted, self.port_currents).real)
