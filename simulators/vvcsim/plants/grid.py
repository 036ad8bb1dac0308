"""A site's pandapower net, with its matrices for any switches and positions."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandapower as pp

from vvcd.arrays import Complexes, Floats
from vvcd.config.loader import Site
from vvcd.network.devices import DeviceKind, SteppedDevice
from vvcsim.plants.matrices import Matrices
from vvcsim.plants.nets import build_net

_LEAST_KEPT, _KEPT_NODES = 16, 4000  # of matrices; a small network keeps more


class Grid:
    """What it gives does not depend on what it was asked before, so plants may share one."""

    def __init__(self, site: Site, impedance_factors: Floats) -> None:
        self._network = network = site.setup.network
        self._declared = {n: t for n, t in site.settings.devices.items() if t.kind == "tap"}
        self._stepped = {
            k: d for k, d in enumerate(network.devices) if isinstance(d, SteppedDevice)
        }
        self._model = build_net(site, impedance_factors)
        self._tap_corrections = site.corrections.taps
        for name, (factor,) in site.corrections.banks.items():
            self._model.net.shunt.at[self._model.row(name)[1], "q_mvar"] *= factor
        banks = {k: d for k, d in self._stepped.items() if d.kind is DeviceKind.CAPACITOR}
        self._banks_kva = {k: self._steps_kva(bank) for k, bank in banks.items()}
        self._as_built: dict[str, bool] = {}  # what has ever been switched
        self._kept: dict[tuple[frozenset, bytes], Matrices] = {}
        self._most_kept = max(_LEAST_KEPT, _KEPT_NODES // len(network.nodes.names))
        net = self._model.net
        with suppress(pp.LoadflowNotConverged), warnings.catch_warnings(action="ignore"):
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=0, init="flat")
        self.runpp_options, self.base_mva = dict(net._options), net.sn_mva

    def matrices(self, closed: Mapping[str, bool], settings: Floats) -> Matrices:
        switches = frozenset(closed.items())
        key = switches, settings[list(self._stepped)].tobytes()
        if key not in self._kept:
            places = next((m.places for (own, _), m in self._kept.items() if own == switches), None)
            if len(self._kept) == self._most_kept:
                del self._kept[next(iter(self._kept))]
            self._set_switches(closed)
            ratios = self._set_positions(settings)
            with warnings.catch_warnings(action="ignore"):
                self._kept[key] = Matrices(self._model, self._network, ratios, places)
        return self._kept[key]

    def bank_kva(self, device: int, position: float) -> complex:
        """At its bus's nominal voltage."""
        return self._banks_kva[device][round(position) - self._stepped[device].low]

    def _steps_kva(self, bank: SteppedDevice) -> Complexes:
        """By position from its lowest."""
        net, steps = self._model.net, np.arange(bank.low, bank.high + 1)
        shunt = net.shunt.loc[self._model.row(bank.name)[1]]
        rated_mva = complex(shunt.p_mw, shunt.q_mvar) * steps
        if str(shunt.get("step_dependency_table")) == "True":
            table = net.shunt_characteristic_table
            table = table[table.id_characteristic == shunt.id_characteristic_table]
            table = table.set_index("step").reindex(steps).fillna(0)
            rated_mva = (table.p_mw + 1j * table.q_mvar).to_numpy(complex)
        return 1000 * rated_mva * np.nan_to_num(net.bus.vn_kv[shunt.bus] / shunt.vn_kv, nan=1) ** 2

    def _set_switches(self, closed: Mapping[str, bool]) -> None:
        for name, is_closed in {**self._as_built, **closed}.items():
            table, index = self._model.row(name)
            frame, column = self._model.net[table], "closed" if table == "switch" else "in_service"
            self._as_built.setdefault(name, frame.at[index, column])
            frame.at[index, column] = is_closed

    def _set_positions(self, settings: Floats) -> dict[int, float]:
        """Gives the declared taps' ratios by port, since the net has no place for them."""
        ratios = {}
        for k, device in self._stepped.items():
            correction = self._tap_corrections.get(device.name)
            position = correction.position(device, settings[k]) if correction else settings[k]
            if declared := self._declared.get(device.name):
                (port,) = self._network.branches.ports(device.branch, declared.terminal)
                ratios[port] = 1 + position * (declared.step_percent or 0) / 100
            else:
                table, index = self._model.row(device.name)
                column = "tap_pos" if device.kind is DeviceKind.TAP else "step"
                self._model.net[table].at[index, column] = position
        return ratios
