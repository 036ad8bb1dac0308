"""The state of the network from its meters, warm-started from the last estimate."""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.errors import ConvergenceError
from vvcd.estimation.areas import Areas
from vvcd.estimation.fitting import Fit, Gain, robust_fit
from vvcd.estimation.meters import Measure, Meters
from vvcd.estimation.prior import Prior
from vvcd.estimation.selection import rows_to_fit
from vvcd.estimation.unknowns import Influence, Unknowns
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.judged import JudgedVoltages

_ITERATIONS = 10
_SETTLED_DEVIATIONS = 0.3
_STALE_VOLTAGE_PU = 0.02
_STALE_FLOW_SHARE = 0.15
_STALE_SOLAR_SHARE = 0.15
_SOURCE_DRIFT_PU2_PER_S = 1e-8  # 0.003 pu in a quarter of an hour
_LEAST_DEVIATION = {Measure.VOLTAGE: 1e-4, Measure.POSITION: 1e-3}
_LEAST_FLOW_DEVIATION = 0.02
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
    offsets_pu: Floats  # by judged voltage: the effect of the model's errors, to add to the flow's
    uncertainty_pu: Floats  # by judged voltage: one standard deviation
    fitted: Floats  # by meter
    deviations: Floats  # by meter: its own standard deviation
    is_inconsistent: Bools  # by meter: dropped, since the others contradict it
    used: int  # readings in the fit
    misfit: float  # their χ²
    has_settled: bool


class Estimator:
    """The rows of the fit are the chosen meters, then each source's voltage as last estimated."""

    def __init__(self, meters: Meters, judged: JudgedVoltages) -> None:
        self.meters, self.judged = meters, judged
        self.rows = rows_to_fit(meters)
        self.areas = Areas(meters, self.rows)
        self.unknowns = Unknowns(meters.circuit)
        self._prior = Prior(self.unknowns, meters, self.rows, self.areas)
        sources = len(meters.circuit.network.sources)
        self._memory, self._memory_variance = np.full(sources, np.nan), np.ones(sources)
        is_position = meters.measure[self.rows] == Measure.POSITION
        suspicion = np.where(is_position, _SUSPICION_OF_POSITIONS, 1.0)
        self._suspicion = np.r_[suspicion, np.full(sources, _SUSPICION_OF_MEMORY)]
        floors = [_LEAST_DEVIATION.get(Measure(m), _LEAST_FLOW_DEVIATION) for m in meters.measure]
        self._least_deviations = np.array(floors, float)
        self._flow: Flow | None = None
        self._change = np.zeros(self.unknowns.size)
        self._model: _LinearModel | None = None

    def estimate(self, seen: Observation) -> Estimate:
        unknowns, legs = self.unknowns, self.meters.circuit.legs
        laws = legs.factors(self._flow.across) if self._flow else np.ones((2, len(legs)))
        mean = self._prior.mean(seen.values, seen.load_factors, seen.settings, laws)
        low, high = (end - mean for end in self._prior.bounds(seen.values))
        self._memory_variance += _SOURCE_DRIFT_PU2_PER_S * seen.elapsed_s
        values = np.r_[seen.values[self.rows], self._memory]
        usable = np.isfinite(values)

        change, flow = self._first_flow(mean, low, high)
        fit, innovations, has_settled, inverted = None, None, False, None
        for iteration in range(_ITERATIONS):
            model = self._model_near(flow, seen, mean, change, is_forced=iteration in (3, 6))
            deviations = self._deviations(seen.values, model.sizes)
            row_deviations = np.r_[deviations[self.rows], np.sqrt(self._memory_variance)]
            readings = self.meters.read(flow)
            latest = values - np.r_[readings[self.rows], flow.loading.source_scale]
            latest += model.slopes[:, unknowns.in_power_flow] @ change[unknowns.in_power_flow]
            if fit and inverted is model.gain:
                shift = np.abs(latest - innovations) / row_deviations
                if has_settled := bool(shift[usable].max(initial=0) < _SETTLED_DEVIATIONS):
                    break
            else:
                inverted, inverse = model.gain, model.gain.invert(usable, row_deviations)
            fit, innovations = robust_fit(inverse, usable, latest, self._suspicion), latest
            wanted = self._with_positions_as_read(
                model.gain.bounded_change(fit, low, high), fit, seen
            )
            change, flow = self._step(mean, change, wanted, flow)

        assert fit is not None
        self._change, self._flow = change, flow
        self._memory = flow.loading.source_scale
        self._memory_variance = model.gain.variance_left(fit)[len(self.rows) :]
        fitted = self.meters.read(flow)
        offsets_pu, fitted_offsets = model.offsets(change)
        inconsistent = np.zeros(len(self.meters), bool)
        inconsistent[self.rows] = (usable & ~fit.kept)[: len(self.rows)]
        return Estimate(
            flow=flow,
            offsets_pu=offsets_pu,
            uncertainty_pu=model.uncertainty_pu(fit, row_deviations),
            fitted=fitted + fitted_offsets,
            deviations=deviations,
            is_inconsistent=inconsistent,
            used=int(fit.kept[: len(self.rows)].sum()),
            misfit=fit.misfit,
            has_settled=has_settled,
        )

    def forget(self) -> None:
        """After an estimate that wasn't believed, so that the next doesn't start from it."""
        self._change[:], self._flow, self._model = 0, None, None
        self._memory = np.full(len(self._memory), np.nan)

    @property
    def gain(self) -> Gain | None:
        """Of the last estimate."""
        return self._model.gain if self._model else None

    def _first_flow(self, mean: Floats, low: Floats, high: Floats) -> tuple[Floats, Flow]:
        """Where the last estimate left off, or at less load if the network can't carry that."""
        change = np.clip(self._change, low, high)
        change[self.unknowns.settings] = 0
        unloaded = np.zeros_like(change)
        injections = slice(0, self.unknowns.settings.start)
        unloaded[injections] = -mean[injections]
        return self._step(mean, unloaded, change, self._flow)

    def _step(
        self, mean: Floats, safe: Floats, wanted: Floats, start: Flow | None
    ) -> tuple[Floats, Flow]:
        for _ in range(3):
            try:
                return wanted, self.unknowns.solve(mean + wanted, start)
            except ConvergenceError:
                wanted = (safe + wanted) / 2
        return wanted, self.unknowns.solve(mean + wanted, start)

    def _with_positions_as_read(self, change: Floats, fit: Fit, seen: Observation) -> Floats:
        believed = self.meters.on_settings[self.rows[fit.kept[: len(self.rows)]]].indices
        change[self.unknowns.settings][believed] = 0
        return change

    def _deviations(self, values: Floats, sizes: Floats) -> Floats:
        """A meter errs by a share of its reading; one of P or Q, by a part of the other too."""
        is_voltage = self.meters.measure == Measure.VOLTAGE
        scale = np.where(is_voltage, 1.0, np.hypot(np.nan_to_num(values), 0.4 * sizes))
        return np.hypot(self.meters.accuracy * scale, self._least_deviations)

    def _model_near(
        self, flow: Flow, seen: Observation, mean: Floats, change: Floats, is_forced: bool
    ) -> "_LinearModel":
        if is_forced or self._model is None or self._model.is_stale(flow):
            self._model = _LinearModel(self, flow)
        model, prior, unknowns = self._model, self._prior, self.unknowns
        metered = np.isfinite(seen.values) & (self.meters.injector >= 0)
        solar, key = (
            prior.solar_share(seen.values),
            (metered.tobytes(), seen.setting_spread.tobytes()),
        )
        if key != model.spread_key or abs(solar - model.solar_share) > _STALE_SOLAR_SHARE:
            is_load = self.meters.circuit.legs.is_load
            level = 1 + change[unknowns.active] @ is_load / max(
                mean[unknowns.active] @ is_load, 1e-9
            )
            spread = prior.spread(
                seen.values, mean, float(np.clip(level, 0.2, 3)), seen.setting_spread, flow.across
            )
            model.gain, model.spread_key, model.solar_share = Gain(model.slopes, spread), key, solar
        return model


class _LinearModel:
    """The readings' slopes at one operating point, kept while the network stays near it."""

    gain: Gain

    def __init__(self, estimator: Estimator, flow: Flow) -> None:
        self._estimator, unknowns = estimator, estimator.unknowns
        self._influence = Influence(unknowns, flow)
        memory = np.zeros((len(flow.loading.source_scale), unknowns.size))
        memory[:, unknowns.sources] = np.eye(len(memory))
        self.slopes = np.vstack(
            [self._influence.on_readings(estimator.meters, estimator.rows), memory]
        )
        self.sizes = estimator.meters.sizes(flow)
        self.spread_key: object = None
        self.solar_share = np.nan
        self._uncertainty: tuple[object, Floats] = (None, np.zeros(0))

    def is_stale(self, flow: Flow) -> bool:
        then = self._influence.flow
        if np.abs(flow.voltages - then.voltages).max() > _STALE_VOLTAGE_PU:
            return True
        moved = np.abs(flow.port_currents - then.port_currents).sum()
        return bool(moved > _STALE_FLOW_SHARE * np.abs(then.port_currents).sum())

    def offsets(self, change: Floats) -> tuple[Floats, Floats]:
        """What the branches' errors add to each judged voltage, and to each meter's reading."""
        estimator, flow = self._estimator, self._influence.flow
        branches = estimator.unknowns.branches
        errors = np.zeros_like(change)
        errors[branches] = change[branches]
        voltages = self._influence.on_voltages(errors[None])
        readings = estimator.meters.voltage_changes(flow, voltages[0])
        readings[estimator.rows] = self.slopes[: len(estimator.rows), branches] @ change[branches]
        return estimator.judged.responses(flow, voltages)[0], readings

    def uncertainty_pu(self, fit: Fit, deviations: Floats) -> Floats:
        # The memory's variance grows while no meter confirms it, and that must show.
        memory = np.round(np.log(deviations[len(self._estimator.rows) :]) / 0.3)
        key = (self.gain, fit.kept.tobytes(), memory.tobytes())
        if key != self._uncertainty[0]:
            voltages = self._influence.on_voltages(self.gain.error_samples(fit, deviations))
            errors = self._estimator.judged.responses(self._influence.flow, voltages)
            self._uncertainty = (key, np.sqrt((errors**2).mean(axis=0)))
        return self._uncertainty[1]
