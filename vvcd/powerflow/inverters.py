"""The plants whose output is a result of the power flow, and not only of their settings.

With ū the mean voltage of its legs, x its setting and S its rating, such a plant produces

    q = x + curve(ū),     p = min(available, √(S² − q²)).

The second holds with reactive priority. With active priority the curve is cut off instead.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vvcd.arrays import Complexes, Floats, Ints, Sparse, sums_by
from vvcd.network.devices import Device, Generator
from vvcd.network.volt_var import VoltVar
from vvcd.powerflow.legs import Legs, weighted

Curves = tuple[tuple[int, VoltVar], ...]  # each with its device

_NO_CURVE = VoltVar((0.0, 1.0), (0.0, 0.0))
_ROUNDING_KVA = 1e-6


class Output(NamedTuple):
    """By plant."""

    produced_kva: Complexes
    kvar_per_pu: Floats
    kw_per_kvar: Floats


class Inverters:
    """For one loading and one set of settings."""

    def __init__(
        self,
        legs: Legs,
        plants: dict[int, Generator],
        curves: Curves,
        nominal_kva: Complexes,
        are_kw_available: bool,
    ) -> None:
        self._legs, self.devices = legs, np.array(list(plants), int)
        is_own = np.isin(legs.device, self.devices)
        self.rows: Ints = legs.controlled[is_own]  # among the live legs
        self.owner = np.searchsorted(self.devices, legs.device[is_own])
        self._share, self._count = legs.share[is_own], np.bincount(self.owner)
        live_share, self._leg_kw = np.bincount(self.owner, self._share), nominal_kva.real[self.rows]
        self.available_kw = -np.bincount(self.owner, self._leg_kw) / live_share
        self._setting_kvar = -np.bincount(self.owner, nominal_kva.imag[self.rows]) / live_share

        own = tuple(dict(curves).get(k, _NO_CURVE) for k in plants)
        self._starts, self._widths, self._slopes, self._first_kvar = _segments(own)
        rated_kva = np.array([each.rated_kva for each in plants.values()])
        left_kvar = np.sqrt(np.maximum(rated_kva**2 - self.available_kw**2, 0))
        self._scale = np.ones(len(own))
        shrinks = np.array([each.is_of_available for each in own]) & (left_kvar > 0)
        self._scale[shrinks] = left_kvar[shrinks] / rated_kva[shrinks]
        priorities = np.array([each.priority for each in plants.values()], object)
        reach_kvar = np.where(priorities == "active", left_kvar, rated_kva)
        self._low = np.maximum([each.low for each in plants.values()], -reach_kvar)
        self._high = np.minimum([each.high for each in plants.values()], reach_kvar)
        self._rated_kva = np.where((priorities == "reactive") & are_kw_available, rated_kva, np.inf)

    @staticmethod
    def of(
        legs: Legs,
        devices: tuple[Device, ...],
        curves: Curves,
        nominal_kva: Complexes,
        are_kw_available: bool,
    ) -> "Inverters | None":
        """None where each plant gives just what it is told."""
        chosen = {k for k, _ in curves}.intersection(legs.device.tolist()) if curves else set()
        if are_kw_available and len(legs.cutting):
            asked_kva = np.abs(nominal_kva[legs.controlled] / legs.share)[legs.cutting]
            is_cut = asked_kva > legs.rated_kva[legs.cutting] + _ROUNDING_KVA
            chosen.update(legs.device[legs.cutting][is_cut].tolist())
        plants = {k: each for k in sorted(chosen) if isinstance(each := devices[k], Generator)}
        return Inverters(legs, plants, curves, nominal_kva, are_kw_available) if plants else None

    def __len__(self) -> int:
        return len(self.devices)

    def output(self, across: Complexes) -> Output:
        sizes_pu = np.abs(across[self.rows]) / self._legs.nominal_pu[self.rows]
        beyond_pu = (sums_by(self.owner, sizes_pu, len(self)) / self._count)[:, None] - self._starts
        free_kvar = self._first_kvar + (self._slopes * beyond_pu.clip(0, self._widths)).sum(axis=1)
        free_kvar *= self._scale
        curve_kvar = free_kvar.clip(self._low, self._high)
        is_on = (beyond_pu > 0) & (beyond_pu <= self._widths)
        kvar_per_pu = (self._slopes * is_on).sum(axis=1) * self._scale * (curve_kvar == free_kvar)
        kvar = self._setting_kvar + curve_kvar
        most_kw = np.sqrt(np.maximum(self._rated_kva**2 - kvar**2, 0))
        kw = self.available_kw.clip(-most_kw, most_kw)
        is_cut = (kw != self.available_kw) & (kw != 0)
        kw_per_kvar = np.divide(-kvar, kw, out=np.zeros(len(self)), where=is_cut)
        return Output(kw + 1j * kvar, kvar_per_pu, kw_per_kvar)

    def in_nominal(self, nominal_kva: Complexes, across: Complexes) -> Complexes:
        """The live legs' nominal powers, with these plants' output in them."""
        nominal_kva, added_kva = (
            nominal_kva.copy(),
            self.output(across).produced_kva - self.available_kw,
        )
        nominal_kva[self.rows] = self._leg_kw - added_kva[self.owner] * self._share
        return nominal_kva

    def voltage_gradients(self, across: Complexes) -> Sparse:
        """Junctions × plants: g of each ū, such that dū = Re(gᴴ dV)."""
        own = across[self.rows]
        weights = own / np.abs(own) / self._legs.nominal_pu[self.rows] / self._count[self.owner]
        return self._legs.incidence @ self._by_leg(weights)

    def power_slopes(self, across: Complexes) -> Sparse:
        """Live legs × plants: dS/dū, as drawn."""
        output = self.output(across)
        by_plant = np.asarray((output.kw_per_kvar + 1j) * output.kvar_per_pu, complex)
        slopes = -by_plant[self.owner] * self._share
        return self._by_leg(weighted(slopes, self._legs.factors(across)[:, self.rows]))

    def current_slopes(self, across: Complexes) -> Sparse:
        """Junctions × plants: ∂F/∂ū."""
        return (self._legs.incidence * (1 / across.conj())) @ self.power_slopes(across).conj()

    def _by_leg(self, values: Complexes) -> Sparse:
        shape = (len(self._legs), len(self))
        return sparse.csr_array((values, (self.rows, self.owner)), shape=shape)


@lru_cache(maxsize=8)
def _segments(curves: tuple[VoltVar, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """By curve and segment: where it starts, its width and its slope. Then each first kvar."""
    table = np.zeros((3, len(curves), max(len(each.kvar) for each in curves) - 1))
    for k, each in enumerate(curves):
        own = each.voltages_pu[:-1], np.diff(each.voltages_pu), each.slopes
        table[:, k, : len(each.kvar) - 1] = own
    return table[0], table[1], table[2], np.array([each.kvar[0] for each in curves])
