"""The live legs of loads and generators, and the currents that they draw."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, for_products, sums_by
from vvcd.network.devices import Generator
from vvcd.network.laws import CONSTANT_POWER, LawTable
from vvcd.network.model import GROUND, InjectorKind
from vvcd.network.topology import Topology

_MOST_RETURNS = 2  # an iteration that overshoots may come back once


class Legs:
    """Arrays follow the live legs; `index` gives their places among the network's legs."""

    def __init__(self, topology: Topology) -> None:
        injectors, ground = topology.network.injectors, topology.junctions
        start, end = topology.junction[injectors.leg_from], topology.junction[injectors.leg_to]
        is_open = (start == GROUND) & (injectors.leg_from != GROUND)
        is_open |= (end == GROUND) & (injectors.leg_to != GROUND)
        self.index = index = np.flatnonzero(~is_open & (start != end))
        self.start, self.end = start[index] % (ground + 1), end[index] % (ground + 1)
        self._all_grounded = bool((self.end == ground).all())
        self.injector = injectors.leg_injector[index]
        self.is_load = injectors.kind[self.injector] == InjectorKind.LOAD
        self.nominal_pu = injectors.nominal_pu[index]
        self.laws = LawTable(injectors.laws, injectors.leg_law[index])
        self.edges = self.laws.edges()

        legs, ones = np.arange(len(index)), np.ones(len(index), complex)
        entries = (np.r_[ones, -ones], (np.r_[self.start, self.end], np.r_[legs, legs]))
        self.incidence = sparse.csr_array(entries, shape=(ground + 1, len(index)))
        self._incidence = for_products(self.incidence)

        # A load that turns into an impedance at low voltage needs that impedance in Y to converge
        # under heavy load. One of constant power converges twice as fast without.
        varies = np.array([law != CONSTANT_POWER for law in injectors.laws], bool)
        in_y = self.is_load & varies[injectors.leg_law[index]]
        self.admittance = in_y * injectors.power_kva[index].conj() / self.nominal_pu**2
        self._has_admittance = bool(in_y.any())

        device_of, cut_at_kva = np.full(len(injectors), -1), np.full(len(injectors), np.inf)
        for k, device in enumerate(topology.network.devices):
            if isinstance(device, Generator):
                device_of[device.injector] = k
                if device.priority == "reactive":
                    cut_at_kva[device.injector] = device.rated_kva
        self.controlled = np.flatnonzero(device_of[self.injector] >= 0)
        self.device = device_of[self.injector[self.controlled]]
        self.share = 1 / np.diff(injectors.leg_start)[self.injector[self.controlled]]
        self.rated_kva = cut_at_kva[self.injector[self.controlled]]  # of plants that cut their kW
        self.cutting = np.flatnonzero(np.isfinite(self.rated_kva))

        # One leg per junction holds its voltage; a second one there, or one at a source, can't.
        self.held_pu = injectors.held_pu[index]
        holding = np.flatnonzero(np.isfinite(self.held_pu) & (self.start < topology.unknowns))
        holding = np.setdiff1d(holding, self.controlled)
        self.held = holding[np.unique(self.start[holding], return_index=True)[1]]

    def __len__(self) -> int:
        return len(self.index)

    def nominal_kva(self, power_kva: Complexes, settings: Floats) -> Complexes:
        """The live legs' nominal powers, with the generators' settings in them."""
        nominal = power_kva[self.index]
        nominal.imag[self.controlled] = -settings[self.device] * self.share
        return nominal

    def across(self, voltages: Complexes) -> Complexes:
        """The voltage across each leg, for a vector or for each column of a matrix."""
        if self._all_grounded:
            return voltages.take(self.start, 0)
        return voltages.take(self.start, 0) - voltages.take(self.end, 0)

    def sizes_pu(self, across: Complexes) -> Floats:
        """Over the legs' nominal voltages, as their laws take them."""
        return np.abs(across) / self.nominal_pu

    def plant_voltages_pu(self, across: Complexes, devices: int) -> Floats:
        """By device: the mean over a generator's live legs, and 0 for the others."""
        counts = np.bincount(self.device, minlength=devices)
        sizes_pu = self.sizes_pu(across)[self.controlled]
        return sums_by(self.device, sizes_pu, devices) / np.maximum(counts, 1)

    def factors(self, across: Complexes, piece_pu: Floats | None = None) -> Floats:
        return self.laws.factors(self.sizes_pu(across), piece_pu)

    def powers(
        self, nominal_kva: Complexes, across: Complexes, piece_pu: Floats | None = None
    ) -> Complexes:
        if self.laws.is_constant:
            return nominal_kva
        return weighted(nominal_kva, self.factors(across, piece_pu))

    def power_slopes(self, nominal_kva: Complexes, across: Complexes) -> Complexes:
        """|U| dS/d|U|."""
        u = self.sizes_pu(across)
        return weighted(nominal_kva, self.laws.slopes(u)) * u

    def power_curvatures(self, nominal_kva: Complexes, across: Complexes) -> Complexes:
        """|U|² d²S/d|U|²."""
        u = self.sizes_pu(across)
        return weighted(nominal_kva, self.laws.curvatures(u)) * u**2

    def injections(
        self, nominal_kva: Complexes, across: Complexes, piece_pu: Floats | None = None
    ) -> Complexes:
        """The current into each junction, beyond what the admittances in Y already draw."""
        currents = -(self.powers(nominal_kva, across, piece_pu) / across).conj()
        if self._has_admittance:
            currents += self.admittance * across
        return self._incidence @ currents


class Pieces:
    """Follows one power flow's legs across the jumps in their laws.

    Where a jump pushes its leg back across, no voltage solves the equations, and the leg would go
    to and fro for ever. So once a pattern comes back, the legs stay on the pieces that they are on.
    """

    def __init__(self, legs: Legs) -> None:
        self._legs, self._patterns = legs, list[bytes]()
        self.pinned_pu: Floats | None = None

    def have_jumped(self, across: Complexes) -> bool:
        """Since the last call."""
        legs, seen = self._legs, self._patterns
        if not len(legs.edges.row) or self.pinned_pu is not None:
            return False
        sizes_pu = legs.sizes_pu(across)
        pattern = (sizes_pu[legs.edges.row] > legs.edges.at_pu).tobytes()
        if seen and pattern == seen[-1]:
            return False
        if seen.count(pattern) >= _MOST_RETURNS:
            self.pinned_pu = sizes_pu
        seen.append(pattern)
        return True


def weighted(power_kva: Complexes, factors: Floats) -> Complexes:
    """P times the first row, and Q times the second."""
    result = np.empty_like(power_kva)
    result.real, result.imag = power_kva.real * factors[0], power_kva.imag * factors[1]
    return result
