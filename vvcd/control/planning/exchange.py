"""The reactive exchange with the grid: its bands as the daemon works to them, and what is spare.

As with voltages, it aims a margin inside the band, and acts once half of that is used.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.state.learnt import Offers
from vvcd.control.topology import TopologyModel
from vvcd.network.exchange import ExchangeBand
from vvcd.optimization.operating_constraints import (
    EXCHANGE_KW_PER_KVAR,
    Exchange,
    OperatingConstraint,
    between,
    exchange_constraints,
)
from vvcd.optimization.problem import Problem
from vvcd.powerflow.connection import Connection
from vvcd.powerflow.flow import Flow

_MARGIN_SHARE = 0.04  # of the load: its change, and the meters' error, until the devices answer
_LEAST_LOAD_SHARE = 0.3
_MOST_OF_BAND = 0.4  # for the margin on either side
_MARGIN_PRICE_SHARE = 0.25
_SAME_KVAR_SHARE = 0.05  # of a generator's range: after a smaller move the offers still hold
# A step must gain this share of its effect, or of the shortfall; else it would flip across a band
# that is narrower than itself.
_STEP_SHARE, _SHORTFALL_SHARE = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class MeteredBand:
    band: ExchangeBand
    connection: Connection
    offset_kvar: float  # what its meters read over the model

    @staticmethod
    def of(model: TopologyModel, observed: StateEstimate, band: ExchangeBand) -> "MeteredBand":
        connection, offsets_kvar = model.connection(band.source), observed.source_offsets_kvar
        return MeteredBand(band, connection, sum(offsets_kvar[s] for s in connection.sources))

    def drawn_kva(self, flow: Flow) -> complex:
        return self.connection.drawn_kva(flow) + 1j * self.offset_kvar

    def constraints(self, flow: Flow, solar_flows: list[Flow]) -> tuple[OperatingConstraint, ...]:
        """`swung` are the states that a cloud's edge may bring."""
        low, high = self.band.edges_kvar(self.drawn_kva(flow).real)
        load_kva = abs(flow.live_powers_kva @ flow.circuit.legs.is_load)
        margin_kvar = _MARGIN_SHARE * max(
            load_kva, _LEAST_LOAD_SHARE * flow.circuit.network.size_kva
        )
        most_kvar = _MOST_OF_BAND * max(high - low, 0)
        margin_kvar = min(margin_kvar, most_kvar)
        lowest, highest = self._edges_through(flow, solar_flows)
        low = min(lowest + margin_kvar, low + most_kvar) if low > -inf else low
        high = max(highest - margin_kvar, high - most_kvar) if high < inf else high
        price_kw = _MARGIN_PRICE_SHARE * EXCHANGE_KW_PER_KVAR
        aims = between(
            Exchange(self.connection), low - self.offset_kvar, high - self.offset_kvar, price_kw
        )
        aims = tuple(
            aim.conceding(flow) if aim.excess(flow) < margin_kvar / 2 else aim for aim in aims
        )
        return exchange_constraints(self.connection, self.band, self.offset_kvar) + aims

    def _edges_through(self, flow: Flow, solar_flows: list[Flow]) -> tuple[float, float]:
        """For the present kvar, such that each of those states is within the band too."""
        now_kvar, ends = self.drawn_kva(flow).imag, []
        for drawn_kva in map(self.drawn_kva, [flow, *solar_flows]):
            ends.append(np.add(self.band.edges_kvar(drawn_kva.real), now_kvar - drawn_kva.imag))
        return max(low for low, _ in ends), min(high for _, high in ends)


def prices_of_flipping_kw(model: TopologyModel, problem: Problem, flow: Flow) -> Floats:
    """By variable, for the constraints that the problem has so far."""
    prices_kw = np.zeros(len(problem.controls))
    for constraint in problem.limits.constraints:
        if (shortfall := constraint.excess(flow)) > 0:
            slopes = model.search.modeller.near(problem, flow).constraints.slopes(constraint.gauge)
            effects = np.abs(slopes) * problem.controls.is_stepped
            share = _SHORTFALL_SHARE * shortfall / max(effects.max(initial=0), 1e-9)
            prices_kw += constraint.price_kw * effects * min(share, _STEP_SHARE)
    return prices_kw


def follow_offers(
    model: TopologyModel,
    problem: Problem,
    flow: Flow,
    connection: Connection,
    known: Offers | None,
    now_s: float,
    recent_s: float,
) -> Offers:
    """With the devices that are available, and no voltage deeper in its margin than it may be."""
    controls = model.controls
    if known and known.at_s > recent_s:
        moves = np.abs(known.settings - flow.settings)[controls.leads]
        if (moves <= np.where(controls.is_stepped, 0, _SAME_KVAR_SHARE * controls.spans)).all():
            return known
    gauge, size_kva = Exchange(connection), flow.circuit.network.size_kva
    firm = problem.limits.with_constraints().firm_at(flow)

    def reach_kvar(sign: int) -> float:
        wish = OperatingConstraint(
            gauge, sign, sign * gauge.read(flow) - size_kva, EXCHANGE_KW_PER_KVAR
        )
        wishful = replace(
            problem, limits=firm.with_constraints(wish), move_cost_kw=0 * problem.move_cost_kw
        )
        best = model.search.predicted(wishful, wishful.judge(wishful.origin, flow))
        return max(wish.excess(flow) - wish.excess(best.flow), 0)

    return Offers(now_s, flow.settings, reach_kvar(1), reach_kvar(-1))
