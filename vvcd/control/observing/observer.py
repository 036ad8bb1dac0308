"""From screened readings to the state estimate: align them, judge the steps, and fit."""

from dataclasses import replace
from statistics import median

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.tracking import Tracker
from vvcd.control.devices.unread_relay import UnreadRelay
from vvcd.control.memory import Baseline, NetworkMemory, PointMemory
from vvcd.control.observing.alignment import Aligned, MeterReadings, align
from vvcd.control.observing.customers import Customers
from vvcd.control.observing.disputes import disputed_point, follow_disputes
from vvcd.control.observing.effects import judge_steps, note_disputed_position, suspects_a_device
from vvcd.control.observing.lag import effects_of_moves, lagging_devices, stopped_meters
from vvcd.control.observing.settings import Settings, assume_settings
from vvcd.control.observing.state_estimate import StateEstimate, voltage_profile
from vvcd.control.results.decision import RejectedPoint
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import Reason
from vvcd.control.telemetry.screening import Readings
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.estimator import Estimate, Linearised, Observation
from vvcd.estimation.meters import Measure
from vvcd.estimation.verdict import lack_of_data, poor_fit, signs_of_life
from vvcd.network.devices import Generator
from vvcd.powerflow.flow import Flow

_SHARED_DEADBAND = 0.3  # all voltages drift together inside their deadbands, which no fit sees


class Observer:
    """One cycle's. `memory` and `points` are up to date at any time, also after a hold."""

    def __init__(
        self,
        cache: Cache,
        model: TopologyModel,
        tracker: Tracker,
        readings: Readings,
        memory: NetworkMemory,
        points: PointMemory,
        cycles: int = 1,
    ) -> None:
        """Readings that bring no news stand for all the `cycles` since the last estimate."""
        self._cycles = cycles
        self._cache, self._model, self._tracker, self._readings = cache, model, tracker, readings
        self.memory, self.points, self._now_s = memory, points, tracker.now_s
        self._rows, self._devices = cache.point_map.meter_points, cache.setup.network.devices
        self._awaits_a_position = any(each.known.unconfirmed for each in tracker.readbacks)
        self._horizon_s = float(readings.timing.horizon_s[self._rows].min(initial=self._now_s))
        self._linear: Linearised | None = None
        try:
            self._linear = (
                model.estimator.linearised(memory.estimator.basis) if memory.estimator else None
            )
        except ConvergenceError:  # a reload has changed the model too much
            self.memory = replace(memory, estimator=None)

    def observe(self, local_hour: float) -> StateEstimate:
        meters, tracker = self._model.meters, self._tracker
        aligned = self._align()
        lagging = lagging_devices(meters, tracker, aligned)
        settings = assume_settings(self._devices, self._cache.point_map, tracker, aligned.values)
        is_judging = self._judge_steps(aligned, settings.assumed, lagging)
        if not (is_judging or self._suspects_a_device):
            stopped = self._rows[stopped_meters(meters, aligned)]
            self.points = self._cache.screen.frozen_test.with_frozen(self.points, stopped)
        estimate, objection = self._estimate(settings, aligned.added_deviations, local_hour)
        observed = self._conclude(estimate, objection, settings.values, bool(lagging))
        if objection is None:
            self.memory = replace(self.memory, accepted_s=self._now_s)
            if not is_judging:
                trusted = np.where(estimate.is_inconsistent, np.nan, aligned.timely_values)
                self.memory = replace(self.memory, baseline=Baseline(trusted, settings.assumed))
            if not (observed.newly_disputed or self._suspects_a_device):
                self._freeze_left_behind(aligned, estimate)
        return observed

    @property
    def _suspects_a_device(self) -> bool:
        return suspects_a_device(self.memory.baseline, self._tracker)

    def _align(self) -> Aligned:
        rows, timing, meters = self._rows, self._readings.timing, self._model.meters
        values, linear = self._readings.values[rows], self._linear.model if self._linear else None
        readings = MeterReadings(
            values=values,
            deviations=meters.deviations(values, linear.sizes if linear else np.zeros(len(rows))),
            deadbands=self._readings.deadbands[rows],
            sampled_s=timing.sampled_s[rows],
            changed_s=self.points.changed_s[rows],
            horizon_s=timing.horizon_s[rows],
        )
        moves, effects = self._tracker.moves, effects_of_moves(meters, linear, self._tracker)
        aligned = align(
            readings, moves, effects, self.memory.alignment, not self._suspects_a_device
        )
        if not self._awaits_a_position:  # or the readings' changes are kept, to be held against it
            self.memory = replace(self.memory, alignment=aligned.memory)
        return aligned

    def _judge_steps(self, aligned: Aligned, settings: Floats, lagging: set[int]) -> bool:
        """Says whether the baseline is still needed."""
        tracker, baseline = self._tracker, self.memory.baseline
        stepped = [k for k, each in enumerate(tracker.readbacks) if each.known.unjudged_steps]
        if not stepped:
            moving = (k for k, each in enumerate(tracker.readbacks) if each.known.pending)
            return any(not isinstance(self._devices[k], Generator) for k in moving)
        if baseline and self._linear:
            if self._awaits_a_position or not lagging.isdisjoint(stepped):
                return True
            estimator = self._model.estimator
            baseline = judge_steps(estimator, self._linear, baseline, aligned, settings, tracker)
            self.memory = replace(self.memory, baseline=baseline)
            if baseline:
                return True
        for k in stepped:
            tracker.readbacks[k].update(unjudged_steps=0)
        return False

    def _estimate(
        self, settings: Settings, added_deviations: Floats, local_hour: float
    ) -> tuple[Estimate, Hold | None]:
        values, assumed, spread = settings
        estimator, memory = self._model.estimator, self.memory
        elapsed_s = 0.0 if memory.estimated_s is None else self._now_s - memory.estimated_s
        load_factors = self._cache.load_factors.at(local_hour)[self._model.circuit.legs.index]
        seen = Observation(
            values, added_deviations, assumed, spread, load_factors, elapsed_s, memory.calm_s
        )
        try:
            estimate = estimator.estimate(seen, memory.estimator)
        except ConvergenceError as error:
            raise self._misfit(Reason.NO_CONVERGENCE, "no power flow fits the readings") from error
        if cause := poor_fit(estimator, estimate, values):
            return estimate, self._misfit(Reason.POOR_FIT, cause)
        self.memory = replace(memory, estimator=estimate.memory, estimated_s=self._now_s)
        cause = lack_of_data(estimator, estimate, self._cache.setup.estimation.max_uncertainty_pu)
        return estimate, Hold(Reason.TOO_LITTLE_DATA, cause) if cause else None

    def _misfit(self, reason: Reason, cause: str) -> Hold:
        """After a sudden change the readings fit no one state, until all have seen it."""
        if self.memory.accepted_s is not None and self.memory.accepted_s >= self._horizon_s:
            return Wait(Reason.WAITING, f"{cause}; some readings may be late")
        self.memory = replace(self.memory, estimator=None)  # the next starts afresh
        return Hold(reason, cause)

    def _conclude(
        self, estimate: Estimate, objection: Hold | None, values: Floats, is_lagging: bool
    ) -> StateEstimate:
        model, memory, setup = self._model, self.memory, self._cache.setup
        is_disputed = estimate.is_inconsistent | signs_of_life(model.estimator, values)
        is_new, disputes = follow_disputes(
            is_disputed, memory.disputes, self._now_s, self._now_s - self._horizon_s
        )
        self._set_aside_positions(is_disputed & ~is_new)
        feedback = model.feedback.update(
            values, estimate, memory.feedback, objection is None, self._cycles
        )
        self.memory = replace(memory, feedback=feedback, disputes=disputes)

        monitored, as_read = model.limits.monitored, self._readings.values[self._rows]
        offsets_pu, uncertainty_pu, unused = self._with_slow_meters(
            estimate, feedback.offsets_pu, objection is None
        )
        is_voltage = (model.meters.measure == Measure.VOLTAGE) & np.isfinite(values)
        deadbands_pu = self._readings.deadbands[self._rows][is_voltage]
        shared_pu = _SHARED_DEADBAND * median(deadbands_pu.tolist()) if len(deadbands_pu) else 0.0
        uncertainty_pu = np.hypot(uncertainty_pu, shared_pu)
        measured_pu = model.feedback.measured_pu(
            np.where(estimate.is_inconsistent, np.nan, as_read)
        )
        profile = voltage_profile(model, estimate.flow, offsets_pu, uncertainty_pu, measured_pu)
        flow = estimate.flow if objection else self._at_whole_positions(estimate.flow)
        shift_pu = (
            0.0
            if flow is estimate.flow
            else monitored.magnitudes_pu(estimate.flow) - monitored.magnitudes_pu(flow)
        )
        return StateEstimate(
            **vars(replace(profile, flow=flow)),
            estimate=estimate,
            values=values,
            offsets_pu=offsets_pu + shift_pu,
            doubts_pu=model.feedback.doubts_pu(feedback, estimate),
            rejected=tuple(
                disputed_point(setup.points, self._rows[row], as_read[row], estimate.fitted[row])
                for row in np.flatnonzero(is_disputed).tolist()
            )
            + unused,
            objection=objection,
            newly_disputed=tuple(setup.points[k].name for k in self._rows[is_new]),
            is_lagging=is_lagging,
            doubts_a_step=bool(memory.baseline and memory.baseline.contrary_cycles),
            source_offsets_kvar={} if objection else self._source_offsets(values, estimate, flow),
        )

    def _with_slow_meters(
        self, estimate: Estimate, offsets_pu: Floats, is_accepted: bool
    ) -> tuple[Floats, Floats, tuple[RejectedPoint, ...]]:
        """The offsets, the uncertainties, and the meters that are not used."""
        if (slow := self._model.slow_meters) is None:
            return offsets_pu, estimate.uncertainty_pu, ()
        customers, estimated = Customers(self._cache, self._readings), estimate.uncertainty_pu
        readings, known = customers.slow_readings(self._now_s), self.memory.slow
        found = slow.correct(readings, estimate.flow, offsets_pu, estimated, known, is_accepted)
        self.memory = replace(self.memory, slow=found.memory)
        return offsets_pu + found.offsets_pu, found.uncertainty_pu, customers.rejected(found)

    def _source_offsets(self, values: Floats, estimate: Estimate, flow: Flow) -> dict[str, float]:
        if (meters := self._model.source_meters) is None:
            return {}
        found_kvar = meters.offsets_kvar(values, estimate, flow, self.memory.source_offsets_kvar)
        self.memory = replace(self.memory, source_offsets_kvar=found_kvar)
        names = (source.name for source in self._cache.setup.network.sources)
        return dict(zip(names, found_kvar.tolist(), strict=True))

    def _at_whole_positions(self, flow: Flow) -> Flow:
        """Of the taps with no position point, since the plan counts in steps."""
        settings = flow.settings.copy()
        for k, driver in self._tracker.drivers.items():
            if isinstance(driver, UnreadRelay):
                driver.infer(self._tracker.readbacks[k], float(settings[k]))
                settings[k] = round(settings[k])
        if np.array_equal(settings, flow.settings):
            return flow
        try:
            return self._model.circuit.solve(settings, flow.loading, flow)
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error

    def _set_aside_positions(self, is_disputed: Bools) -> None:
        """A position that the meters contradict is as good as none."""
        points = set(self._rows[is_disputed].tolist())
        for device, readback in zip(self._devices, self._tracker.readbacks, strict=True):
            if points and points.intersection(self._cache.point_map.position_points(device)):
                readback.status = replace(readback.status, position=None)
                note_disputed_position(readback)

    def _freeze_left_behind(self, aligned: Aligned, estimate: Estimate) -> None:
        # Its estimate has moved on by the moves that it has yet to see, and that is no sign.
        fitted, read = estimate.fitted - aligned.awaited.sum(axis=1), aligned.readings
        self.points = self._cache.screen.frozen_test.with_fit(
            self.points, self._rows, fitted, read.deviations, read.deadbands, read.horizon_s
        )
