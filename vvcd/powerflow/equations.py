"""The network's equations for one topology, with Y factorised."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from vvcd.arrays import Bools, Complexes, Floats, Ints, Sparse
from vvcd.errors import ConvergenceError
from vvcd.network.model import BranchKind, Network
from vvcd.network.topology import components, find_topology
from vvcd.powerflow.factorisation import Factorisation, Kernel, Work
from vvcd.powerflow.legs import Legs
from vvcd.powerflow.pattern import JacobianPattern
from vvcd.powerflow.stamps import Stamps

_ENERGISED_PU = 0.3  # an open phase picks up less than this from its neighbours
_KEPT_KERNELS = 4


class Equations:
    """All that a `Circuit` solves, and that a solution refers to."""

    def __init__(
        self, network: Network, closed: Mapping[str, bool] | None = None, work: Work | None = None
    ) -> None:
        self.network, self.work = network, work or Work()
        self.topology = topology = find_topology(network, closed)
        self.size = topology.junctions + 1
        self.port_junction = topology.port_junction % self.size
        self.legs = legs = Legs(topology)
        self.stamps = Stamps(topology, self.port_junction)

        branches, ports = network.branches, len(self.port_junction)
        entries = (np.ones(ports, complex), (self.port_junction, np.arange(ports)))
        self.port_incidence = sparse.csr_array(entries, shape=(self.size, ports))
        self.port_admittance = (branches.admittance @ self.port_incidence.T).tocsr()
        self.admittance = self.port_incidence @ self.port_admittance
        kind = branches.kind[branches.port_branch]
        self.series_ports = np.isin(kind, (BranchKind.LINE, BranchKind.TRANSFORMER)).astype(float)
        self.network_ports = (kind != BranchKind.SOURCE).astype(float)

        loaded = self.admittance
        if legs.admittance.any():
            loaded = loaded + (legs.incidence * legs.admittance) @ legs.incidence.T
        self.islands = self._islands()
        try:
            self.factorisation = Factorisation(
                loaded, self.islands[: topology.unknowns], self.stamps.touched, self.work
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"{network.file}: {error}") from error
        self._source_voltages = self._voltages_by_source(loaded)
        self._leg_columns = legs.across(self.factorisation.columns)
        self._compensations: dict[bytes, tuple[Complexes, Kernel | None]] = {}

    def compensation(self, settings: Floats) -> tuple[Complexes, Kernel | None]:
        """The stamps' changes, and their K. Most flows of a cycle have the same positions."""
        key, kept = settings[self.stamps.stepped].tobytes(), self._compensations
        if (found := kept.pop(key, None)) is None:
            changes = self.stamps.changes(settings)
            found = changes, self.factorisation.kernel(self.stamps.on_touched(changes))
        if len(kept) == _KEPT_KERNELS:
            del kept[next(iter(kept))]
        kept[key] = found
        return found

    @cached_property
    def energised(self) -> Bools:
        """By node: connected to a source by its own conductor."""
        if self.network.is_balanced:
            return self.topology.live
        return np.abs(self.unloaded_voltages[self.topology.junction[:-1]]) > _ENERGISED_PU

    @property
    def unloaded_voltages(self) -> Complexes:
        """By junction, with no load but what is in Y."""
        return self._source_voltages.sum(axis=0)

    @cached_property
    def jacobian_pattern(self) -> JacobianPattern:
        return JacobianPattern(self.admittance, self.legs, self.stamps, self.factorisation.levels)

    def _islands(self) -> Ints:
        """A label for each junction. Parts that meet only at a source differ."""
        links, legs, stamps = self.admittance.tocoo(), self.legs, self.stamps
        start = np.concatenate([links.row, legs.start, stamps.row])
        end = np.concatenate([links.col, legs.end, stamps.column])
        inside = (start != end) & (np.maximum(start, end) < self.topology.unknowns)
        return components(self.size, start[inside], end[inside])

    def _voltages_by_source(self, loaded: Sparse) -> Complexes:
        """What each source alone gives in Y: the part of every solution that needs no iteration."""
        topology = self.topology
        fixed = np.zeros((len(self.network.sources), self.size), complex)
        junctions = np.arange(topology.unknowns, topology.junctions)
        fixed[topology.source_index, junctions] = topology.source_voltages_pu
        return np.array([self.factorisation.solve(-(loaded @ row), row, None) for row in fixed])
