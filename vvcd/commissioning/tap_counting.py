"""Finds tap positions that the server counts differently from the model."""

from collections.abc import Iterator

import numpy as np

from vvcd.arrays import Floats
from vvcd.commissioning.envelope import Envelope
from vvcd.config.findings import Findings
from vvcd.config.point_targets import phases_of
from vvcd.control.site.points import Point, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.errors import ConvergenceError
from vvcd.network.devices import Device
from vvcd.network.supply_tree import Link, SupplyTree

_SUSPECT_PU = 0.025  # more than the model's error at a busbar
_CERTAIN_PU = 0.06  # more than the source's voltage could explain
_EXPLAINED = 0.6  # one of two parallel transformers explains only half
_WORKING_PU = (0.7, 1.3)

Recount = tuple[int, int]  # sign and shift: the model's position is sign × the reading + shift


class TapCounting:
    """Goes down from the sources, and mends each miscount before it judges the taps below."""

    def __init__(self, setup: ControlSetup, envelope: Envelope, values: Floats) -> None:
        self._setup, self._envelope = setup, envelope
        self._values, self.expected = values.copy(), envelope.expected
        self._tree = tree = SupplyTree(setup.network)
        self._voltages_at: dict[int, list[int]] = {}
        for k, point in enumerate(setup.points):
            if point.quantity is Quantity.VOLTAGE and _WORKING_PU[0] < values[k] < _WORKING_PU[1]:
                place = tree.place[setup.network.nodes.of_bus[point.element][0]]
                self._voltages_at.setdefault(int(place), []).append(k)

    def check(self, findings: Findings) -> None:
        network, tree = self._setup.network, self._tree
        link_of = {network.branches.names[link.branch]: link for link in reversed(tree.links)}
        depth = tree.drops_pu(tree.source_places)
        positions = [
            (depth[link_of[point.element].far] if point.element in link_of else np.inf, k)
            for k, point in enumerate(self._setup.points)
            if point.quantity is Quantity.POSITION and np.isfinite(self._values[k])
        ]
        for _, k in sorted(positions):
            point = self._setup.points[k]
            self._check_position(findings, k, self._output_meters(link_of.get(point.element)))

    def _source_offset_pu(self, expected: Floats) -> float:
        """How far the sources' voltage is from the model's, as far as meters tell."""
        meters = [k for place in self._tree.source_places for k in self._voltages_at.get(place, [])]
        return float(np.median((self._values - expected)[meters])) if meters else 0.0

    def _check_position(self, findings: Findings, k: int, meters: list[int]) -> None:
        network, point, value = self._setup.network, self._setup.points[k], self._values[k]
        device = network.devices[network.device_index[point.element]]
        if abs(value - round(value)) > 0.05:
            cause = f"{point.name} reads {value:g}, which is not a whole step"
            findings.error(point.line, cause, "check its scale")
        elif not device.low <= round(value) <= device.high:
            cause = f"{point.name} reads {value:g}, outside {device.low} to {device.high}"
            recount = self._mend(k, device, meters, np.inf)
            findings.error(point.line, cause, _remedy(point, recount))
        elif (error_pu := self._error_pu(self.expected, meters)) > _SUSPECT_PU and (
            recount := self._mend(k, device, meters, _EXPLAINED * error_pu)
        ):
            cause = f"{point.name} reads {value:g}, but its output voltage is {error_pu:.3f} pu off"
            note = findings.error if error_pu > _CERTAIN_PU else findings.warn
            note(point.line, cause, _remedy(point, recount))

    def _mend(self, k: int, device: Device, meters: list[int], most_pu: float) -> Recount | None:
        """Adopts the way of counting that fits the meters best, if it fits well enough."""
        best, read = None, round(self._values[k])
        for sign, shift in _recounts(device):
            if not device.low <= sign * read + shift <= device.high:
                continue
            values = self._values.copy()
            values[k] = sign * read + shift
            try:
                expected = self._envelope.expected_with(values)
            except ConvergenceError:
                continue
            if (error_pu := self._error_pu(expected, meters)) < most_pu:
                best, most_pu = (sign, shift), error_pu
                self._values, self.expected = values, expected
        return best

    def _error_pu(self, expected: Floats, meters: list[int]) -> float:
        errors = (self._values - expected)[meters] - self._source_offset_pu(expected)
        return abs(float(errors.mean())) if meters else 0.0

    def _output_meters(self, link: Link | None) -> list[int]:
        if link is None:
            return []
        network, points = self._setup.network, self._setup.points
        phases = set(phases_of(network, network.branches.names[link.branch], link.far_terminal))
        meters = self._voltages_at.get(link.far, [])
        return [k for k in meters if phases.issuperset(points[k].phases)]


def _recounts(device: Device) -> Iterator[Recount]:
    low, high = int(device.low), int(device.high)
    from_lowest, from_middle = [(1, low), (1, low - 1)], [(1, (low + high) // 2)]
    downwards = [(-1, low + high), (-1, high), (-1, high + 1)]
    ways = from_lowest + (from_middle + downwards if device.kind == "tap" else [])
    return (way for way in dict.fromkeys(ways) if way != (1, 0))


def _remedy(point: Point, recount: Recount | None) -> str:
    if recount is None:
        return "set scale and offset so that it counts as the model does"
    sign, shift = recount
    how = "from another zero" if sign > 0 else "the other way"
    scale = f"scale {sign * point.scale:g} and " if sign < 0 else ""
    return (
        f"it seems to count {how}: {scale}offset {sign * point.offset + shift:zg} would fit, "
        "on its command too; that may be a step out, so confirm it at the device"
    )
