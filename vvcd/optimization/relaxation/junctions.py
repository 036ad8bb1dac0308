"""What each junction allows: its squared voltage u, and the power that it draws."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Bools, Complexes, Floats
from vvcd.network.laws import CONSTANT_POWER
from vvcd.optimization.problem import Candidate, Problem
from vvcd.optimization.relaxation.refusals import refusal
from vvcd.powerflow.legs import weighted

WIDEST_BAND_PU = (0.1, 2.0)  # for nodes with no limits, such as a star point
_SAMPLES = 33
_BETWEEN_SAMPLES = 0.05  # of a law's distance from its chord; smooth laws need about 0.001


@dataclass(frozen=True, eq=False)
class Junctions:
    """A junction draws slope·u and a rest, besides the kvar that the problem's variables set."""

    low_u: Floats
    high_u: Floats
    slope_kva: Complexes
    least_rest_kva: Floats  # a row for P and one for Q
    most_rest_kva: Floats

    @staticmethod
    def of(problem: Problem, first: Candidate, bounds_pu: Floats) -> "Junctions":
        """`bounds_pu` is one tier of the limits' bounds."""
        circuit, legs = problem.circuit, problem.circuit.legs
        low_pu, high_pu = _band_pu(problem, first, bounds_pu)
        _check_legs(problem, low_pu, high_pu)
        nominal_kva = first.flow.nominal_kva.copy()
        is_free = problem.high > problem.low
        is_set = np.isin(legs.device, problem.controls.leads[is_free])
        nominal_kva.imag[legs.controlled[is_set]] = 0

        slopes, least, most = _envelopes(problem, nominal_kva, low_pu, high_pu)
        slope_kva, rests_kva = np.zeros(circuit.size, complex), np.zeros((circuit.size, 2, 2))
        np.add.at(slope_kva, legs.start, slopes)
        np.add.at(rests_kva, legs.start, np.array([least, most]).transpose(2, 0, 1))
        rests_kva[legs.start[legs.held], :, 1] = -np.inf, np.inf
        return Junctions(low_pu**2, high_pu**2, slope_kva, *rests_kva.transpose(1, 2, 0))


def _band_pu(problem: Problem, first: Candidate, bounds_pu: Floats) -> tuple[Floats, Floats]:
    circuit, limits, legs = problem.circuit, problem.limits, problem.circuit.legs
    low, high = np.full((2, circuit.size), np.array(WIDEST_BAND_PU)[:, None])
    np.minimum.at(high, limits.monitored.junction, bounds_pu[0] - limits.offsets_pu)
    np.maximum.at(low, limits.monitored.junction, -bounds_pu[1] - limits.offsets_pu)
    held = legs.start[legs.held]
    low[held] = np.maximum(low[held], legs.held_pu[legs.held])
    high[held] = np.minimum(high[held], legs.held_pu[legs.held])
    given = slice(circuit.topology.unknowns, circuit.topology.junctions)
    low[given] = high[given] = np.abs(first.flow.voltages[given])
    return low, high


def _envelopes(
    problem: Problem, nominal_kva: Complexes, low_pu: Floats, high_pu: Floats
) -> tuple[Complexes, Floats, Floats]:
    """By leg: the chord of its power over u, and how far below and above it the power can lie."""
    legs = problem.circuit.legs
    voltages_pu = np.linspace(low_pu[legs.start], high_pu[legs.start], _SAMPLES)
    powers = np.array([weighted(nominal_kva, legs.factors(each + 0j)) for each in voltages_pu])
    u = voltages_pu**2
    slopes = (powers[-1] - powers[0]) / np.maximum(u[-1] - u[0], 1e-12)
    last_search = powers - slopes * u
    parts = np.array([last_search.real, last_search.imag])
    allowance = _BETWEEN_SAMPLES * np.ptp(parts, axis=1)
    return slopes, parts.min(axis=1) - allowance, parts.max(axis=1) + allowance


def _check_legs(problem: Problem, low_pu: Floats, high_pu: Floats) -> None:
    network, legs = problem.circuit.network, problem.circuit.legs
    injectors = network.injectors
    laws, law = injectors.laws, injectors.leg_law[legs.index]
    start, end, cutoff = (
        np.array([[w.min_pu, w.max_pu, w.cutoff_pu] for w in laws]).reshape(-1, 3).T
    )
    low, high = low_pu[legs.start] / legs.nominal_pu, high_pu[legs.start] / legs.nominal_pu
    has_corner = (low <= start[law]) | (high > end[law]) | (cutoff[law] > 0)
    varies = np.array([each != CONSTANT_POWER for each in laws], bool)[law]
    is_controlled = np.isin(np.arange(len(legs)), legs.controlled)
    faults: dict[str, Bools] = {
        "which is not connected to ground": legs.end != problem.circuit.topology.junctions,
        "whose voltage dependence has a corner within the voltage limits": has_corner
        & (low < high),
        "whose kvar is set but also follows the voltage": varies & is_controlled,
    }
    for reason, is_faulty in faults.items():
        if is_faulty.any():
            name = injectors.names[legs.injector[is_faulty.argmax()]]
            raise refusal(network, f"cannot model {name}, {reason}")
