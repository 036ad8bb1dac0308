"""Cycles that reuse the last estimate, since nothing has changed enough to matter.

It begins with a cycle that leaves nothing to do. It lasts while each reading stays within its
noise, and all together move no voltage by much, to first order. Such a cycle proposes no command,
and the supervisor knows nothing of it.
"""

from contextlib import suppress
from hashlib import blake2b

import numpy as np

from vvcd.arrays import Floats
from vvcd.control import reporting
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.measurements.screening import Readings
from vvcd.control.measurements.timing import longest_delay_s
from vvcd.control.observing.state_estimate import StateEstimate, voltage_profile
from vvcd.control.planning.plan import Aims, Plan
from vvcd.control.planning.ranges import inhibits_of
from vvcd.control.results.hold import Hold
from vvcd.control.state.learnt import NetworkMemory, Reuse
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.feedback import noise_pu

_CURRENT_GROWTH = 1.2  # more than readings within their noise can hide
_READING_DEVIATIONS = 3.0
_MOST_LEEWAY_PU = 0.005  # a usual deadband, by which the voltages that are shown may be off


class Standing:
    """The last estimate while it is reused, and its report. Both follow from the state."""

    def __init__(
        self, model: TopologyModel, memory: NetworkMemory, offered: dict[int, Availability]
    ) -> None:
        assert memory.reuse and memory.estimator and memory.feedback and memory.alignment
        self._reuse = reuse = memory.reuse
        self._is_read = np.isfinite(reuse.values)
        self._as_read = np.where(self._is_read, memory.alignment.values, np.nan)
        self._rises_pu = model.estimator.responder(memory.estimator, reuse.values)
        flow, offsets_pu = model.estimator.last_flow(memory.estimator), memory.feedback.offsets_pu
        measured_pu = model.feedback.measured_pu(self._as_read)
        profile = voltage_profile(model, flow, offsets_pu, reuse.uncertainty_pu, measured_pu)
        self.alarms = reporting.network_alarms(model, profile)
        self.outlook = reporting.outlook(model, profile, margins_pu=reuse.margins_pu)
        self.aims = Aims(flow.settings, inhibits_of(model, offered), memory.plan.infeasible_steps)

    def bears_out(self, readings: Floats) -> bool:
        reuse = self._reuse
        if (np.isfinite(readings) != self._is_read).any():
            return False
        # One that hasn't changed may still hide a move, which the fitted value has in it.
        values = np.where(readings == self._as_read, reuse.values, readings)
        if ((values < reuse.bounds[0]) | (values > reuse.bounds[1])).any():
            return False
        rises_pu = self._rises_pu(np.where(self._is_read, values - reuse.values, 0))
        return bool(((rises_pu <= reuse.leeway_pu[0]) & (-rises_pu <= reuse.leeway_pu[1])).all())


class ReuseWatch:
    """One cycle's, in which vvcd is able to regulate, nothing is requested and no switch moves."""

    def __init__(self, cache: Cache, model: TopologyModel, tracker: Tracker) -> None:
        self._cache, self._model, self._tracker = cache, model, tracker
        self.offered = tracker.availabilities(model.controls.members)
        self.stands_for_s = cache.setup.control.period_s  # the readings; longer, with no news

    def standing(self, memory: NetworkMemory, readings: Readings) -> Standing | None:
        reuse, model = memory.reuse, self._model
        if reuse is None or reuse.circumstances != self._circumstances(memory):
            return None
        with suppress(ConvergenceError):
            standing = self._cache.derived(reuse, lambda: Standing(model, memory, self.offered))
            if standing.bears_out(readings.values[self._cache.point_map.meter_points]):
                if self._tracker.now_s < reuse.until_s:
                    return standing
                self.stands_for_s += memory.reused_s
        return None

    def begin(self, memory: NetworkMemory, observed: StateEstimate, plan: Plan) -> Reuse | None:
        """After a cycle that sent nothing, and kept no device waiting."""
        estimate, circumstances = observed.estimate, self._circumstances(memory)
        is_unsure = observed.rejected or observed.alarms or observed.lagging or estimate.is_fading
        is_bound = plan.problem.limits.constraints or plan.curtailed_kw or plan.needs_curtailment
        if not (circumstances and memory.plan.last) or is_unsure or is_bound:
            return None
        try:
            self._model.fault_levels.check_estimate(observed.flow, _CURRENT_GROWTH)
        except Hold:  # so near the interlock, only a new estimate can tell
            return None
        assert memory.feedback
        expected = estimate.fitted + memory.feedback.residuals_pu
        excess_pu = plan.problem.limits.voltage_excess_pu(observed.voltages_pu)
        slack_pu = -excess_pu.reshape(-1, 2, excess_pu.shape[1]).max(axis=0)
        leeway_pu = np.clip(slack_pu / 2, noise_pu(observed.uncertainty_pu) / 2, _MOST_LEEWAY_PU)
        held_back_pu = estimate.offsets_pu - observed.offsets_pu  # by the smoothing
        return Reuse(
            self._until_s(memory),
            circumstances,
            observed.values,
            expected + np.outer([-1, 1], _READING_DEVIATIONS * estimate.deviations),
            leeway_pu - np.outer([1, -1], held_back_pu),
            observed.uncertainty_pu,
            plan.switching.margins_pu,
        )

    def _until_s(self, memory: NetworkMemory) -> float:
        """A move that a deadband hides must be noted before it is forgotten."""
        assert memory.alignment
        setup, tracker = self._cache.setup, self._tracker
        shown_s = memory.alignment.accounted_s.min(initial=np.inf)
        due_s = [m.noted_s + longest_delay_s(setup) for m in tracker.moves if m.noted_s > shown_s]
        return min([tracker.now_s + setup.timers.reuse_s - setup.control.period_s / 2, *due_s])

    def _circumstances(self, memory: NetworkMemory) -> str | None:
        """A digest of all but the readings that a plan rests on; None while much is under way."""
        model, tracker = self._model, self._tracker
        if model.relays or model.slow_meters or model.source_meters:  # these learn in each cycle
            return None
        if any(each.waiting or each.discharging for each in self.offered.values()):
            return None
        if any(
            r.known.pending or r.known.unconfirmed or r.learnt.unjudged_steps
            for r in tracker.readbacks
        ):
            return None
        if any(move.noted_s > (memory.estimated_s or 0) for move in tracker.moves):
            return None
        devices = [(k, each.unavailable, each.operations_left) for k, each in self.offered.items()]
        return blake2b(model.rules + repr(devices).encode(), digest_size=8).hexdigest()
