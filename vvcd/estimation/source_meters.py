"""The reactive exchange as its meters have it, which is what the upstream operator goes by."""

from collections import defaultdict

import numpy as np

from vvcd.arrays import Floats
from vvcd.estimation.estimator import Estimate
from vvcd.estimation.meters import Measure, Meters
from vvcd.powerflow.connection import Connection
from vvcd.powerflow.flow import Flow

_SMOOTHING = 0.3
_CREDIBLE_SHARE = 0.15  # of the network's size: a disputed meter that is further off is broken


class SourceMeters:
    def __init__(self, meters: Meters) -> None:
        self._meters, self._network = meters, meters.circuit.network
        self._rows = [self._rows_of(source.name) for source in self._network.sources]

    def offsets_kvar(
        self, values: Floats, estimate: Estimate, flow: Flow, last_kvar: Floats | None
    ) -> Floats:
        """By source: what its meters read over this flow."""
        residuals = np.nan_to_num(values - self._meters.read(flow))
        is_far = np.abs(residuals) > _CREDIBLE_SHARE * self._network.size_kva
        residuals[is_far & estimate.is_inconsistent] = 0
        found_kvar = np.array([residuals[rows].sum() for rows in self._rows])
        return (
            found_kvar if last_kvar is None else last_kvar + _SMOOTHING * (found_kvar - last_kvar)
        )

    def _rows_of(self, source: str) -> list[int]:
        """Its own; or else those of the branches at its bus."""
        meters, circuit = self._meters, self._meters.circuit
        junctions = circuit.port_junction[Connection(circuit, source).port_signs != 0]
        is_at_bus = np.isin(circuit.port_junction, junctions)
        by_element = defaultdict(list)
        for row in np.flatnonzero(meters.measure == Measure.REACTIVE_POWER).tolist():
            if is_at_bus[meters.on_port_powers[[row]].indices].any():
                by_element[meters.meters[row].element].append(row)
        chosen = [by_element[source]] if source in by_element else by_element.values()
        return [
            row
            for rows in chosen
            for row in [each for each in rows if not meters.meters[each].phase] or rows
        ]
