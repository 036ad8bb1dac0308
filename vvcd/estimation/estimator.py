"""The state of the network from its meters, warm-started from the last estimate."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.errors import ConvergenceError
from vvcd.estimation.areas import Areas
from vvcd.estimation.fitting import Fit, Gain, robust_fit
from vvcd.estimation.linear import LinearModel
from vvcd.estimation.meters import Measure, Meters
from vvcd.estimation.prior import Prior
from vvcd.estimation.selection import rows_to_fit
from vvcd.estimation.unknowns import Unknowns
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_ITERATIONS = 10
_RELINEARISE_AT = (3, 6)  # iterations, in case the old ones are why it doesn't settle
_SETTLED_DEVIATIONS = 0.3
_AVERAGED_CYCLES = 20
_STALE_SOLAR_SHARE = 0.15
_SOURCE_DRIFT_PU2_PER_S = 1e-8  # 0.003 pu in a quarter of an hour
_SUSPICION_OF_POSITIONS, _SUSPICION_OF_MEMORY = 0.8, 1.3


@dataclass(frozen=True, eq=False)
class Observation:
    values: Floats  # by meter; NaN where screening rejected it
    settings: Floats  # by device: as read, else as last known
    setting_spread: Floats  # the standard deviation of each, if its reading is left aside
    load_factors: Floats  # by live leg, on the model's power
    elapsed_s: float  # since the last one


@dataclass(frozen=True, eq=False)
class Estimate:
    flow: Flow
    offsets_pu: (
        Floats  # by monitored voltage: the effect of the model's errors, to add to the flow's
    )
    uncertainty_pu: Floats  # by monitored voltage: one standard deviation
    fitted: Floats  # by meter
    deviations: Floats  # by meter: its own standard deviation
    is_inconsistent: Bools  # by meter: dropped, since the others contradict it
    used: int  # readings in the fit
    misfit: float  # their χ²
    has_settled: bool


@dataclass(frozen=True, eq=False)
class _Linearised:
    model: LinearModel
    gain: Gain
    spread_key: object  # what the gain's prior was built from
    solar_share: float


class Estimator:
    """Gauss-Newton on sensitivities kept between cycles, with true power flows for residuals."""

    def __init__(self, meters: Meters, monitored: MonitoredVoltages) -> None:
        self.meters, self.monitored = meters, monitored
        self.rows = rows_to_fit(meters)
        self.areas = Areas(meters, self.rows)
        self.unknowns = Unknowns(meters.circuit)
        self._prior = Prior(self.unknowns, meters, self.rows, self.areas)
        self._sources = len(meters.circuit.network.sources)
        is_position = meters.measure[self.rows] == Measure.POSITION
        suspicion = np.where(is_position, _SUSPICION_OF_POSITIONS, 1.0)
        self._suspicion = np.append(suspicion, np.full(self._sources, _SUSPICION_OF_MEMORY))
        self.forget()

    def forget(self) -> None:
        """After an estimate that wasn't believed, so that the next doesn't start from it."""
        self.last_flow: Flow | None = None
        self._change: Floats = np.zeros(self.unknowns.size)
        self._linearised: _Linearised | None = None
        self._steady_errors, self._count = np.zeros(len(self.meters.circuit.network.branches)), 0
        self._memory_variance: Floats = np.ones(self._sources)

    @property
    def gain(self) -> Gain | None:
        """Of the last estimate."""
        return self._linearised.gain if self._linearised else None

    def estimate(self, seen: Observation) -> Estimate:
        last, legs = self.last_flow, self.meters.circuit.legs
        laws = legs.factors(last.across) if last else np.ones((2, len(legs)))
        mean = self._prior.mean(seen.values, seen.load_factors, seen.settings, laws)
        low, high = (end - mean for end in self._prior.bounds(seen.values))
        memory = last.loading.source_scale if last else np.full(self._sources, np.nan)
        values = np.append(seen.values[self.rows], memory)
        usable = np.isfinite(values)
        self._memory_variance = self._memory_variance + _SOURCE_DRIFT_PU2_PER_S * seen.elapsed_s

        flow, gain = self._first_flow(mean, low, high), None
        fitted_to = np.full(len(values), np.inf)
        for iteration in range(_ITERATIONS):
            linear = self._linearise(flow, seen, mean, iteration in _RELINEARISE_AT)
            innovations = linear.model.innovations(values, flow, self._change)
            if linear.gain is not gain:
                gain, deviations = linear.gain, self._row_deviations(seen, linear.model)
                inverse = gain.invert(usable, deviations)
            elif (np.abs(innovations - fitted_to) < _SETTLED_DEVIATIONS * deviations)[usable].all():
                break
            fit, fitted_to = robust_fit(inverse, usable, innovations, self._suspicion), innovations
            flow = self._step(
                mean, self._with_settings_as_read(gain.bounded_change(fit, low, high), fit), flow
            )
        return self._conclude(seen, linear, fit, flow, has_settled=fitted_to is not innovations)

    def _conclude(
        self, seen: Observation, linear: _Linearised, fit: Fit, flow: Flow, has_settled: bool
    ) -> Estimate:
        model, rows = linear.model, self.rows
        uncertainty_pu = model.uncertainty_pu(linear.gain, fit, self._row_deviations(seen, model))
        self.last_flow, self._memory_variance = flow, linear.gain.variance_left(fit, len(rows))
        # Impedances don't change, so what the meters say of them is averaged over the cycles.
        errors, self._count = (
            self._change[self.unknowns.branches],
            min(self._count + 1, _AVERAGED_CYCLES),
        )
        self._steady_errors += (errors - self._steady_errors) / self._count
        reading_offsets, offsets_pu = model.offsets(errors, self._steady_errors)
        is_inconsistent = np.zeros(len(self.meters), bool)
        is_inconsistent[rows] = np.isfinite(seen.values[rows]) & ~fit.kept[: len(rows)]
        return Estimate(
            flow=flow,
            offsets_pu=offsets_pu,
            uncertainty_pu=uncertainty_pu,
            fitted=self.meters.read(flow) + reading_offsets,
            deviations=self.meters.deviations(seen.values, model.sizes),
            is_inconsistent=is_inconsistent,
            used=int(fit.kept[: len(rows)].sum()),
            misfit=fit.misfit,
            has_settled=has_settled,
        )

    def _first_flow(self, mean: Floats, low: Floats, high: Floats) -> Flow:
        """Where the last estimate left off, or at less load if the network can't carry that."""
        wanted = np.clip(self._change, low, high)
        wanted[self.unknowns.settings] = 0
        self._change = np.zeros_like(wanted)
        self._change[self.unknowns.injections] = -mean[self.unknowns.injections]
        return self._step(mean, wanted, self.last_flow)

    def _step(self, mean: Floats, wanted: Floats, start: Flow | None) -> Flow:
        """To the wanted change, or as far toward it as a power flow exists."""
        for halvings_left in reversed(range(4)):
            try:
                flow = self.unknowns.solve(mean + wanted, start)
                break
            except ConvergenceError:
                if not halvings_left:
                    raise
                wanted = (self._change + wanted) / 2
        self._change = wanted
        return flow

    def _with_settings_as_read(self, change: Floats, fit: Fit) -> Floats:
        believed = self.meters.on_settings[self.rows[fit.kept[: len(self.rows)]]].indices
        change[self.unknowns.settings][believed] = 0
        return change

    def _row_deviations(self, seen: Observation, model: LinearModel) -> Floats:
        deviations = self.meters.deviations(seen.values, model.sizes)[self.rows]
        return np.append(deviations, np.sqrt(self._memory_variance))

    def _linearise(self, flow: Flow, seen: Observation, mean: Floats, afresh: bool) -> _Linearised:
        kept, solar_share = self._linearised, self._prior.solar_share(seen.values)
        metered = np.isfinite(seen.values) & (self.meters.injector >= 0)
        key = (metered.tobytes(), seen.setting_spread.tobytes())
        if kept is None or afresh or kept.model.is_stale(flow):
            model = LinearModel(self.unknowns, self.meters, self.rows, self.monitored, flow)
        elif key != kept.spread_key or abs(solar_share - kept.solar_share) > _STALE_SOLAR_SHARE:
            model = kept.model
        else:
            return kept
        spread = self._prior.spread(seen.values, mean, flow, seen.setting_spread)
        self._linearised = _Linearised(model, Gain(model.sensitivities, spread), key, solar_share)
        return self._linearised
