"""The entries of the branch admittances that taps and banks change."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints, Sparse
from vvcd.network.devices import SteppedDevice, interpolation
from vvcd.network.topology import Topology


class Stamps:
    """All stepped devices' matrices as one flat list of entries."""

    def __init__(self, topology: Topology, port_junction: Ints) -> None:
        network = topology.network
        stepped = [
            (k, device)
            for k, device in enumerate(network.devices)
            if isinstance(device, SteppedDevice) and topology.in_service[device.branch]
        ]
        self.stepped = np.array([k for k, _ in stepped], int)
        ports = [network.branches.ports(device.branch) for _, device in stepped]
        sizes = np.array([len(each) ** 2 for each in ports], int)
        self.device = np.repeat(self.stepped, sizes)
        self.row_port = _joined([np.repeat(each, len(each)) for each in ports], int)
        self.column_port = _joined([np.tile(each, len(each)) for each in ports], int)
        self.row = port_junction[self.row_port]
        self.column = port_junction[self.column_port]
        self.touched = np.unique(self.row)
        rows, columns = (np.searchsorted(self.touched, each) for each in (self.row, self.column))
        self._by_row = np.argsort(rows, kind="stable")
        row_starts = np.searchsorted(rows[self._by_row], np.arange(len(self.touched) + 1))
        self._pattern = (columns[self._by_row].astype(np.int32), row_starts.astype(np.int32))

        self._admittances = _joined([device.admittances for _, device in stepped], complex)
        self._slopes = _joined([device.slopes for _, device in stepped], complex)
        starts = np.cumsum([0] + [device.admittances.size for _, device in stepped])
        firsts = [starts[k] + np.arange(size) for k, size in enumerate(sizes)]
        self._first, self._stride = _joined(firsts, int), np.repeat(sizes, sizes)
        self._owner = np.repeat(np.arange(len(stepped)), sizes)
        self._low = np.array([device.low for _, device in stepped], int)
        self._counts = np.array([len(device.slopes) for _, device in stepped], int)
        self._initial = self._derivatives(network.initial_settings(), 0)

    def changes(self, settings: Floats) -> Complexes:
        """Each entry, less its value in the factorised Y."""
        return self._derivatives(settings, 0) - self._initial

    def slopes(self, settings: Floats) -> Complexes:
        return self._derivatives(settings, 1)

    def curvatures(self, settings: Floats) -> Complexes:
        return self._derivatives(settings, 2)

    def on_touched(self, entries: Complexes) -> Sparse:
        """The entries as a matrix between the touched junctions."""
        shape = (len(self.touched),) * 2
        return sparse.csr_array((entries[self._by_row], *self._pattern), shape=shape)

    def _derivatives(self, settings: Floats, order: int) -> Complexes:
        places = settings[self.stepped] - self._low
        whole = np.minimum(np.maximum(places, 0), self._counts - 1).astype(int)
        if order < 2 and (whole == places).all():
            table = self._slopes if order else self._admittances
            return table[self._first + whole[self._owner] * self._stride]
        rows, weights = (each[self._owner] for each in interpolation(places, self._counts, order))
        entries = self._first[:, None] + rows * self._stride[:, None]
        values = self._admittances[entries]
        samples = np.hstack([values - values[:, 1:2], self._slopes[entries]])
        return (weights * samples).sum(axis=1) + (order == 0) * values[:, 1]


def _joined(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(array) for array in arrays)])
