"""What may be wrong by a number: each is 0 where the model and the meters are right."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.calibration.recording import Recording
from vvcd.estimation.meters import Measure
from vvcd.network.corrections import Corrections, TapCorrection, bank_legs, loads_behind
from vvcd.network.devices import DeviceKind, SteppedDevice
from vvcd.network.model import InjectorKind
from vvcd.network.supply_tree import SupplyTree

# Standard deviations on a sound site: the meters' class, and the equipment's tolerances.
_VOLTAGE_GAIN, _FLOW_GAIN = 0.0015, 0.007
_TAP_STEP, _TAP_OFFSET, _BANK_LEG, _SOURCE, _ZONE = 0.02, 0.05, 0.04, 0.2, 0.06
_LEAST_FACTOR = 1e-5  # in size, since the effects are taken relative to it
_ZONE_SHARES = (0.04, 0.9)  # of all load
_ZONE_RATIO = 0.75  # a zone within another has at most this share of its load
_MOST_ZONES = 24


class Parameters:
    """The vector has a slice for each kind. All but a tap's offset are factors, less 1."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.network = recording, recording.network
        self.tree, devices = SupplyTree(self.network), enumerate(self.network.devices)
        read = [(k, d) for k, d in devices if k in recording.position_rows]
        stepped = {k: d for k, d in read if isinstance(d, SteppedDevice)}
        self.taps = {k: d for k, d in stepped.items() if d.kind is DeviceKind.TAP}
        self.banks = {k: d for k, d in stepped.items() if k not in self.taps and len(bank_legs(d))}
        self.leg_bank = np.array([k for k, d in self.banks.items() for _ in bank_legs(d)], int)
        names = (source.name for source in self.network.sources)
        self.sources = [name for name in names if name in self.network.branches.index]
        self.zones = self._zones()
        parts = (recording.meters, self.taps, self.taps, self.leg_bank, self.sources, self.zones)
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        slices = [slice(*each) for each in pairwise(ends)]
        self.gains, self.steps, self.offsets, self.legs, self.impedances, self.loads = slices
        self.size = ends[-1]

    @cached_property
    def usual(self) -> Floats:
        """The standard deviation of each on a sound site."""
        found, measure = np.zeros(self.size), self.recording.measure
        found[self.gains] = np.where(measure == Measure.VOLTAGE, _VOLTAGE_GAIN, _FLOW_GAIN)
        found[self.steps], found[self.offsets], found[self.legs] = _TAP_STEP, _TAP_OFFSET, _BANK_LEG
        found[self.impedances], found[self.loads] = _SOURCE, _ZONE
        return found

    def factors(self, values: Floats) -> Floats:
        factors = np.where(np.abs(1 + values) < _LEAST_FACTOR, _LEAST_FACTOR, 1 + values)
        for part in (self.impedances, self.loads):
            factors[part] = np.maximum(factors[part], 0.02)
        return factors

    def corrections(self, values: Floats) -> Corrections:
        factors = self.factors(values)

        def named(names: list[str], part: slice) -> dict[str, float]:
            return {n: f for n, f in zip(names, factors[part].tolist(), strict=True) if f != 1}

        pairs = map(TapCorrection, factors[self.steps].tolist(), values[self.offsets].tolist())
        taps = zip(self.taps.values(), pairs, strict=True)
        legs = {d.name: factors[self.legs][self.leg_bank == k] for k, d in self.banks.items()}
        return Corrections(
            taps={tap.name: each for tap, each in taps if each != TapCorrection()},
            banks={name: tuple(each.tolist()) for name, each in legs.items() if (each != 1).any()},
            sources=named(self.sources, self.impedances),
            loads=named(list(self.zones), self.loads),
            meters=named(list(self.recording.names), self.gains),
        )

    def _zones(self) -> dict[str, Bools]:
        """The loads behind some branches, by leg: where the feeder forks, and along its trunks."""
        tree, injectors = self.tree, self.network.injectors
        is_load = injectors.kind[injectors.leg_injector] == InjectorKind.LOAD
        leg_kva = np.abs(injectors.power_kva) * is_load
        sizes = tree.sizes_kva(leg_kva=leg_kva) / max(leg_kva.sum(), 1e-9)
        onward = defaultdict(list)
        for link in (each for each in tree.links if sizes[each.far] >= _ZONE_SHARES[0]):
            onward[link.near].append(link)
        pending = [(place, _ZONE_SHARES[1]) for place in tree.source_places]
        chosen, seen = [], set()
        for place, most in pending:
            for link in (each for each in onward[place] if each.far not in seen):
                seen.add(link.far)
                is_new = sizes[link.far] <= most
                chosen += [link] * int(is_new)
                pending.append((link.far, _ZONE_RATIO * sizes[link.far] if is_new else most))
        largest = sorted(chosen, key=lambda link: -sizes[link.far])[:_MOST_ZONES]
        names = (self.network.branches.names[link.branch] for link in largest)
        return {name: loads_behind(tree, name) for name in names}
