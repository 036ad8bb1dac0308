"""From screened readings to the state estimate: align them, judge the steps, and fit."""

from dataclasses import replace
from math import inf
from statistics import median

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.tracking import Tracker
from vvcd.control.devices.unread_relay import UnreadRelay
from vvcd.control.measurements.screening import Readings
from vvcd.control.observing import positions
from vvcd.control.observing.alignment import Aligned, MeterReadings, align
from vvcd.control.observing.curves import followed_curves, watch_plants
from vvcd.control.observing.customers import Customers
from vvcd.control.observing.effects import judge_steps, note_disputed_position, suspects_a_device
from vvcd.control.observing.lag import (
    effects_of_moves,
    faint_steps,
    lagging_devices,
    stopped_meters,
)
from vvcd.control.observing.settings import Settings, assume_settings
from vvcd.control.observing.state_estimate import StateEstimate, voltage_profile
from vvcd.control.observing.trust import Verdict, disputed_point, follow_disputes, weigh
from vvcd.control.results.decision import Alarm, RejectedPoint
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import Move
from vvcd.control.state.learnt import Baseline, NetworkMemory, PointMemory
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.estimator import Estimate, Linearised, Observation
from vvcd.estimation.meters import Measure
from vvcd.estimation.verdict import lack_of_data, poor_fit, signs_of_life
from vvcd.network.devices import DeviceKind, Generator
from vvcd.powerflow.flow import Flow

_SHARED_DEADBAND = 0.3  # all voltages drift together inside their deadbands, which no fit sees
_SURE_VIOLATION_PU = 0.005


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
        stands_for_s: float,
    ) -> None:
        """These readings stand for so long, in what is averaged."""
        self._smoothing = 1 - float(np.exp(-stands_for_s / cache.setup.timers.smoothing_s))
        self._stands_for_s = stands_for_s
        self._cache, self._model, self._tracker, self._readings = cache, model, tracker, readings
        self.memory, self.points, self._now_s = memory, points, tracker.now_s
        self._rows, self._devices = cache.point_map.meter_points, cache.setup.network.devices
        self._awaits_a_position = any(each.known.unconfirmed for each in tracker.readbacks)
        self._horizon_s = float(readings.timing.horizon_s[self._rows].min(initial=self._now_s))
        point_map, taps = cache.point_map, enumerate(self._devices)
        self._tap_rows = {
            k: point_map.meter_row[point]
            for k, device in taps
            if device.kind is DeviceKind.TAP
            for point in point_map.position_points(device)
        }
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
        verdict, objection = self._estimate(settings, aligned.added_deviations, local_hour)
        faint = faint_steps(meters, tracker, aligned)
        observed = self._conclude(verdict, objection, settings, lagging, faint)
        estimate = verdict.estimate
        if objection is None:
            self.memory = replace(self.memory, accepted_s=self._now_s)
            watch_plants(self._model, tracker, observed, self._stands_for_s)
            if not is_judging:
                trusted = np.where(estimate.is_inconsistent, np.nan, aligned.timely_values)
                self.memory = replace(self.memory, baseline=Baseline(trusted, settings.assumed))
            if not (observed.newly_disputed or self._suspects_a_device):
                self._freeze_left_behind(aligned, estimate)
        return observed

    @property
    def _suspects_a_device(self) -> bool:
        return suspects_a_device(self.memory.baseline, self._tracker)

    @property
    def _has_faulty_move(self) -> bool:
        """A recent one, under vvcd's control and unasked. Its position may be all that changed."""
        first_s = min((move.earliest_s for move in self._tracker.moves), default=inf)
        return any(
            (known.lockout or known.trips_s) and (known.strayed_s or -inf) >= first_s
            for known in (each.known for each in self._tracker.readbacks)
        )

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
            is_polar=meters.is_polar,
        )
        moves, effects = self._tracker.moves, effects_of_moves(meters, linear, self._tracker)
        trusts_moves = not (self._suspects_a_device or self._has_faulty_move)
        aligned = align(readings, moves, effects, self.memory.alignment, trusts_moves)
        if not self._awaits_a_position:  # or the readings' changes are kept, to be held against it
            self.memory = replace(self.memory, alignment=aligned.memory)
        return aligned

    def _judge_steps(self, aligned: Aligned, settings: Floats, lagging: set[int]) -> bool:
        """Says whether the baseline is still needed."""
        tracker, baseline = self._tracker, self.memory.baseline
        stepped = [k for k, each in enumerate(tracker.readbacks) if each.learnt.unjudged_steps]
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
            tracker.readbacks[k].learn(unjudged_steps=0)
        return False

    def _estimate(
        self, settings: Settings, added_deviations: Floats, local_hour: float
    ) -> tuple[Verdict, Hold | None]:
        estimator, memory = self._model.estimator, self.memory
        elapsed_s = 0.0 if memory.estimated_s is None else self._now_s - memory.estimated_s
        load_factors = self._cache.load_factors.at(local_hour)[self._model.circuit.legs.index]

        def fit(taken: Settings, deviations: Floats, is_second: bool) -> Estimate:
            (values, assumed, spread, curves), times_s = taken, (elapsed_s, memory.reused_s)
            seen = Observation(
                values, deviations, assumed, spread, load_factors, *times_s, is_second, curves
            )
            return estimator.estimate(seen, memory.estimator)

        taps = {k: row for k, row in self._tap_rows.items() if np.isfinite(settings.values[row])}
        times_s = self.points.changed_s[self._rows], self._disputed_since_s()
        try:
            verdict = weigh(fit, self._model.meters, settings, added_deviations, taps, *times_s)
        except ConvergenceError as error:
            raise self._misfit(Reason.NO_CONVERGENCE, "no power flow fits the readings") from error
        estimate = verdict.estimate
        if cause := poor_fit(estimator, estimate, settings.values):
            return verdict, self._misfit(Reason.POOR_FIT, cause)
        self.memory = replace(memory, estimator=estimate.memory, estimated_s=self._now_s)
        cause = lack_of_data(estimator, estimate, self._cache.setup.estimation.max_uncertainty_pu)
        return verdict, Hold(Reason.TOO_LITTLE_DATA, cause) if cause else None

    def _disputed_since_s(self) -> Floats:
        """By meter; now, for those that were not in the last estimate."""
        known, last_s = self.memory.disputes, self.memory.estimated_s
        if known is None or last_s is None:
            return np.full(len(self._rows), self._now_s)
        return np.where(known.last_s >= last_s, known.first_s, self._now_s)

    def _misfit(self, reason: Reason, cause: str) -> Hold:
        """After a sudden change the readings fit no one state, until all have seen it."""
        if self.memory.accepted_s is not None and self.memory.accepted_s >= self._horizon_s:
            return Wait(Reason.WAITING, f"{cause}; some readings may be late")
        self.memory = replace(self.memory, estimator=None)  # the next starts afresh
        return Hold(reason, cause)

    def _conclude(
        self,
        verdict: Verdict,
        objection: Hold | None,
        settings: Settings,
        lagging: set[int],
        faint: tuple[Move, ...],
    ) -> StateEstimate:
        model, memory, setup = self._model, self.memory, self._cache.setup
        estimate, values = verdict.estimate, settings.values
        is_disputed = estimate.is_inconsistent | signs_of_life(model.estimator, values)
        is_new, disputes = follow_disputes(
            is_disputed, memory.disputes, self._now_s, self._now_s - self._horizon_s
        )
        is_steady = not (objection or lagging or is_new.any() or self._awaits_a_position)
        alarms = self._judge_positions(verdict, settings, is_disputed & ~is_new, is_steady)
        feedback = model.feedback.update(
            values, estimate, memory.feedback, objection is None, self._smoothing
        )
        self.memory = replace(memory, feedback=feedback, disputes=disputes)

        monitored, as_read = model.limits.monitored, self._readings.values[self._rows]
        offsets_pu, uncertainty_pu, unused = self._with_slow_meters(
            estimate, feedback.offsets_pu, objection is None
        )
        is_voltage = (model.meters.measure == Measure.VOLTAGE) & np.isfinite(values)
        deadbands_pu = self._readings.deadbands[self._rows][is_voltage]
        deadband_pu = median(deadbands_pu.tolist()) if len(deadbands_pu) else 0.0
        uncertainty_pu = np.hypot(uncertainty_pu, _SHARED_DEADBAND * deadband_pu)
        trusted = np.where(estimate.is_inconsistent, np.nan, as_read)
        measured_pu = model.feedback.measured_pu(trusted)
        rival_pu, undecided = self._if_the_rival_is_right(verdict)
        profile = voltage_profile(model, estimate.flow, offsets_pu, uncertainty_pu, measured_pu)
        flow = estimate.flow if objection else self._at_whole_positions(verdict, settings)
        shift_pu = (
            0.0
            if flow is estimate.flow
            else monitored.magnitudes_pu(estimate.flow) - monitored.magnitudes_pu(flow)
        )
        flow = flow.on_curves(followed_curves(self._devices, self._tracker))
        return StateEstimate(
            **vars(replace(profile, flow=flow)),
            estimate=estimate,
            values=values,
            offsets_pu=offsets_pu + shift_pu,
            uncertainties_pu=model.feedback.uncertainties_pu(feedback, estimate),
            rival_pu=rival_pu,
            drift_pu=self._cache.screen.deadbands.unseen_drift_pu(
                self._readings.deadbands, self.points
            ),
            trusted=trusted,
            undecided=undecided,
            alarms=alarms,
            rejected=tuple(
                disputed_point(setup.points, self._rows[row], as_read[row], estimate.fitted[row])
                for row in np.flatnonzero(is_disputed).tolist()
            )
            + unused,
            objection=objection,
            newly_disputed=tuple(setup.points[k].name for k in self._rows[is_new]),
            lagging=lagging,
            faint_steps=faint,
            doubts_a_step=bool(memory.baseline and memory.baseline.contrary.is_running),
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

    def _at_whole_positions(self, verdict: Verdict, taken: Settings) -> Flow:
        """Of the taps whose position is estimated, since the plan counts in steps as they read."""
        flow = verdict.estimate.flow
        settings = flow.settings.copy()
        for k in self._tap_rows:
            readback = self._tracker.readbacks[k]
            is_estimated = verdict.doubts_taps or not np.isfinite(taken.values[self._tap_rows[k]])
            if is_estimated and _is_read(readback):
                settings[k] = taken.assumed[k]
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

    def _if_the_rival_is_right(self, verdict: Verdict) -> tuple[Floats | float, str]:
        """How much higher each voltage is then, and lower; and in words, if that is a violation."""
        if verdict.rival is None:
            return 0.0, ""
        monitored, estimate = self._model.limits.monitored, verdict.estimate
        own_pu, rival_pu = (
            monitored.magnitudes_pu(each.flow) + each.offsets_pu
            for each in (estimate, verdict.rival)
        )
        worse_pu = monitored.violations_pu(rival_pu) - monitored.violations_pu(own_pu)
        row = np.argmax(estimate.is_inconsistent & ~verdict.rival.is_inconsistent)
        name = self._cache.setup.points[self._rows[row]].name
        cause = f"if {name} is right, there is a violation, and no live meter refutes it"
        is_violation = (worse_pu * self._model.is_controllable > _SURE_VIOLATION_PU).any()
        return np.outer([1, -1], rival_pu - own_pu).clip(min=0), cause if is_violation else ""

    def _judge_positions(
        self, verdict: Verdict, taken: Settings, is_disputed: Bools, is_steady: bool
    ) -> tuple[Alarm, ...]:
        """A position that the fit has rejected is as good as none."""
        estimate, alarms = verdict.estimate, []
        # Without the meter that objects, any position agrees.
        may_clear = not estimate.is_inconsistent[
            self._model.meters.measure == Measure.VOLTAGE
        ].any()
        for k, row in self._tap_rows.items():
            readback = self._tracker.readbacks[k]
            if not _is_read(readback):
                continue
            error, deviation = estimate.unexplained[row], estimate.unexplained_deviations[row]
            if np.isnan(error):
                error = taken.assumed[k] - estimate.flow.settings[k]
            if is_steady and not (readback.known.pending or verdict.rival):
                positions.follow_error(readback, error, deviation, self._smoothing)
            rivals = taken.assumed[k] - verdict.rival.flow.settings[k] if verdict.rival else 0.0
            is_off = is_disputed[row] or (is_steady and positions.is_off(rivals))
            # A step that is still to come counts as made, so the meters may rightly object.
            if (is_off or (is_steady and may_clear)) and not readback.known.pending:
                positions.follow_suspicion(readback, rivals or error, bool(is_off))
            known = readback.learnt
            if steps := known.position_error if known.is_contradicted else known.suspected_error:
                alarms.append(positions.contradicted(readback.name, steps))
        points = set(self._rows[is_disputed].tolist())
        for k, readback in enumerate(self._tracker.readbacks):
            driver, own = self._tracker.drivers.get(k), self._cache.point_map.position_points
            may_jump = driver and (
                driver.counts_from_its_reading or readback.known.contrary_effects
            )
            is_rejected = points and points.intersection(own(self._devices[k]))
            if is_rejected or (readback.learnt.is_contradicted and may_jump):
                readback.status = replace(readback.status, position=None)
                note_disputed_position(readback)
        return tuple(alarms)

    def _freeze_left_behind(self, aligned: Aligned, estimate: Estimate) -> None:
        # Its estimate has moved on by the moves that it has yet to see, and that is no sign.
        fitted, read = estimate.fitted - aligned.awaited.sum(axis=1), aligned.readings
        self.points = self._cache.screen.frozen_test.with_fit(
            self.points, self._rows, fitted, read.deviations, read.deadbands, read.horizon_s
        )


def _is_read(readback: Readback) -> bool:
    """Its position is measured and confirmed, and it is not known to be reversed or bypassed."""
    is_reversed = readback.known.lockout is Reason.OPPOSITE_EFFECT or readback.status.is_bypassed
    is_measured = readback.status.measured_position is not None
    return is_measured and not (readback.known.is_in_doubt or is_reversed)
