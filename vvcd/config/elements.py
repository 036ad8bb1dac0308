"""Finds a network's elements by the names that users write, or says what was probably meant."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import PurePath

from vvcd.config.findings import RefusalError, listed, nearest
from vvcd.control.site.points import SITE
from vvcd.network.model import BranchKind, InjectorKind, Network


class Elements:
    def __init__(self, network: Network) -> None:
        self.network, self.file = network, PurePath(network.file).name
        self.sources = {source.name: source for source in network.sources}
        self.switches = {switch.name for switch in network.switches}
        self.is_balanced = network.is_balanced

    def __contains__(self, name: str) -> bool:
        return any(name in names for names in self._name_sets)

    def split_phase(self, name: str) -> tuple[str, int]:
        """bus.650.1 is phase 1 of bus.650; any other name has phase 0."""
        bus, _, phase = name.rpartition(".")
        if name not in self and bus in self.network.nodes.of_bus and phase in ("1", "2", "3"):
            return bus, int(phase)
        return name, 0

    def describe(self, name: str) -> str:
        network = self.network
        if name in network.device_index:
            return f"a {network.devices[network.device_index[name]].kind}"
        if name in network.injectors.index:
            is_load = network.injectors.kind[network.injectors.index[name]] == InjectorKind.LOAD
            return "a load" if is_load else "a generator with fixed kvar"
        if name in self.sources or name in self.switches:
            return "a source" if name in self.sources else "a switch"
        if name in network.branches.index:
            kind = BranchKind(network.branches.kind[network.branches.index[name]])
            return f"a {kind.name.lower()}"
        return "the whole site" if name == SITE else "a bus"

    def unknown(self, name: str, among: Iterable[str] | None = None) -> RefusalError:
        """`among` are the names that would have made sense."""
        names = self._names if among is None else list(among)
        return RefusalError(f"{name} is not in {self.file}", self._hint(name, names))

    @cached_property
    def _name_sets(self) -> tuple[Iterable[str], ...]:
        network = self.network
        indexes = network.nodes.of_bus, network.branches.index, network.injectors.index
        return (*indexes, network.device_index, self.sources, self.switches, {SITE})

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._name_sets for name in names))

    @cached_property
    def _by_label(self) -> dict[str, str]:
        return {label.lower(): name for name, label in self.network.labels.items()}

    def _hint(self, name: str, names: list[str]) -> str:
        if self._by_label.get(name) in names:
            return f"did you mean {self._by_label[name]}, which has that label?"
        table, _, rest = name.partition(".")
        peers = [each for each in names if each.startswith(f"{table}.")]
        if peers and all(re.fullmatch(r"[^.]+\.[0-9]+", each) for each in peers) and rest.isdigit():
            return f"it has {_span(peers)}"  # a near number is no likelier than a far one
        unprefixed = (each for each in names if each.partition(".")[2] == name)
        if near := next(unprefixed, None) or nearest(name, peers or names, 0.6):
            return f"did you mean {near}?"
        return f"it has {listed(peers or names)}" if names else ""


def _span(names: list[str]) -> str:
    numbers = sorted(int(name.partition(".")[2]) for name in names)
    table = names[0].partition(".")[0]
    if len(numbers) > 2 and numbers[-1] - numbers[0] + 1 == len(numbers):
        return f"{table}.{numbers[0]} to {table}.{numbers[-1]}"
    return listed(f"{table}.{number}" for number in numbers)
