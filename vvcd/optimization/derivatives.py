"""The exact gradient and Hessian of the cost, by the settings x.

The cost is f = Re(Vᴴ W(x) V) + w Σ Re S(|U|): W is the admittance of the branches that count,
and w is 1 for loads when the objective is energy. With λ its adjoint (see `jacobian`) and
L = f − Re(λᴴ F), the gradient is ∂L/∂x, and the Hessian is L's along the voltage responses dV.
Curtailed kW are added to f. The Hessian leaves out the second order of inverters' laws.
"""

import numpy as np

from vvcd.arrays import Complexes, Floats, sums_by
from vvcd.optimization.controls import Controls
from vvcd.optimization.problem import Objective
from vvcd.optimization.responses import Responses
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.sensitivities import DeviceEffects


class CostDerivatives:
    def __init__(self, controls: Controls, objective: Objective) -> None:
        self._controls, self._circuit = controls, controls.circuit
        circuit, self.objective = controls.circuit, objective
        counted = circuit.series_ports if objective == "loss" else circuit.network_ports
        self._stamp_counts = counted[circuit.stamps.row_port]
        self._load_counts = circuit.legs.is_load * float(objective == "energy")
        admittance = (circuit.port_incidence * counted) @ circuit.port_admittance
        self._twice_conductance = (admittance + admittance.conj().T).tocsr()

    def by_voltage(self, flow: Flow) -> Complexes:
        """∂f/∂V."""
        legs, gradient = (
            self._circuit.legs,
            self._through_branches(flow, flow.voltages[:, None])[:, 0],
        )
        if self.objective == "energy":
            slopes = legs.power_slopes(flow.nominal_kva, flow.across).real * self._load_counts
            gradient += legs.incidence @ (slopes / flow.across.conj())
        if inverters := flow.inverters:
            output = inverters.output(flow.across)
            curtailing = -np.sign(inverters.available_kw) * output.kw_per_kvar * output.kvar_per_pu
            gradient += inverters.voltage_gradients(flow.across) @ curtailing
        return gradient

    def gradient(self, flow: Flow, effects: DeviceEffects, adjoint: Complexes) -> Floats:
        stamps, devices = self._circuit.stamps, len(flow.settings)
        powers = (flow.voltages[stamps.row].conj() * effects.stamp_currents).real
        direct = sums_by(stamps.device, powers * self._stamp_counts, devices)
        direct = direct + np.abs(effects.kw_per_kvar) * np.sign(flow.actual_settings)
        return self._controls.mapping @ (direct - effects.against(adjoint))

    def hessian(
        self, flow: Flow, effects: DeviceEffects, adjoint: Complexes, responses: Responses
    ) -> Floats:
        columns, controls = np.ascontiguousarray(responses.packed.T), self._controls
        across = self._circuit.legs.across(columns) / flow.across[:, None]
        weights = self._circuit.legs.across(adjoint) / flow.across
        pulled, curvatures = self._through_branches(flow, columns), self._of_legs(flow, weights)
        mixed = self._stamps_with_voltages(flow, effects, adjoint, columns)
        mixed += self._generators_with_voltages(flow, effects, weights, across)
        mixed = controls.mapping @ mixed
        own = controls.gain**2 * self._stamps_alone(flow, adjoint)[controls.members]
        hessian = np.diag(sums_by(controls.variable, own, len(controls)))
        for _, variables, junctions, legs in responses.islands:
            size = len(variables)
            half = (columns[junctions, :size].conj().T @ pulled[junctions, :size]).real / 2
            rho, theta = across.real[legs, :size], across.imag[legs, :size]
            rho_rho, rho_theta, theta_theta = curvatures[:, legs, None] / 2
            half += rho.T @ (rho_rho * rho + 2 * rho_theta * theta) + theta.T @ (
                theta_theta * theta
            )
            half += mixed[variables, :size]
            hessian[np.ix_(variables, variables)] += half + half.T
        return hessian

    def _through_branches(self, flow: Flow, columns: Complexes) -> Complexes:
        """(W + Wᴴ) times each."""
        stamps, changes = self._circuit.stamps, (flow.changes * self._stamp_counts)[:, None]
        pulled = self._twice_conductance @ columns
        np.add.at(pulled, stamps.row, changes * columns[stamps.column])
        np.add.at(pulled, stamps.column, changes.conj() * columns[stamps.row])
        return pulled

    def _of_legs(self, flow: Flow, weights: Complexes) -> Floats:
        """By leg: the factors of ρ², 2ρθ and θ².

        With dU/U = ρ + jθ, S₁ = |U| S′ and S₂ = |U|² S″, twice the second order of S/U is
        (ρ² (2S − 2S₁ + S₂) + θ² (S₁ − 2S) + 2jρθ (2S − S₁)) / U.
        """
        legs, power = self._circuit.legs, flow.live_powers_kva
        slope = legs.power_slopes(flow.nominal_kva, flow.across)
        curvature = legs.power_curvatures(flow.nominal_kva, flow.across)
        rho_rho = self._load_counts * curvature.real
        rho_rho -= (weights * (2 * power - 2 * slope + curvature)).real
        theta_theta = self._load_counts * slope.real - (weights * (slope - 2 * power)).real
        return np.array([rho_rho, (weights * (2 * power - slope)).imag, theta_theta])

    def _stamps_with_voltages(
        self, flow: Flow, effects: DeviceEffects, adjoint: Complexes, columns: Complexes
    ) -> Floats:
        stamps = self._circuit.stamps
        left = (self._stamp_weights(flow, adjoint) * effects.stamp_slopes)[:, None]
        right = (self._stamp_counts * effects.stamp_currents)[:, None]
        terms = (left * columns[stamps.column] + right * columns[stamps.row].conj()).real
        mixed = np.zeros((len(flow.settings), columns.shape[1]))
        np.add.at(mixed, stamps.device, terms)
        return mixed

    def _generators_with_voltages(
        self, flow: Flow, effects: DeviceEffects, weights: Complexes, across: Complexes
    ) -> Floats:
        legs, own = self._circuit.legs, self._circuit.legs.controlled
        slopes = legs.power_slopes(np.full(len(legs), -1j), flow.across)[own] * legs.share
        changes = effects.leg_powers[:, None] * across[own] - slopes[:, None] * across[own].real
        terms = weights[own, None] * changes
        mixed = np.zeros((len(self._circuit.network.devices), across.shape[1]))
        np.add.at(mixed, legs.device, terms.real)
        return mixed

    def _stamps_alone(self, flow: Flow, adjoint: Complexes) -> Floats:
        stamps = self._circuit.stamps
        currents = stamps.curvatures(flow.settings) * flow.voltages[stamps.column]
        terms = (self._stamp_weights(flow, adjoint) * currents).real
        return sums_by(stamps.device, terms, len(flow.settings))

    def _stamp_weights(self, flow: Flow, adjoint: Complexes) -> Complexes:
        """What a stamp's current is worth in L."""
        rows = self._circuit.stamps.row
        return (self._stamp_counts * flow.voltages[rows] - adjoint[rows]).conj()
