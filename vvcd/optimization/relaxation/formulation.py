"""One island's relaxation in branch-flow variables, which are equivalent to (50)–(60).

A junction has u = |V|². An arm has the power S = P + jQ into its port and ℓ = |I|², and then

    |ratio|²·u_hub = u − 2·Re(conj(impedance)·S) + |impedance|²·ℓ        P² + Q² ≤ u·ℓ

The inequality, and the absence of angles round loops, are all that is relaxed. Where a tap scales
the impedance, u and ℓ are referred across it, so that only a voltage is multiplied by the tap.
"""

from collections import defaultdict
from math import inf, sqrt

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.optimization.operating_constraints import Exchange, OperatingConstraint
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.relaxation.choices import Choice, varies
from vvcd.optimization.relaxation.cones import Cone
from vvcd.optimization.relaxation.junctions import WIDEST_BAND_PU, Junctions
from vvcd.optimization.relaxation.program import Draft, Terms, scaled
from vvcd.optimization.relaxation.stars import FIXED, Arm, Star, positions

_BASE_SHARE = 0.1  # of the largest flow: ℓ on laterals then stays above the solver's tolerance
_COST_UNITS = 1e3  # per base, so that the cost of ℓ does too
_PARTS = (1, -1j)  # factors that make P, then Q, the real part of a power
_ONE_WAY_SHARE = 0.15  # of load and generation together: no setting turns a larger draw round

# Every column needs a range. No branch is taken to carry more than the greater of these.
_MOST_BASES = 1e3
_MOST_KVA = 1e5


class Formulation:
    """Powers are per unit of `base_kva`, and the cost is the loss in `cost_unit_kw`."""

    def __init__(
        self, problem: Problem, first: Candidate, junctions: Junctions, stars: list[Star]
    ) -> None:
        self._problem, self._flow, self._junctions = problem, first.flow, junctions
        self._ratings_kva = np.full(len(problem.circuit.port_junction), inf)
        self._ratings_kva[problem.limits.rated_ports] = problem.limits.ratings_kva
        self.base_kva = self._base_kva(stars)
        self.cost_unit_kw = self.base_kva / _COST_UNITS
        self.draft = Draft()
        self.cones: list[Cone] = []
        self.generators: dict[int, int] = {}  # the column of each variable
        self._voltages: dict[int, int] = {}
        self._outflows: dict[int, Terms] = defaultdict(list)

        # What carries most comes first, so that the rest is rounded to suit it.
        moving = sorted((s for s in stars if s.variable != FIXED), key=self._carried_kva)
        self.choices = {
            variable: Choice(self.draft, positions(problem, variable))
            for variable in dict.fromkeys(star.variable for star in reversed(moving))
        }
        for star in stars:
            self._add_star(star)
        self._add_generators()
        for junction in self._voltages:
            if junction < 0:
                for turn in _PARTS:
                    self.draft.add_row(scaled(self._outflows[junction], turn), 0, 0)
            elif junction < problem.circuit.topology.unknowns:
                self._add_balance(junction)
        for constraint in problem.limits.constraints:
            self._add_exchange(constraint)

    def _add_star(self, star: Star) -> None:
        hub, shunt = self._voltage(star.hub), star.shunt / self.base_kva
        self._add_outflow(star, star.hub, self._times(star, shunt.conj(), hub))
        if not star.arms and star.variable != FIXED:
            self.choices[star.variable].gauge_by(np.abs(shunt), hub)
        for arm in star.arms:
            self._add_arm(star, arm)

    def _add_arm(self, star: Star, arm: Arm) -> None:
        referral = np.abs(arm.impedance) / abs(arm.impedance[0])
        impedance = arm.impedance * self.base_kva / referral
        cone = self._add_cone(star, arm, referral)
        self._add_drop(star, arm, cone, impedance, np.abs(arm.ratio) ** 2 / referral)

        def beyond_impedance(factor: Complexes) -> Terms:
            """factor·(S − impedance·ℓ)"""
            terms = self._times(star, factor, cone.active)
            terms += self._times(star, 1j * factor, cone.reactive)
            return terms + self._times(star, -factor * impedance, cone.current)

        transfer = arm.current_ratio.conj() / arm.ratio
        self._add_outflow(star, arm.port, [(cone.active, 1), (cone.reactive, 1j)])
        self._add_outflow(star, star.hub, beyond_impedance(-transfer))

        self._add_rating(star, arm.port, [(cone.current, 1)], referral)
        if len(star.arms) == 1:  # any other hub is a star point, which has no rating
            hub_referral = referral / np.abs(arm.current_ratio) ** 2
            shunt = star.shunt / self.base_kva
            current: Terms = [(cone.current, 1)]
            if shunt.any():
                hub = self._voltage(star.hub)
                current += self._times(star, np.abs(shunt) ** 2 * hub_referral, hub)
                current += beyond_impedance(-2 * transfer * shunt * hub_referral)
            self._add_rating(star, star.hub, current, hub_referral)

    def _add_cone(self, star: Star, arm: Arm, referral: Floats) -> Cone:
        draft, own, hub = self.draft, self._voltage(arm.port), self._voltage(star.hub)
        voltage = own
        if varies(referral):
            lowest, highest = draft.low[own] / referral.max(), draft.high[own] / referral.min()
            voltage = draft.add_column(lowest, highest)
            draft.add_row([(voltage, -1), *self._times(star, 1 / referral, own)], 0, 0)
            self.choices[star.variable].gauge_by(1 / referral, own)

        across_pu = sqrt(draft.high[own]) + np.abs(arm.ratio) * sqrt(draft.high[hub])
        most_kva = np.minimum(across_pu / np.abs(arm.impedance), self._ratings_kva[arm.port])
        most_kva = np.minimum(most_kva, max(_MOST_BASES * self.base_kva, _MOST_KVA))
        most_current = float(((most_kva / self.base_kva) ** 2 * referral).max())
        most_power = sqrt(most_current * draft.high[voltage])
        power_kva = self._flow.port_voltages[arm.port] * self._flow.port_currents[arm.port].conj()
        cone = Cone(
            active=draft.add_column(-most_power, most_power),
            reactive=draft.add_column(-most_power, most_power),
            current=draft.add_column(0, most_current),
            voltage=voltage,
            impedance=abs(arm.impedance[0]) * self.base_kva,
            seed=power_kva / self.base_kva / abs(self._flow.port_voltages[arm.port]) ** 2,
        )
        self.cones.append(cone)
        return cone

    def _add_drop(
        self, star: Star, arm: Arm, cone: Cone, impedance: Complexes, ratio_squared: Floats
    ) -> None:
        hub = self._voltage(star.hub)
        terms = [(cone.voltage, 1), (cone.current, cone.impedance**2)]
        drop = self._times(star, -2 * impedance.real, cone.active)
        drop += self._times(star, -2 * impedance.imag, cone.reactive)
        self.draft.add_row([*terms, *drop, *self._times(star, -ratio_squared, hub)], 0, 0)
        if star.variable != FIXED:
            self.choices[star.variable].gauge_by(ratio_squared, hub)

    def _add_rating(self, star: Star, port: int, current: Terms, referral: Floats) -> None:
        """`current` is the port's |I|² times `referral`."""
        if self._ratings_kva[port] == inf:
            return
        most = (self._ratings_kva[port] / self.base_kva) ** 2 * referral
        if varies(most):
            allowed = zip(self.choices[star.variable].weights, -most, strict=True)
            self.draft.add_row([*current, *allowed], high=0)
        elif len(current) > 1 or most[0] * (1 + 1e-9) < self.draft.high[current[0][0]]:
            self.draft.add_row(current, high=most[0])

    def _add_generators(self) -> None:
        problem, legs = self._problem, self._problem.circuit.legs
        junction_of = dict(zip(legs.device, legs.start[legs.controlled], strict=True))
        for variable in np.flatnonzero(problem.high > problem.low).tolist():
            junction = junction_of.get(problem.controls.leads[variable], inf)
            is_inside = junction in self._voltages and junction < problem.circuit.topology.unknowns
            if is_inside or (problem.limits.constraints and junction < inf):
                ends = problem.low[variable] / self.base_kva, problem.high[variable] / self.base_kva
                self.generators[variable] = column = self.draft.add_column(*ends)
                self._outflows[junction].append((column, -1j))

    def _add_balance(self, junction: int) -> None:
        junctions, base_kva = self._junctions, self.base_kva
        demand = self._voltages[junction], junctions.slope_kva[junction] / base_kva
        terms = [*self._outflows[junction], demand]
        least, most = junctions.least_rest_kva[:, junction], junctions.most_rest_kva[:, junction]
        for part, turn in enumerate(_PARTS):
            self.draft.add_row(scaled(terms, turn), -most[part] / base_kva, -least[part] / base_kva)

    def _add_exchange(self, constraint: OperatingConstraint) -> None:
        """A power factor is convex only for one direction of the active power."""
        gauge, junctions = constraint.gauge, self._junctions
        assert isinstance(gauge, Exchange)
        present_kw = gauge.connection.drawn_kva(self._flow).real
        gross_kw = np.abs(self._flow.live_powers_kva.real).sum()
        if gauge.kvar_per_kw and abs(present_kw) < _ONE_WAY_SHARE * gross_kw:
            return
        own = gauge.connection.ideal_junctions
        at_bus_kva = junctions.slope_kva[own] @ junctions.low_u[own]
        at_bus_kva += np.array([1, 1j]) @ junctions.least_rest_kva[:, own].sum(axis=1)
        turn = constraint.sign * (-1j - gauge.kvar_per_kw * np.sign(present_kw))
        terms = [term for junction in own for term in self._outflows[junction]]
        most_kvar = constraint.most - (turn * at_bus_kva).real
        self.draft.add_row(scaled(terms, turn), high=most_kvar / self.base_kva)

    def _add_outflow(self, star: Star, port: int, power: Terms) -> None:
        self._outflows[self._junction(port)] += power
        if self._problem.circuit.series_ports[star.ports[0]]:
            self.draft.cost += scaled(power, _COST_UNITS)

    def _voltage(self, port: int) -> int:
        junction = self._junction(port)
        if junction not in self._voltages:
            ends = np.square(WIDEST_BAND_PU)
            if junction >= 0:
                ends[:] = self._junctions.low_u[junction], self._junctions.high_u[junction]
            self._voltages[junction] = self.draft.add_column(*ends)
        return self._voltages[junction]

    def _junction(self, port: int) -> int:
        """A star point that has no port keeps its negative number."""
        return self._problem.circuit.port_junction[port] if port >= 0 else port

    def _times(self, star: Star, coefficients: Complexes | Floats, column: int) -> Terms:
        if star.variable == FIXED:
            return [(column, coefficients[0])]
        return self.choices[star.variable].times(coefficients, column)

    def _carried_kva(self, star: Star) -> float:
        return max((abs(self._flow.port_currents[arm.port]) for arm in star.arms), default=0.0)

    def _base_kva(self, stars: list[Star]) -> float:
        flows_kva = [max(self._carried_kva(s), float(np.abs(s.shunt).max())) for s in stars]
        problem = self._problem
        ranges_kvar = (problem.high - problem.low)[~problem.controls.is_stepped]
        return _BASE_SHARE * max(1.0, *flows_kva, *ranges_kvar)
