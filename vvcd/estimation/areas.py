"""The measurement areas: what is left when the network is cut at its flow meters."""

import numpy as np

from vvcd.arrays import Ints
from vvcd.estimation.meters import Meters
from vvcd.network.topology import components
from vvcd.powerflow.reports import listed


class Areas:
    def __init__(self, meters: Meters, fitted_rows: Ints) -> None:
        circuit, branches = meters.circuit, meters.circuit.network.branches
        self._meters = meters
        self._cuts = np.setdiff1d(meters.branch[fitted_rows], [-1])
        ports = np.flatnonzero(circuit.port_junction != circuit.size - 1)
        branch, junction = branches.port_branch[ports], circuit.port_junction[ports]
        # A metered branch still joins the conductors of each of its own terminals.
        side = np.where(np.isin(branch, self._cuts), branches.port_terminal[ports], 0)
        _, hub = np.unique(branch * (side.max(initial=0) + 1) + side, return_inverse=True)
        label = components(circuit.size + len(ports), junction, circuit.size + hub)
        self.of_junction = label[: circuit.size]

    def describe(self, junction: int) -> str:
        """The area around a junction, by the meters on its border."""
        circuit, branches = self._meters.circuit, self._meters.circuit.network.branches
        inside = self.of_junction[circuit.port_junction] == self.of_junction[junction]
        borders = np.intersect1d(branches.port_branch[inside], self._cuts)
        if not len(borders):
            return "the network, which has no flow meter"
        return f"the area bounded by {listed([branches.names[branch] for branch in borders])}"
