"""Cycles that need no new estimate and no plan, since the last ones provably still hold.

A calm begins with a cycle that leaves nothing to do. It lasts while each reading stays within its
noise, and all together move no voltage by enough to matter, which one substitution shows.
"""

from contextlib import suppress
from hashlib import blake2b

import numpy as np

from vvcd.arrays import Floats
from vvcd.control import reporting
from vvcd.control.authority import Authority
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import Calm, NetworkMemory
from vvcd.control.observing.state_estimate import StateEstimate, voltage_profile
from vvcd.control.planning.plan import Aims, Plan
from vvcd.control.planning.ranges import inhibits_of
from vvcd.control.telemetry.screening import Readings
from vvcd.control.telemetry.timing import longest_delay_s
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.estimation.feedback import noise_pu

_CALM_PERIODS = 10  # at most, so that slow drifts and falling prices are followed
_READING_DEVIATIONS = 3.0
_MOST_LEEWAY_PU = 0.005  # a usual deadband, by which the voltages that are shown may be off


class Standing:
    """The last estimate during a calm, and what is said of it. All of it follows from the state."""

    def __init__(
        self, model: TopologyModel, memory: NetworkMemory, offered: dict[int, Availability]
    ) -> None:
        assert memory.calm and memory.estimator and memory.feedback and memory.alignment
        self._calm = calm = memory.calm
        self._is_read = np.isfinite(calm.values)
        self._as_read = np.where(self._is_read, memory.alignment.values, np.nan)
        self._rises_pu = model.estimator.responder(memory.estimator, calm.values)
        flow, offsets_pu = model.estimator.last_flow(memory.estimator), memory.feedback.offsets_pu
        measured_pu = model.feedback.measured_pu(self._as_read)
        profile = voltage_profile(model, flow, offsets_pu, calm.uncertainty_pu, measured_pu)
        self.alarms = reporting.network_alarms(model, profile)
        self.outlook = reporting.outlook(model, profile)
        self.aims = Aims(flow.settings, inhibits_of(model, offered), memory.plan.obstacles)

    def bears_out(self, readings: Floats) -> bool:
        calm = self._calm
        if (np.isfinite(readings) != self._is_read).any():
            return False
        # One that hasn't changed may still hide a move, which the fitted value has in it.
        values = np.where(readings == self._as_read, calm.values, readings)
        if ((values < calm.bounds[0]) | (values > calm.bounds[1])).any():
            return False
        rises_pu = self._rises_pu(np.where(self._is_read, values - calm.values, 0))
        return bool(((rises_pu <= calm.leeway_pu[0]) & (-rises_pu <= calm.leeway_pu[1])).all())


class CalmWatch:
    """One cycle's, in which no operator asks for anything and no switch moves."""

    def __init__(
        self, cache: Cache, model: TopologyModel, tracker: Tracker, authority: Authority
    ) -> None:
        self._cache, self._model, self._tracker, self._authority = cache, model, tracker, authority
        self.offered = tracker.availabilities(model.controls.members)
        self.cycles = 1  # for which the readings stand, if they bring no news

    def standing(self, memory: NetworkMemory, readings: Readings) -> Standing | None:
        calm, model = memory.calm, self._model
        if calm is None or calm.circumstances != self._circumstances(memory):
            return None
        with suppress(ConvergenceError):
            standing = self._cache.derived(calm, lambda: Standing(model, memory, self.offered))
            if standing.bears_out(readings.values[self._cache.point_map.meter_points]):
                if self._tracker.now_s < calm.until_s:
                    return standing
                self.cycles += round(memory.calm_s / self._cache.setup.control.period_s)
        return None

    def begin(self, memory: NetworkMemory, observed: StateEstimate, plan: Plan) -> Calm | None:
        """After a cycle that sent nothing, and kept no device waiting."""
        estimate, circumstances = observed.estimate, self._circumstances(memory)
        is_unsure = observed.rejected or observed.is_lagging or estimate.is_fading
        if not (circumstances and memory.plan.rest) or is_unsure or plan.problem.limits.duties:
            return None
        assert memory.feedback
        expected = estimate.fitted + memory.feedback.residuals_pu
        excess_pu = plan.problem.limits.voltage_excess_pu(observed.voltages_pu)
        slack_pu = -excess_pu.reshape(-1, 2, excess_pu.shape[1]).max(axis=0)
        leeway_pu = np.clip(slack_pu / 2, noise_pu(observed.uncertainty_pu) / 2, _MOST_LEEWAY_PU)
        held_back_pu = estimate.offsets_pu - observed.offsets_pu  # by the smoothing
        return Calm(
            self._until_s(memory),
            circumstances,
            observed.values,
            expected + np.outer([-1, 1], _READING_DEVIATIONS * estimate.deviations),
            leeway_pu - np.outer([1, -1], held_back_pu),
            observed.uncertainty_pu,
        )

    def _until_s(self, memory: NetworkMemory) -> float:
        """A move that a deadband hides must be noted before it is forgotten."""
        assert memory.alignment
        setup, tracker = self._cache.setup, self._tracker
        shown_s = memory.alignment.accounted_s.min(initial=np.inf)
        due_s = [m.noted_s + longest_delay_s(setup) for m in tracker.moves if m.noted_s > shown_s]
        return min([tracker.now_s + (_CALM_PERIODS - 0.5) * setup.control.period_s, *due_s])

    def _circumstances(self, memory: NetworkMemory) -> str | None:
        """A digest of all but the readings that a plan rests on; None while much is under way."""
        model, tracker, authority = self._model, self._tracker, self._authority
        if model.relays or model.slow_meters or model.source_meters:  # these learn in each cycle
            return None
        if authority.state.trouble_cycles or authority.state.hand_back or authority.objection:
            return None
        if any(each.waiting or each.discharging for each in self.offered.values()):
            return None
        states = (each.known for each in tracker.readbacks)
        if any(each.pending or each.unconfirmed or each.unjudged_steps for each in states):
            return None
        if any(move.noted_s > (memory.estimated_s or 0) for move in tracker.moves):
            return None
        devices = [(k, each.unavailable, each.operations_left) for k, each in self.offered.items()]
        return blake2b(model.rules + repr(devices).encode(), digest_size=8).hexdigest()
