"""The variables of the search: one per live device, or per group of parallel taps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vvcd.arrays import Floats, Ints
from vvcd.network.devices import DeviceKind, Generator
from vvcd.network.parallel import no_load_ratios, parallel_groups
from vvcd.network.topology import components
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Loading


class IslandPlaces(NamedTuple):
    label: int
    variables: Ints
    junctions: Ints
    legs: Ints


class Controls:
    """A variable is the setting of its group's first device; the others follow its ratio."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, devices = circuit, circuit.network.devices
        live = [k for k, device in enumerate(devices) if circuit.topology.is_live(device)]
        taps = [k for k in live if devices[k].kind is DeviceKind.TAP]
        singles = [[k] for k in live if k not in taps]
        self.groups = sorted(parallel_groups(circuit.topology, taps) + singles)
        self.leads = np.array([group[0] for group in self.groups], int)
        self.is_stepped = np.array(
            [not isinstance(devices[k], Generator) for k in self.leads], bool
        )
        self.spans = np.array([devices[k].span for k in self.leads], float)
        self.members = np.array([k for group in self.groups for k in group], int)
        self.variable = np.repeat(np.arange(len(self)), [len(group) for group in self.groups])
        self.member_of = np.full(len(devices), -1)
        self.member_of[self.members] = np.arange(len(self.members))
        lines = [self._following(group[0], k) for group in self.groups for k in group]
        self.gain, self.offset = np.array(lines, float).reshape(-1, 2).T
        shape = (len(self), len(devices))
        self.mapping = sparse.csr_array((self.gain, (self.variable, self.members)), shape=shape)

    def __len__(self) -> int:
        return len(self.groups)

    def member_settings(self, x: Floats) -> Floats:
        settings = self.offset + self.gain * x[self.variable]
        if len(self.members) > len(self):
            whole = (self.is_stepped & (x == np.round(x)))[self.variable]
            settings[whole] = np.round(settings[whole])
        return settings

    def ranges(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each variable's range, such that every member stays within its own."""
        ends = (np.array([low, high])[:, self.members] - self.offset) / self.gain
        lowest, highest = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        np.maximum.at(lowest, self.variable, ends.min(axis=0))
        np.minimum.at(highest, self.variable, ends.max(axis=0))
        lowest[self.is_stepped] = np.ceil(lowest[self.is_stepped] - 1e-9)
        highest[self.is_stepped] = np.floor(highest[self.is_stepped] + 1e-9)
        return lowest, highest

    @cached_property
    def islands(self) -> tuple[Ints, Ints]:
        """A label for each junction and each variable. Parts that meet only at a source differ."""
        circuit, legs, stamps = self.circuit, self.circuit.legs, self.circuit.stamps
        if circuit.network.exchange:  # which ties them all together
            return np.zeros(circuit.size, int), np.zeros(len(self), int)
        # A variable joins the islands that its devices touch.
        junction = np.concatenate([stamps.row, np.minimum(legs.start, legs.end)[legs.controlled]])
        member = self.member_of[np.concatenate([stamps.device, legs.device])]
        inside, count = (
            (junction < circuit.topology.unknowns) & (member >= 0),
            circuit.islands.max() + 1,
        )
        ends = (circuit.islands[junction[inside]], count + self.variable[member[inside]])
        label = components(count + len(self), *ends)
        return label[circuit.islands], label[count:]

    @cached_property
    def island_places(self) -> list[IslandPlaces]:
        """Of those that have a variable."""
        (of_junction, of_variable), legs = self.islands, self.circuit.legs
        labels = (of_variable, of_junction, of_junction[np.minimum(legs.start, legs.end)])
        return [
            IslandPlaces(label, *(np.flatnonzero(each == label) for each in labels))
            for label in np.unique(of_variable).tolist()
        ]

    def _following(self, lead: int, member: int) -> tuple[float, float]:
        """The gain and offset that keep a member's ratio nearest its lead's."""
        if member == lead:
            return 1.0, 0.0
        network = self.circuit.network
        (lead_step, lead_zero), (step, zero) = (
            np.polyfit(network.devices[k].low + np.arange(len(ratios)), np.log(ratios), 1)
            for k in (lead, member)
            for ratios in [no_load_ratios(network, k)]
        )
        if min(abs(step), abs(lead_step)) < 1e-6:  # a pure phase shifter has no ratio to match
            return 1.0, 0.0
        gain, offset = lead_step / step, (lead_zero - zero) / step
        if abs(abs(gain) - 1) < 0.03:
            return float(np.sign(gain)), float(np.round(offset))
        return float(gain), float(offset)


def device_ranges(circuit: Circuit, loading: Loading) -> tuple[Floats, Floats]:
    """The lowest and highest setting of each device, at this loading."""
    injectors = circuit.network.injectors
    ranges = [
        device.range_kvar(-loading.power_kva[injectors.legs(device.injector)].real.sum())
        if isinstance(device, Generator)
        else (device.low, device.high)
        for device in circuit.network.devices
    ]
    low, high = np.array(ranges, float).reshape(-1, 2).T
    return low, high
