"""What an engine is given, and what it gives back. Arrays follow the site's network."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.network.devices import Relay


@dataclass(frozen=True, eq=False)
class Conditions:
    drawn_kva: Complexes  # by injector, at nominal voltage, with the generators' kvar in it
    source_scale: float
    settings: Floats  # by device
    closed: Mapping[str, bool]  # switches and branches that have been switched
    references_pu: Mapping[int, float] = field(default_factory=dict)  # of plants on their curves

    def equals(self, other: "Conditions") -> bool:
        return (
            (self.source_scale, self.closed) == (other.source_scale, other.closed)
            and self.references_pu == other.references_pu
            and np.array_equal(self.settings, other.settings)
            and np.array_equal(self.drawn_kva, other.drawn_kva)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    voltages_pu: Complexes  # by node; zero where dead, and at most nameless ones
    port_kva: Complexes  # into the branches; at least of those that are watched
    leg_kva: Complexes  # drawn; at least by plants and by the loads that are watched
    source_kva: Complexes  # produced
    loss_kw: float


class Plant(ABC):
    def __init__(self) -> None:
        self.watched: set[str] = set()  # the elements whose power is wanted
        self.self_controlled: set[int] = set()  # the devices that have a control in the model

    @abstractmethod
    def solve(self, conditions: Conditions) -> Solution:
        """Raises ConvergenceError."""

    def own_targets(
        self, conditions: Conditions, hour: float, free: Set[int], relays: Mapping[int, Relay]
    ) -> dict[int, float]:
        """By device: where the model's own controls of the `free` ones would settle from here.

        `relays` are the settings of those that the site can set.
        """
        return {}
