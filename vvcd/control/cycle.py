"""One cycle: screen → topology → estimate → optimise → guard. The daemon, the study and the tests
all call `run_cycle`; reading, recording and writing are the caller's."""

from collections.abc import Callable
from dataclasses import replace

from vvcd.control import reporting
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import (
    StateEstimate,
    check_effects,
    estimate_state,
    without_disputed,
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
from vvcd.control.telemetry.status import device_status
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
    return decision, _after(decision, cycle.tracker.applied_to(state), now_s)


class _Cycle:
    """Keeps what each stage found, so that a hold can still report it."""

    def __init__(
        self, cache: Cache, image: ProcessImage, state: ControllerState, now_s: float
    ) -> None:
        self.cache, self.setup = cache, cache.setup
        self.now_s, self.local_hour = now_s, image.local_hour
        self.readings = cache.screen.apply(image, now_s)
        self.state, self.switchings = state, list[Event]()
        statuses = {
            each.name: device_status(each, cache.point_map, self.readings)
            for each in self.setup.network.devices
        }
        self.statuses = list(statuses.values())
        self.tracker = Tracker(cache.drivers, statuses, state, now_s)
        self.model: TopologyModel | None = None
        self.observed: StateEstimate | None = None

    def decide(self, should_stop: Callable[[], bool]) -> tuple[Plan, Dispatch]:
        cache, tracker, now_s = self.cache, self.tracker, self.now_s
        self.model, switchings = cache.follow_switches(self.readings.values, now_s)
        model, values = self.model, self.readings.values[cache.point_map.meter_points]
        self.switchings = switchings
        model.fault_levels.check_readings(values)

        check_effects(model, tracker, values, self.statuses)
        observed = estimate_state(
            cache, model, tracker, values, self.statuses, self.local_hour, now_s
        )
        self.observed, self.statuses = observed, without_disputed(cache, self.statuses, observed)
        for readback, status in zip(tracker.readbacks, self.statuses, strict=True):
            readback.status = status
        check_site_flag(cache.point_map, self.readings.values)
        if self.state.paused:
            raise Hold(Reason.PAUSED, "paused by an operator")
        if switchings:  # the readings may be from before and after the switching
            changes = ", ".join(f"{each.subject} {each.message}" for each in switchings)
            raise Hold(Reason.TOPOLOGY_CHANGED, changes)
        if observed.objection:
            raise observed.objection
        model.fault_levels.check_estimate(observed.estimate)

        availabilities, model.search.should_stop = self._availabilities(), should_stop
        try:
            plan = make_plan(
                self.setup, model, observed, availabilities, tracker.applied_to(self.state), now_s
            )
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        commander = Dispatcher(model, tracker, plan, availabilities)
        return plan, commander.dispatch(observed.estimate.uncertainty_pu)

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
            self.setup, state, self.statuses, availabilities, outcome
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
