"""An operating point, and what follows from its voltages."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.network.devices import Generator
from vvcd.network.model import Network
from vvcd.powerflow.equations import Equations
from vvcd.powerflow.factorisation import Kernel
from vvcd.powerflow.inverters import Curves, Inverters

_OTHER_SLOPES_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Loading:
    """What the controller can't choose."""

    power_kva: Complexes  # by leg, as `Injectors.power_kva`
    source_scale: Floats  # by source: its voltage over the model's
    curves: Curves = ()  # that plants follow
    # The plants' kW are what they could produce. Measured kW are not: those are already cut.
    are_kw_available: bool = False

    @staticmethod
    def of(network: Network) -> "Loading":
        curves = tuple(
            (k, each.curve)
            for k, each in enumerate(network.devices)
            if isinstance(each, Generator) and each.curve
        )
        return Loading(network.injectors.power_kva, np.ones(len(network.sources)), curves, True)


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
    nominal_kva: Complexes  # by live leg, with the kvar of settings, curves and held voltages
    changes: Complexes  # of the stamps' entries
    kernel: Kernel | None  # their compensation
    is_on_a_jump: bool = False  # of some leg's law, which no voltage solves: this is the nearest
    inverters: Inverters | None = None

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

    @property
    def cvr_factor(self) -> float:
        """By how many percent the loads' kW change, for one percent of their voltages."""
        legs = self.circuit.legs
        slopes_kw = legs.power_slopes(self.nominal_kva, self.across).real @ legs.is_load
        return float(slopes_kw / (self.live_powers_kva.real @ legs.is_load or 1))

    @cached_property
    def curtailed_kw(self) -> float:
        """That inverters give up for their kvar."""
        if self.inverters is None:
            return 0.0
        produced_kw = self.inverters.output(self.across).produced_kva.real
        return float(np.abs(self.inverters.available_kw - produced_kw).sum())

    @cached_property
    def actual_settings(self) -> Floats:
        """With all the kvar of those that follow a curve."""
        if self.inverters is None:
            return self.settings
        settings = self.settings.copy()
        settings[self.inverters.devices] = self.inverters.output(self.across).produced_kva.imag
        return settings

    @cached_property
    def plant_voltages_pu(self) -> Floats:
        """By device: what a generator's curve senses."""
        return self.circuit.legs.plant_voltages_pu(self.across, len(self.settings))

    def on_curves(self, curves: Curves) -> "Flow":
        """The same state, in which these plants would answer a change by their curves."""
        if curves == self.loading.curves:
            return self
        loading, legs = replace(self.loading, curves=curves), self.circuit.legs

        def with_settings(settings: Floats) -> Flow:
            nominal_kva = legs.nominal_kva(loading.power_kva, settings)
            devices, is_cut = self.circuit.network.devices, loading.are_kw_available
            inverters = Inverters.of(legs, devices, curves, nominal_kva, is_cut)
            return replace(self, settings=settings, loading=loading, inverters=inverters)

        by_curves_kvar = with_settings(0 * self.settings).actual_settings
        return with_settings(self.actual_settings - by_curves_kvar)

    def has_other_slopes(self, other: "Flow") -> bool:
        """Much of the plants' answer to the voltage differs, as when they have passed a kink."""
        if not (self.inverters or other.inverters):
            return False
        sizes = np.abs(self._inverter_slopes) + np.abs(other._inverter_slopes)
        changes = np.abs(self._inverter_slopes - other._inverter_slopes)
        return bool((changes.sum(axis=1) > _OTHER_SLOPES_SHARE * sizes.sum(axis=1)).any())

    @cached_property
    def _inverter_slopes(self) -> Floats:
        """By device: kvar per pu, and kW per kvar."""
        slopes = np.zeros((2, len(self.settings)))
        if self.inverters:
            slopes[:, self.inverters.devices] = self.inverters.output(self.across)[1:]
        return slopes

    def mismatch(self) -> Complexes:
        """The current that leaves each junction: zero at a solution, except at sources."""
        drawn = (self.live_powers_kva / self.across).conj()
        circuit = self.circuit
        return circuit.port_incidence @ self.port_currents + circuit.legs.incidence @ drawn

    def _port_power_kw(self, counted: Floats) -> float:
        # Port by port: VᴴYV cancels badly beside switches of almost no impedance.
        return float(np.vdot(self.port_voltages * counted, self.port_currents).real)
