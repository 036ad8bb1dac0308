"""The entries of the branch admittances that taps and banks change."""

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints, Sparse
from vvcd.network.devices import SteppedDevice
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
        self._stepped, self.stepped = stepped, np.array([k for k, _ in stepped], int)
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

        # Whole positions, the usual case, are looked up without a loop over the devices.
        self._table = _joined([device.admittances for _, device in stepped], complex)
        starts = np.cumsum([0] + [device.admittances.size for _, device in stepped])
        firsts = [starts[k] + np.arange(size) for k, size in enumerate(sizes)]
        self._first, self._stride = _joined(firsts, int), np.repeat(sizes, sizes)
        self._low = np.repeat([device.low for _, device in stepped], sizes)
        self._high = np.repeat([device.high for _, device in stepped], sizes)
        self._initial = self._values(network.initial_settings())

    def changes(self, settings: Floats) -> Complexes:
        """Each entry, less its value in the factorised Y."""
        return self._values(settings) - self._initial

    def slopes(self, settings: Floats) -> Complexes:
        return _joined([device.slope(settings[k]) for k, device in self._stepped], complex)

    def curvatures(self, settings: Floats) -> Complexes:
        return _joined([device.curvature(settings[k]) for k, device in self._stepped], complex)

    def on_touched(self, entries: Complexes) -> Sparse:
        """The entries as a matrix between the touched junctions."""
        shape = (len(self.touched),) * 2
        return sparse.csr_array((entries[self._by_row], *self._pattern), shape=shape)

    def _values(self, settings: Floats) -> Complexes:
        positions = settings[self.device]
        whole = np.clip(positions, self._low, self._high).astype(int)
        if (whole == positions).all():
            return self._table[self._first + (whole - self._low).astype(int) * self._stride]
        return _joined([device.admittance(settings[k]) for k, device in self._stepped], complex)


def _joined(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(array) for array in arrays)])
