"""Current-injection power flow, on one factorisation per topology."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vvcd.arrays import Bools, Complexes, Floats, Sparse
from vvcd.errors import ConvergenceError
from vvcd.network.model import BranchKind, Network
from vvcd.network.topology import find_topology
from vvcd.powerflow.factorisation import Factorisation, Work
from vvcd.powerflow.flow import Flow, Loading
from vvcd.powerflow.iteration import fixed_point
from vvcd.powerflow.jacobian import Jacobian, JacobianPattern
from vvcd.powerflow.legs import Legs
from vvcd.powerflow.stamps import Stamps

TOLERANCE_PU = 1e-9
_ENERGISED_PU = 0.3  # an open phase picks up less than this from its neighbours
_NEWTON_ITERATIONS = 40
_NEWTON_REACH_PU = 0.3  # per step, so that a poor start isn't thrown to another solution
_COLLAPSED_PU = 0.5  # among held voltages, Newton can find a second root down there
_PLAUSIBLE_PU = 10.0


class Circuit:
    """A network with its switches set. Taps, banks, generators and loads may then vary freely."""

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

        loaded = self.admittance + (legs.incidence * legs.admittance) @ legs.incidence.T
        try:
            self.factorisation = Factorisation(
                loaded, topology.unknowns, self.stamps.touched, self.work
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"{network.file}: {error}") from error
        self._source_voltages = self._voltages_by_source(loaded)

    def solve(
        self,
        settings: Floats | None = None,
        loading: Loading | None = None,
        start: Flow | Complexes | None = None,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Flow:
        """Both default to the model's. `start` is an earlier flow, or a guess at the voltages."""
        settings = self.network.initial_settings() if settings is None else settings
        loading = loading or Loading.of(self.network)
        changes = self.stamps.changes(settings)
        kernel = self.factorisation.kernel(self.stamps.on_touched(changes))
        nominal_kva = self.legs.nominal_kva(loading.power_kva, settings)
        base = loading.source_scale @ self._source_voltages

        def update(voltages: Complexes) -> Complexes:
            return self.factorisation.solve(
                self.legs.injections(nominal_kva, voltages), base, kernel
            )

        def flow_at(voltages: Complexes) -> Flow:
            return Flow(self, settings, loading, voltages, nominal_kva, changes, kernel)

        def unloaded() -> Complexes:
            return self.factorisation.solve(np.zeros_like(base), base, kernel)

        guess = start.voltages if isinstance(start, Flow) else start
        with np.errstate(all="ignore"):
            if not len(self.legs.held):
                voltages = fixed_point(update, unloaded() if guess is None else guess, tolerance_pu)
                if voltages is not None and np.abs(voltages).max() < _PLAUSIBLE_PU:
                    return flow_at(voltages)
                guess = None
            voltages = self._newton_start(unloaded()) if guess is None else guess.copy()
            voltages[self.topology.unknowns :] = base[self.topology.unknowns :]
            return self._newton(flow_at(voltages), tolerance_pu)

    @cached_property
    def energised(self) -> Bools:
        """By node: connected to a source by its own conductor."""
        if self.network.is_balanced:
            return self.topology.live
        voltages = self._source_voltages.sum(axis=0)[self.topology.junction[:-1]]
        return np.abs(voltages) > _ENERGISED_PU

    @cached_property
    def jacobian_pattern(self) -> JacobianPattern:
        return JacobianPattern(self)

    def _voltages_by_source(self, loaded: Sparse) -> Complexes:
        """What each source alone gives in Y: the part of every solution that needs no iteration."""
        topology = self.topology
        fixed = np.zeros((len(self.network.sources), self.size), complex)
        junctions = np.arange(topology.unknowns, topology.junctions)
        fixed[topology.source_index, junctions] = topology.source_voltages_pu
        return np.array([self.factorisation.solve(-(loaded @ row), row, None) for row in fixed])

    def _newton_start(self, unloaded: Complexes) -> Complexes:
        """Without the generators that hold them, voltages may be far from any solution."""
        legs = self.legs
        if not len(legs.held) or not self.network.is_balanced:
            return unloaded
        voltages = unloaded / np.maximum(np.abs(unloaded), 1e-9)
        voltages[legs.start[legs.held]] *= legs.held_pu[legs.held]
        return voltages

    def _newton(self, flow: Flow, tolerance_pu: float) -> Flow:
        """For generators that hold a voltage, and near collapse, where injection is too slow."""
        held, last_step = self.legs.held, np.inf
        for _ in range(_NEWTON_ITERATIONS):
            mismatch = flow.mismatch()
            if not np.isfinite(mismatch).all():
                break
            shortfall_pu = self.legs.held_pu[held] - np.abs(flow.across[held])
            change, change_kvar = Jacobian(flow).newton_step(-mismatch, shortfall_pu)
            step = float(np.abs(change).max())
            fraction = min(1.0, _NEWTON_REACH_PU / max(step, 1e-300))
            nominal_kva = flow.nominal_kva.copy()
            nominal_kva[held] += 1j * fraction * change_kvar
            flow = replace(
                flow, voltages=flow.voltages + fraction * change, nominal_kva=nominal_kva
            )
            if step <= tolerance_pu or last_step <= step <= 100 * tolerance_pu:
                if len(held) and np.abs(flow.node_voltages[self.energised]).min() < _COLLAPSED_PU:
                    break
                return flow
            last_step = step
        raise ConvergenceError(
            f"{self.network.file}: the power flow did not converge; the load may be more than "
            "the network can carry, so check the units of loads and impedances"
        )
