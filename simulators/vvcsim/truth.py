"""The true state of the field, as its engine solved it."""

from functools import cached_property

import numpy as np

from vvcd.arrays import Floats
from vvcd.network.devices import Generator
from vvcd.network.exchange import ExchangeBand
from vvcd.network.model import GROUND, BranchKind, InjectorKind, Network
from vvcsim.plants.plant import Conditions, Solution

ENERGISED_PU = 0.3  # an open phase picks up less than this from its neighbours


class Truth:
    def __init__(
        self, network: Network, conditions: Conditions, settled: Conditions, solution: Solution
    ) -> None:
        """`conditions` have what the plants are offered and asked, and `settled` what they give."""
        self.network, self.conditions, self.solution = network, conditions, solution
        self.settled, self.settings, self.loss_kw = settled, settled.settings, solution.loss_kw
        self.monitored_pu = _monitored_pu(network, solution)
        monitored, nodes = self.monitored_pu, network.nodes
        voltages = monitored[np.isfinite(monitored)]
        beyond = np.nan_to_num(np.maximum(monitored - nodes.max_pu, nodes.min_pu - monitored))
        beyond[_given_nodes(network)] = 0
        self.beyond_limits_pu = np.maximum(beyond, 0)  # by node
        self.total_violation_pu = float(self.beyond_limits_pu.sum())
        self.worst_violation_pu = float(beyond.max(initial=0))
        self.min_voltage_pu = float(voltages.min()) if len(voltages) else 0.0
        self.max_voltage_pu = float(voltages.max(initial=0))

    @cached_property
    def generated_kw(self) -> float:
        injectors, solution = self.network.injectors, self.solution
        is_plant = injectors.kind[injectors.leg_injector] != InjectorKind.LOAD
        return -float(solution.leg_kva.real[is_plant].sum())

    @property
    def drawn_kw(self) -> float:
        """By loads and loss together: what sources and plants give."""
        return float(self.solution.source_kva.real.sum()) + self.generated_kw

    @cached_property
    def curtailed_kw(self) -> float:
        """What inverters give up for their kvar. Sun beyond their rating is lost in any case."""
        plants = [each for each in self.network.devices if isinstance(each, Generator)]
        own, rated_kva = [each.injector for each in plants], [each.rated_kva for each in plants]
        offered_kw = np.minimum(np.abs(self.conditions.drawn_kva.real[own]), rated_kva)
        return float((offered_kw - np.abs(self.settled.drawn_kva.real[own])).clip(min=0).sum())

    @property
    def kw_per_cvr_factor(self) -> float:
        """What loads and loss would draw more if the loads' CVR factor were one higher."""
        injectors, voltages = self.network.injectors, np.append(self.solution.voltages_pu, 0)
        sizes = (
            np.abs(voltages[injectors.leg_from] - voltages[injectors.leg_to]) / injectors.nominal_pu
        )
        is_load = (injectors.kind[injectors.leg_injector] == InjectorKind.LOAD) & (
            sizes > ENERGISED_PU
        )
        legs_kw = (self.conditions.drawn_kva.real / np.diff(injectors.leg_start))[
            injectors.leg_injector
        ]
        added_kw = float(legs_kw[is_load] @ np.log(sizes[is_load]))
        return added_kw * (1 + 2 * self.loss_kw / max(self.drawn_kw, 1e-9))

    def outside_kvar(self, band: ExchangeBand) -> float:
        drawn_kva = self.drawn_kva(band.source)
        beyond_kvar = [0, drawn_kva.imag - band.max_kvar, band.min_kvar - drawn_kva.imag]
        if band.min_power_factor:
            most_kvar = abs(drawn_kva.real) * np.tan(np.arccos(band.min_power_factor))
            beyond_kvar.append(abs(drawn_kva.imag) - most_kvar)
        return float(max(beyond_kvar))

    def drawn_kva(self, source: str | None) -> complex:
        """From that source, or from all."""
        is_chosen = [source in (None, each.name) for each in self.network.sources]
        return complex(self.solution.source_kva[is_chosen].sum())

    @property
    def source_kvar(self) -> float:
        band = self.network.exchange
        return self.drawn_kva(band.source if band else None).imag

    @cached_property
    def max_unbalance_percent(self) -> float:
        """The smaller over the larger of the two rotating sequences, at live three-phase buses."""
        phases = self.network.nodes.three_phase
        phases = phases[np.isfinite(self.monitored_pu[phases]).all(axis=1)]
        sequences = np.abs(np.fft.fft(self.solution.voltages_pu[phases])[:, 1:])
        return 100 * float((sequences.min(axis=1) / sequences.max(axis=1)).max(initial=0))

    @cached_property
    def voltages_pu(self) -> dict[str, float]:
        """To ground, at energised nodes."""
        sizes = zip(
            self.network.nodes.names, np.abs(self.solution.voltages_pu).tolist(), strict=True
        )
        return {name: size for name, size in sizes if name and size > ENERGISED_PU}

    def summary(self) -> dict[str, float]:
        keys = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "total_violation_pu")
        return {key: getattr(self, key) for key in (*keys, "max_unbalance_percent", "source_kvar")}


def _monitored_pu(network: Network, solution: Solution) -> Floats:
    """By node: to ground, or to the next phase where there is none. NaN if dead or unlimited."""
    nodes, voltages = network.nodes, solution.voltages_pu
    between = np.abs(voltages - voltages[nodes.reference]) / np.sqrt(3)
    sizes = np.where(nodes.reference == GROUND, np.abs(voltages), between)
    return np.where(np.isfinite(nodes.min_pu) & (sizes > ENERGISED_PU), sizes, np.nan)


def _given_nodes(network: Network) -> list[int]:
    """Those of the sources' buses, whose voltage no control can answer for."""
    branches = network.branches
    at_source = branches.port_node[branches.kind[branches.port_branch] == BranchKind.SOURCE]
    return [*at_source, *(node for source in network.sources for node in source.nodes)]
