"""The network as it really is: the engine, with loads and impedances that the model has wrong."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats
from vvcd.config.loader import Site
from vvcd.errors import ConvergenceError
from vvcd.network.devices import Generator
from vvcd.network.model import BranchKind, Network
from vvcd.powerflow.flow import Loading
from vvcsim.demand import Demand, random_factors
from vvcsim.plants.plant import Conditions, Plant
from vvcsim.relays import Relay, measured_branches, set_relays
from vvcsim.scenario import Scenario
from vvcsim.truth import Truth

_LIGHT_LOAD, _FULL_SUN = 0.3, 0.95


class World:
    def __init__(self, site: Site, scenario: Scenario, random: np.random.Generator) -> None:
        self.network = network = site.setup.network
        factors = random_factors(random, scenario.impedance_error_percent, len(network.branches))
        if scenario.service_error_percent is not None:
            first_nodes = network.branches.port_node[network.branches.port_start[:-1]]
            of_services = random_factors(
                random.spawn(1)[0], scenario.service_error_percent, len(factors)
            )
            factors = np.where(network.nodes.base_kv[first_nodes] < 1, of_services, factors)
        is_line = [name.startswith(("line.", "branch.")) for name in network.branches.names]
        is_wrong = np.array(is_line, bool) & (network.branches.kind == BranchKind.LINE)
        self._impedance_factors = np.where(is_wrong, factors, 1.0)
        self.demand = Demand(network.injectors, scenario, random)
        self.plant = _make_plant(site, self._impedance_factors)
        self.plant.watched = {p.element for p in site.setup.points} | measured_branches(network)
        self._generators = {k: d for k, d in enumerate(network.devices) if isinstance(d, Generator)}

    def conditions(
        self,
        drawn_kva: Complexes,
        source_scale: float,
        settings: Floats,
        closed: Mapping[str, bool],
    ) -> Conditions:
        """With each generator's kvar cut to what its rating leaves."""
        drawn_kva, settings = drawn_kva.copy(), settings.copy()
        for k, generator in self._generators.items():
            low, high = generator.range_kvar(-drawn_kva[generator.injector].real)
            settings[k] = min(max(settings[k], low), high)
            drawn_kva.imag[generator.injector] = -settings[k]
        return Conditions(drawn_kva, source_scale, settings, dict(closed))

    def solve(self, conditions: Conditions) -> Truth:
        return Truth(self.network, conditions, self.plant.solve(conditions))

    def relays(self, load_factor: float) -> list[Relay]:
        """Set for the model's peak load, or for less if the model can't carry that."""
        settings = self.network.initial_settings()

        def for_peak(peak: float) -> list[Relay]:
            extremes = (
                self.demand.as_modelled(peak * _LIGHT_LOAD, _FULL_SUN),
                self.demand.as_modelled(peak, 0),
            )
            return set_relays(
                self.solve, *(self.conditions(each, 1.0, settings, {}) for each in extremes)
            )

        try:
            return for_peak(load_factor)
        except ConvergenceError:
            return for_peak(load_factor / 2)

    @cached_property
    def true_network(self) -> Network:
        branches = self.network.branches
        scaling = sparse.diags_array(1 / self._impedance_factors[branches.port_branch])
        admittance = (scaling @ branches.admittance).tocsr()
        return replace(self.network, branches=replace(branches, admittance=admittance))

    def loading(self, conditions: Conditions) -> Loading:
        injectors = self.network.injectors
        leg_kva = (conditions.drawn_kva / np.diff(injectors.leg_start))[injectors.leg_injector]
        if self.network.is_balanced:  # an extended ward has all its power on its first leg
            leg_kva[:] = 0
            leg_kva[injectors.leg_start[:-1]] = conditions.drawn_kva
        return Loading(leg_kva, np.full(len(self.network.sources), conditions.source_scale))


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    sys.modules.setdefault(module, None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        if sys.modules[module] is None:
            del sys.modules[module]


def _make_plant(site: Site, impedance_factors: Floats) -> Plant:
    # Each engine takes seconds to import, and more with what it loads only if it is there.
    if not site.setup.network.is_balanced:
        with _hidden("pandas"):
            from vvcsim.plants.unbalanced import UnbalancedPlant

        return UnbalancedPlant(site, impedance_factors)

    with _hidden("matplotlib"):
        from vvcsim.plants.balanced import BalancedPlant

    return BalancedPlant(site, impedance_factors)
