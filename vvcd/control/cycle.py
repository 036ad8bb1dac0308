"""One cycle: screen → topology → estimate → optimise → guard. The daemon, the study and the tests
all call `run_cycle`; reading, recording and writing are the caller's."""

from collections.abc import Callable
from dataclasses import replace

from vvcd.control import reporting
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.memory import NetworkMemory
from vvcd.control.observing.state_estimate import (
    StateEstimate,
    check_effects,
    estimate_state,
)
from vvcd.control.planning.dispatch import Dispatch, Dispatcher
from vvcd.control.planning.plan import Plan, make_plan
from vvcd.control.results.commands import Event
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.state import ControllerState, Pending
from vvcd.control.telemetry.image import ProcessImage
from vvcd.control.telemetry.interlocks import check_site_flag
from vvcd.control.telemetry.screening import with_fit
from vvcd.control.telemetry.status import device_status
from vvcd.control.telemetry.switches import follow_switches
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.search import never

# In any other hold the heartbeat stops, so that the devices' own controls take over.
_IN_CONTROL = DECIDED | {Reason.TOPOLOGY_CHANGED}


def run_cycle(
    cache: Cache,
    image: ProcessImage,
    state: ControllerState,
    now_s: float,
    should_stop: Callable[[], bool] = never,
) -> tuple[Decision, ControllerState]:
    """The decision, and the next state, in which its commands are already pending."""
    cycle = _Cycle(cache, image, state, now_s)
    try:
        decision = cycle.conclude(cycle.decide(should_stop))
    except Hold as hold:
        decision = cycle.conclude(hold)
    return decision, _after(
        decision, replace(cycle.tracker.applied_to(cycle.state), network=cycle.memory), now_s
    )


class _Cycle:
    """Keeps what each stage found, so that a hold can still report it."""

    def __init__(
        self, cache: Cache, image: ProcessImage, state: ControllerState, now_s: float
    ) -> None:
        self.cache, self.setup = cache, cache.setup
        self.now_s, self.local_hour = now_s, image.local_hour
        self.readings = cache.screen.apply(image, state.points, now_s)
        self.state = replace(state, points=self.readings.memory)
        self.memory, self.switchings = state.network or NetworkMemory(), list[Event]()
        statuses = {
            each.name: device_status(each, cache.point_map, self.readings)
            for each in self.setup.network.devices
        }
        self.tracker = Tracker(cache.drivers, statuses, state, now_s)
        self.model: TopologyModel | None = None
        self.observed: StateEstimate | None = None

    def decide(self, should_stop: Callable[[], bool]) -> tuple[Plan, Dispatch]:
        cache, tracker, point_map = self.cache, self.tracker, self.cache.point_map
        max_age_s = self.setup.estimation.max_age_s
        switches, self.switchings = follow_switches(
            point_map.switches, self.readings.values, self.state.switches, self.now_s, max_age_s
        )
        self.model = model = cache.model_of(
            {name: each.is_closed for name, each in switches.items()}
        )
        self.state = replace(self.state, switches=switches)
        if self.memory.fingerprint != model.fingerprint:
            self.memory = NetworkMemory(model.fingerprint)
        values = self.readings.values[point_map.meter_points]
        model.fault_levels.check_readings(values)

        try:
            self.memory = check_effects(model, tracker, values, self.memory)
            observed, self.memory = estimate_state(
                cache, model, tracker, values, self.memory, self.local_hour
            )
        except ConvergenceError as error:
            self.memory = replace(self.memory, estimator=None)
            raise Hold(Reason.NO_CONVERGENCE, "no power flow fits the readings") from error
        self.observed, estimate = observed, observed.estimate
        if not observed.objection:
            points = with_fit(
                self.readings.memory, point_map.meter_points, estimate.fitted, estimate.deviations
            )
            self.state = replace(self.state, points=points)
        check_site_flag(point_map, self.readings.values)
        if self.state.paused:
            raise Hold(Reason.PAUSED, "paused by an operator")
        if self.switchings:  # the readings may be from before and after the switching
            changes = ", ".join(f"{each.subject} {each.message}" for each in self.switchings)
            raise Hold(Reason.TOPOLOGY_CHANGED, changes)
        if observed.objection:
            raise observed.objection
        model.fault_levels.check_estimate(estimate)

        model.search.should_stop = should_stop
        try:
            plan, self.memory = make_plan(self.setup, model, observed, tracker, self.memory)
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        dispatch = Dispatcher(model, tracker, plan).dispatch(estimate.uncertainty_pu)
        known = replace(self.memory.plan, linearised_at=model.search.modeller.points)
        self.memory = replace(self.memory, plan=known)
        return plan, dispatch

    def conclude(self, outcome: tuple[Plan, Dispatch] | Hold) -> Decision:
        model, observed, state = self.model, self.observed, self.tracker.applied_to(self.state)
        is_automatic = self.setup.control.mode == "automatic"
        alarms = reporting.network_alarms(model, observed) if model else []
        plan, moves = (None, Dispatch((), {})) if isinstance(outcome, Hold) else outcome
        if isinstance(outcome, Hold):
            reason, message = outcome.reason, outcome.message
        else:
            reason, message = reporting.conclusion(*outcome, alarms, not is_automatic)
        availabilities = self._availabilities()
        devices = reporting.device_reports(
            self.setup,
            state,
            [each.status for each in self.tracker.readbacks],
            availabilities,
            outcome,
        )
        alarms += [Alarm(d.reason, d.name, d.message) for d in devices if d.locked_out]
        outlook = None
        if model and observed and not observed.objection:
            outlook = reporting.outlook(model, observed, plan)
        return Decision(
            reason=reason,
            message=message,
            commands=moves.commands if is_automatic else (),
            advice=() if is_automatic else moves.commands,
            heartbeat=is_automatic and reason in _IN_CONTROL,
            devices=devices,
            rejected=self.readings.rejected + (observed.rejected if observed else ()),
            alarms=tuple(alarms),
            verifications=tuple(self.tracker.verifications),
            events=(*self.tracker.events, *self.switchings),
            outlook=outlook,
            factorisations=self.cache.work.factorisations,
        )

    def _availabilities(self) -> dict[int, Availability]:
        return self.tracker.availabilities(self.model.controls.members if self.model else None)


def _after(decision: Decision, state: ControllerState, now_s: float) -> ControllerState:
    devices = dict(state.devices)
    for report in decision.devices:
        known = state.device(report.name)
        is_ours = decision.heartbeat and report.reason not in (Reason.LOCAL, Reason.BLOCKED)
        since_s = now_s if known.ours_since_s is None else known.ours_since_s
        devices[report.name] = replace(known, ours_since_s=since_s if is_ours else None)
    for command in decision.commands:
        pending = Pending(command.issued_s, command.from_setting, command.to_setting)
        devices[command.device] = replace(devices[command.device], pending=pending)
    return replace(state, devices=devices)
