"""What is believed before the meters are fitted: a mean, and how far the truth may be from it.

The spread is a sparse matrix L, with the unknowns at mean + L z for standard normal z. Each column
is one factor: of all loads, of an area, of an area's phase, or of a single element.
"""

from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vvcd.arrays import Bools, Complexes, Floats, Ints, Sparse
from vvcd.estimation.areas import Areas
from vvcd.estimation.meters import Measure, Meters
from vvcd.estimation.unknowns import Unknowns
from vvcd.network.model import BranchKind, InjectorKind
from vvcd.powerflow.flow import Flow

# Standard deviations. Loads: shares of their size, for P and Q together, then for Q alone.
_ALL_LOADS = (0.6, 0.12)
_AREA = (0.3, 0.1)
_AREA_PHASE = (0.15, 0.05)
_ONE_LOAD = (0.3, 0.1)
# Generators: shares of their installed power, for all of a kind, then for one.
_SOLAR_BESIDE_METERED = (0.08, 0.12)
_UNKNOWN_GENERATION = (0.4, 0.25)
_GENERATOR_KVAR = 0.05
_AS_READ = 0.01
_SOURCE_VOLTAGE = 0.015
_ALL_BRANCHES, _ONE_BRANCH = 0.07, 0.1


class _Columns(NamedTuple):
    """Some of L's, by entry."""

    rows: Ints
    values: Floats
    column: Ints
    width: int


def _columns(rows: Ints, values: Floats, group: Ints) -> _Columns:
    """One for each group that occurs. Groups are numbered from 0."""
    occurs = np.bincount(group) > 0
    return _Columns(rows, values, occurs.cumsum()[group] - 1, int(occurs.sum()))


def _or(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)


class Prior:
    def __init__(self, unknowns: Unknowns, meters: Meters, fitted_rows: Ints, areas: Areas) -> None:
        self._unknowns, self._meters = unknowns, meters
        circuit = meters.circuit
        injectors, legs = circuit.network.injectors, circuit.legs
        self._model_kva = injectors.power_kva[legs.index]
        self._is_solar = injectors.kind[legs.injector] == InjectorKind.SOLAR
        installed_kw = (injectors.installed_kw / np.diff(injectors.leg_start))[legs.injector]
        self._installed_kw = np.maximum(installed_kw, np.abs(self._model_kva.real)) * ~legs.is_load
        self._area = areas.of_junction[legs.start]
        self._is_fitted = np.isin(np.arange(len(meters)), fitted_rows)
        # Which leg each injector's meter reads, and with which sign.
        terms = meters.on_leg_powers.tocoo()
        own = meters.injector[terms.row] >= 0
        self._term_meter, self._term_leg = terms.row[own], terms.col[own]
        self._term_sign = (terms.data.real - terms.data.imag)[own]
        self._term_measure = meters.measure[self._term_meter]
        self._has_polar = bool(meters.is_polar[self._term_meter].any())
        size = np.maximum(np.abs(self._model_kva), self._installed_kw)[self._term_leg] + 1e-9
        self._term_share = size / np.bincount(self._term_meter, size)[self._term_meter]
        self._has_solar_meters = bool(self._is_solar[self._term_leg].any())
        kind = circuit.network.branches.kind
        series = np.flatnonzero(np.isin(kind, (BranchKind.LINE, BranchKind.TRANSFORMER)))
        self._all_branches = _columns(
            unknowns.branches.start + series, np.full(len(series), _ALL_BRANCHES), kind[series]
        )

    def leg_readings(self, values: Floats, fitted: bool | None = None) -> Floats:
        """The kW and the kvar that each leg's meter says that it draws; NaN without one."""
        own = self._by_measure(values, fitted)
        drawn = own[[Measure.ACTIVE_POWER, Measure.REACTIVE_POWER]]
        if not self._has_polar:
            return drawn
        # What the meters leave open, the direction of kW and of kvar above all, is the model's.
        is_load, model_kva = self._meters.circuit.legs.is_load, self._model_kva
        way = np.where(is_load & (model_kva.real >= 0), 1, -1)
        usual = np.angle(way * model_kva + 0.0) * is_load
        angles = own[Measure.POWER_FACTOR] * np.where(usual < 0, -1, 1)
        angles = _or(own[Measure.SIGNED_POWER_FACTOR], angles)
        kva = own[Measure.APPARENT_POWER]
        kw = np.sqrt(np.maximum(kva**2 - drawn[1] ** 2, 0))
        drawn[0] = _or(drawn[0], way * _or(kw, kva * np.cos(_or(angles, usual))))
        drawn[1] = _or(drawn[1], drawn[0] * np.tan(angles))
        return drawn

    def _by_measure(self, values: Floats, fitted: bool | None = None) -> Floats:
        """And by leg: its part of what its meter reads."""
        meter, meters = self._term_meter, self._meters
        chosen = np.isfinite(values[meter])
        if fitted is not None:
            chosen &= self._is_fitted[meter] == fitted
        shares = self._term_share * np.where(meters.is_polar[meter], 1, self._term_sign)
        shares = values[meter] * np.where(meters.is_angle[meter], 1, shares)
        own = np.full((len(Measure), len(self._model_kva)), np.nan)
        own[self._term_measure[chosen], self._term_leg[chosen]] = shares[chosen]
        return own

    def mean(
        self, values: Floats, load_factors: Floats, settings: Floats, law_factors: Floats
    ) -> Floats:
        power_kva = self._model_kva * load_factors
        output = self._solar_output(values)
        if output is not None:
            power_kva.real[self._is_solar] = -output * self._installed_kw[self._is_solar]
        as_read = self.leg_readings(values, fitted=False) / np.maximum(law_factors, 0.1)
        parts = np.where(np.isfinite(as_read), as_read, [power_kva.real, power_kva.imag])
        return self._unknowns.pack(parts[0] + 1j * parts[1], settings)

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """An unmetered load doesn't generate, and unmetered solar doesn't draw."""
        unknowns, circuit = self._unknowns, self._meters.circuit
        low, high = np.full(unknowns.size, -np.inf), np.full(unknowns.size, np.inf)
        unread = np.isnan(self._by_measure(values)[Measure.ACTIVE_POWER])
        low[unknowns.active][unread & circuit.legs.is_load & (self._model_kva.real >= 0)] = 0
        high[unknowns.active][unread & self._is_solar] = 0
        low[unknowns.settings] = [device.low for device in circuit.network.devices]
        high[unknowns.settings] = [device.high for device in circuit.network.devices]
        is_generator = circuit.legs.device + unknowns.settings.start
        low[is_generator], high[is_generator] = -np.inf, np.inf
        return low, high

    def spread(self, values: Floats, mean: Floats, flow: Flow, setting_spread: Floats) -> Sparse:
        """Single loads vary in proportion to the level of all loads in this flow."""
        unknowns, network, is_load = self._unknowns, flow.circuit.network, flow.circuit.legs.is_load
        as_read = np.isfinite(self.leg_readings(values, fitted=False))
        power_kva = mean[unknowns.active] + 1j * mean[unknowns.reactive]
        level = flow.nominal_kva.real @ is_load / max(power_kva.real @ is_load, 1e-9)
        factors = self._load_factors(power_kva, as_read, float(np.clip(level, 0.2, 3)), flow.across)
        factors += self._generator_factors(values, as_read)

        # An injector whose reading is in the fit must be free to follow it.
        size = np.maximum(np.abs(self._model_kva), self._installed_kw)
        own = (
            np.isfinite(self.leg_readings(values, fitted=True)) * size * 0.6
            + as_read * size * _AS_READ
        )
        single = np.zeros(unknowns.size)
        single[unknowns.active], single[unknowns.reactive] = own
        single[unknowns.settings], single[unknowns.sources] = setting_spread, _SOURCE_VOLTAGE
        single[unknowns.branches] = _ONE_BRANCH * (network.branches.kind != BranchKind.SOURCE)
        where = np.flatnonzero(single)
        factors += [_columns(where, single[where], where), self._all_branches]
        firsts = np.cumsum([0, *(each.width for each in factors)])
        rows = np.concatenate([each.rows for each in factors])
        values = np.concatenate([each.values for each in factors])
        columns = np.concatenate([each.column + firsts[k] for k, each in enumerate(factors)])
        return sparse.csc_array((values, (rows, columns)), shape=(unknowns.size, firsts[-1]))

    def _load_factors(
        self, power_kva: Complexes, as_read: Bools, level: float, across: Complexes
    ) -> list[_Columns]:
        legs = self._meters.circuit.legs
        loads = np.flatnonzero(legs.is_load & ~as_read.all(axis=0))
        # By angle, since the node numbers behind a service transformer don't tell its phase.
        phase = np.round(np.angle(across[loads], deg=True) / 30).astype(int) % 6
        groupings = [
            (np.zeros(len(loads), int), _ALL_LOADS[0], _ALL_LOADS[1] * level),
            (self._area[loads], _AREA[0] * max(level, 0.5), _AREA[1] * level),
            (legs.injector[loads], _ONE_LOAD[0] * level, _ONE_LOAD[1] * level),
        ]
        if not self._meters.circuit.network.is_balanced:
            groupings.append(
                (self._area[loads] * 6 + phase, _AREA_PHASE[0] * level, _AREA_PHASE[1] * level)
            )
        active, reactive = (
            self._unknowns.active.start + loads,
            self._unknowns.reactive.start + loads,
        )
        free, power_kva = ~as_read[:, loads], power_kva[loads]
        both = np.concatenate([power_kva.real * free[0], power_kva.imag * free[1]])
        rows, factors = np.concatenate([active, reactive]), []
        for group, together, kvar_alone in groupings:
            factors.append(_columns(rows, together * both, np.concatenate([group, group])))
            factors.append(_columns(reactive, kvar_alone * np.abs(power_kva) * free[1], group))
        return factors

    def _generator_factors(self, values: Floats, as_read: Bools) -> list[_Columns]:
        legs, unknowns = self._meters.circuit.legs, self._unknowns
        plants = np.flatnonzero(~legs.is_load)
        output = self._solar_output(values)
        follows = self._is_solar[plants] & (output is not None)
        daylight = np.sqrt(np.clip(output or 0, 0.02, 1))
        shares = np.where(
            follows[:, None], np.multiply(_SOLAR_BESIDE_METERED, daylight), _UNKNOWN_GENERATION
        )
        free_kw, free_kvar = ~as_read[:, plants] * self._installed_kw[plants]
        active, reactive = unknowns.active.start + plants, unknowns.reactive.start + plants
        return [
            _columns(active, shares[:, 0] * free_kw, self._is_solar[plants].astype(int)),
            _columns(active, shares[:, 1] * free_kw, legs.injector[plants]),
            _columns(reactive, _GENERATOR_KVAR * free_kvar, legs.injector[plants]),
        ]

    def solar_share(self, values: Floats) -> float:
        """The metered plants' output over their installed power; NaN if none is metered."""
        output = self._solar_output(values)
        return np.nan if output is None else output

    def _solar_output(self, values: Floats) -> float | None:
        if not self._has_solar_meters:
            return None
        drawn_kw = self.leg_readings(values)[0]
        metered = self._is_solar & np.isfinite(drawn_kw) & (self._installed_kw > 0)
        if not metered.any():
            return None
        # The median, since one plant may be off, or its meter wrong.
        return min(max(median((-drawn_kw[metered] / self._installed_kw[metered]).tolist()), 0), 1.2)
