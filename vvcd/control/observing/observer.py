"""From screened readings to the state estimate: align them, judge the steps, and fit."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.cache import Cache
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Baseline, NetworkMemory, PointMemory
from vvcd.control.observing.alignment import Aligned, MeterReadings, align
from vvcd.control.observing.disputes import disputed_point, follow_disputes
from vvcd.control.observing.effects import SUSPECT_EVIDENCE, judge_steps, note_disputed_position
from vvcd.control.observing.settings import assumed_setting
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import Reason
from vvcd.control.telemetry.screening import Readings
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.estimator import Estimate, Linearised, Observation
from vvcd.estimation.meters import Measure
from vvcd.estimation.verdict import lack_of_data, poor_fit, signs_of_life
from vvcd.network.devices import Generator

# How clearly the meters must be able to show a move, for it to be waited for.
_STEP_DEVIATIONS, _SETPOINT_DEVIATIONS = 1.0, 3.0
_SHARED_DEADBAND = 0.3  # all voltages drift together inside their deadbands, which no fit sees
_CERTAIN_DEVIATIONS = 3.0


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
    ) -> None:
        self._cache, self._model, self._tracker, self._readings = cache, model, tracker, readings
        self.memory, self.points, self._now_s = memory, points, tracker.now_s
        self._rows, self._devices = cache.point_map.meter_points, cache.setup.network.devices
        self._is_analogue = model.meters.measure != Measure.POSITION
        self._horizon_s = float(readings.timing.horizon_s[self._rows].min(initial=self._now_s))
        self._linear: Linearised | None = None
        try:
            self._linear = (
                model.estimator.linearised(memory.estimator.basis) if memory.estimator else None
            )
        except ConvergenceError:  # a reload has changed the model too much
            self.memory = replace(memory, estimator=None)

    def observe(self, local_hour: float) -> StateEstimate:
        aligned = self._align()
        lagging = self._lagging_devices(aligned)
        values, settings, spread = self._with_settings(aligned.values)
        is_judging = self._judge_steps(aligned, settings, lagging)
        if not (is_judging or self._suspects_a_device):
            self._freeze_stopped(aligned)
        estimate, objection = self._estimate(
            values, aligned.added_deviations, settings, spread, local_hour
        )
        observed = self._conclude(estimate, objection, values, bool(lagging))
        if objection is None:
            self._note_accepted(aligned, estimate, settings, is_judging, observed)
        return observed

    @property
    def _suspects_a_device(self) -> bool:
        """Then a reading that fails to follow a move may well be right."""
        baseline, known = self.memory.baseline, (each.known for each in self._tracker.readbacks)
        return bool(baseline and baseline.contrary_cycles) or any(
            each.contrary_effects >= SUSPECT_EVIDENCE and not each.lockout for each in known
        )

    def _align(self) -> Aligned:
        rows, readings, moves, meters = (
            self._rows,
            self._readings,
            self._tracker.moves,
            self._model.meters,
        )
        values, effects = readings.values[rows], np.zeros((len(rows), len(moves)))
        if self._linear and moves:
            index, readbacks = self._cache.setup.network.device_index, self._tracker.readbacks
            for n, move in enumerate(moves):
                k = index.get(move.device)
                if k is not None and readbacks[k].known.lockout is not Reason.OPPOSITE_EFFECT:
                    effects[:, n] = (
                        self._linear.model.by_setting[:, k] * move.change * self._is_analogue
                    )
        sizes = self._linear.model.sizes if self._linear else np.zeros(len(rows))
        by_meter = MeterReadings(
            values=values,
            deviations=meters.deviations(values, sizes),
            deadbands=readings.deadbands[rows],
            sampled_s=readings.timing.sampled_s[rows],
            changed_s=self.points.changed_s[rows],
            horizon_s=readings.timing.horizon_s[rows],
        )
        aligned = align(
            by_meter, moves, effects, self.memory.alignment, not self._suspects_a_device
        )
        # While a position is in doubt, the readings' changes are kept to be held against it.
        if not any(each.known.unconfirmed for each in self._tracker.readbacks):
            self.memory = replace(self.memory, alignment=aligned.memory)
        return aligned

    def _freeze_stopped(self, aligned: Aligned) -> None:
        rows, meters = self._rows, self._model.meters
        # A plant's own meter is the judge of its moves, and a current's size is far from linear.
        stopped = rows[
            aligned.has_stopped & (meters.injector < 0) & (meters.measure != Measure.CURRENT)
        ]
        self.points = self._cache.screen.frozen_test.with_frozen(self.points, stopped)

    def _lagging_devices(self, aligned: Aligned) -> set[int]:
        """Those with a move that the meters have yet to show."""
        index, moves_of = self._cache.setup.network.device_index, defaultdict(list)
        for n in np.flatnonzero(aligned.awaited.any(axis=0)).tolist():
            moves_of[index[self._tracker.moves[n].device]].append(n)
        witnesses = self._is_analogue & (self._model.meters.injector < 0)
        return {
            k
            for k, moves in moves_of.items()
            if aligned.is_lagging(
                np.array(moves),
                witnesses,
                _SETPOINT_DEVIATIONS
                if isinstance(self._devices[k], Generator)
                else _STEP_DEVIATIONS,
            )
        }

    def _with_settings(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The values with each position as it is taken to be; the settings, and their spread."""
        point_map, values, assumed = self._cache.point_map, values.copy(), []
        commanded = {m.device: m.change for m in self._tracker.moves if m.latest_s is None}
        for device, readback in zip(self._devices, self._tracker.readbacks, strict=True):
            known, change = readback.known, commanded.get(device.name, 0.0)
            rows = [point_map.meter_row[point] for point in point_map.position_points(device)]
            if not isinstance(device, Generator):
                values[rows] = np.clip(values[rows] + change, device.low, device.high)
            if readback.status.is_by_hand or (known.unconfirmed and known.position is not None):
                values[rows] = np.nan
            read = float(values[rows].sum()) if rows else np.nan
            assumed.append(
                assumed_setting(
                    device, readback, None if np.isnan(read) else read, change, bool(rows)
                )
            )
            if known.lockout is Reason.OPPOSITE_EFFECT:  # its position doesn't mean what it says
                values[rows] = np.nan
        settings, spread = np.array(assumed, float).reshape(-1, 2).T
        return values, settings, spread

    def _judge_steps(self, aligned: Aligned, settings: Floats, lagging: set[int]) -> bool:
        """Says whether the baseline is still needed."""
        readbacks, baseline = self._tracker.readbacks, self.memory.baseline
        stepped = {each.name: k for k, each in enumerate(readbacks) if each.known.unjudged_steps}
        if not stepped:
            return any(
                r.known.pending and not isinstance(d, Generator)
                for d, r in zip(self._devices, readbacks, strict=True)
            )
        if baseline and self._linear:
            if not lagging.isdisjoint(stepped.values()) or any(
                each.known.unconfirmed for each in readbacks
            ):
                return True
            judged = [n for n, move in enumerate(self._tracker.moves) if move.device in stepped]
            values = np.where(aligned.awaited[:, judged].any(axis=1), np.nan, aligned.timely_values)
            deviations = aligned.readings.change_deviations
            baseline = judge_steps(
                self._model.estimator,
                self._linear,
                baseline,
                values,
                deviations,
                settings,
                readbacks,
            )
            self.memory = replace(self.memory, baseline=baseline)
            if baseline:
                return True
        for k in stepped.values():
            readbacks[k].update(unjudged_steps=0)
        return False

    def _estimate(
        self,
        values: Floats,
        added_deviations: Floats,
        settings: Floats,
        spread: Floats,
        local_hour: float,
    ) -> tuple[Estimate, Hold | None]:
        estimator, memory = self._model.estimator, self.memory
        elapsed_s = 0.0 if memory.estimated_s is None else self._now_s - memory.estimated_s
        load_factors = self._cache.load_factors.at(local_hour)[self._model.circuit.legs.index]
        seen = Observation(values, added_deviations, settings, spread, load_factors, elapsed_s)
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
        feedback = model.feedback.update(values, estimate, memory.feedback, objection is None)
        self.memory = replace(memory, feedback=feedback, disputes=disputes)

        monitored, as_read = model.limits.monitored, self._readings.values[self._rows]
        voltages_pu = monitored.magnitudes_pu(estimate.flow) + feedback.offsets_pu
        is_voltage = (model.meters.measure == Measure.VOLTAGE) & np.isfinite(values)
        deadbands_pu = self._readings.deadbands[self._rows][is_voltage]
        shared_pu = _SHARED_DEADBAND * np.median(deadbands_pu) if len(deadbands_pu) else 0.0
        uncertainty_pu = np.hypot(estimate.uncertainty_pu, shared_pu)
        violations_pu = monitored.violations_pu(voltages_pu) * ~monitored.is_given
        # A voltage that the supply sets right at its limit would flicker with the meters' noise.
        violations_pu *= model.is_controllable | (
            violations_pu > _CERTAIN_DEVIATIONS * uncertainty_pu
        )
        return StateEstimate(
            estimate=estimate,
            voltages_pu=voltages_pu,
            offsets_pu=feedback.offsets_pu,
            uncertainty_pu=uncertainty_pu,
            violations_pu=violations_pu,
            doubts_pu=model.feedback.doubts_pu(feedback, estimate),
            measured_pu=model.feedback.measured_pu(as_read, estimate),
            rejected=tuple(
                disputed_point(setup.points, self._rows[row], as_read[row], estimate.fitted[row])
                for row in np.flatnonzero(is_disputed).tolist()
            ),
            objection=objection,
            newly_disputed=tuple(setup.points[k].name for k in self._rows[is_new]),
            is_lagging=is_lagging,
            doubts_a_step=bool(memory.baseline and memory.baseline.contrary_cycles),
        )

    def _set_aside_positions(self, is_disputed: Bools) -> None:
        """A position that the meters contradict is as good as none."""
        points = set(self._rows[is_disputed].tolist())
        for device, readback in zip(self._devices, self._tracker.readbacks, strict=True):
            if points and points.intersection(self._cache.point_map.position_points(device)):
                readback.status = replace(readback.status, position=None)
                note_disputed_position(readback)

    def _note_accepted(
        self,
        aligned: Aligned,
        estimate: Estimate,
        settings: Floats,
        is_judging: bool,
        observed: StateEstimate,
    ) -> None:
        self.memory = replace(self.memory, accepted_s=self._now_s)
        if not is_judging:
            trusted = np.where(estimate.is_inconsistent, np.nan, aligned.timely_values)
            self.memory = replace(self.memory, baseline=Baseline(trusted, settings))
        if not (observed.newly_disputed or self._suspects_a_device):
            readings = aligned.readings
            # Its estimate has moved on by the moves that it has yet to see, and that is no sign.
            fitted = estimate.fitted - aligned.awaited.sum(axis=1)
            self.points = self._cache.screen.frozen_test.with_fit(
                self.points,
                self._rows,
                fitted,
                readings.deviations,
                readings.deadbands,
                readings.horizon_s,
            )
