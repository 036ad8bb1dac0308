"""One cycle: screen → topology → estimate → optimise → guard. The daemon, the study and the tests
all call `run_cycle`; reading, recording and writing are the caller's."""

from collections.abc import Callable
from dataclasses import replace

from vvcd.control import reporting
from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability, availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import (
    StateEstimate,
    check_effects,
    estimate_state,
    without_disputed,
)
from vvcd.control.planning.dispatch import Commander, Moves
from vvcd.control.planning.plan import Plan, make_plan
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
    return decision, _after(decision, cycle.tracker.state, now_s)


class _Cycle:
    """Keeps what each stage found, so that a hold can still report it."""

    def __init__(
        self, cache: Cache, image: ProcessImage, state: ControllerState, now_s: float
    ) -> None:
        self.cache, self.setup = cache, cache.setup
        self.now_s, self.local_hour = now_s, image.local_hour
        self.readings = cache.screen.apply(image, now_s)
        self.tracker, devices = Tracker(self.setup, state, now_s), self.setup.network.devices
        self.statuses = [device_status(each, cache.point_map, self.readings) for each in devices]
        for device, seen in zip(devices, self.statuses, strict=True):
            self.tracker.follow(device, seen)
        self.model: TopologyModel | None = None
        self.observed: StateEstimate | None = None

    def decide(self, should_stop: Callable[[], bool]) -> tuple[Plan, Moves]:
        cache, tracker, now_s = self.cache, self.tracker, self.now_s
        self.model, switchings = cache.follow_switches(self.readings.values, now_s)
        model, values = self.model, self.readings.values[cache.point_map.meter_points]
        tracker.events += switchings
        model.fault_levels.check_readings(values)

        check_effects(model, tracker, values, self.statuses)
        observed = estimate_state(cache, model, tracker, values, self.statuses, self.local_hour)
        self.observed, self.statuses = observed, without_disputed(cache, self.statuses, observed)
        check_site_flag(cache.point_map, self.readings.values)
        if tracker.state.paused:
            raise Hold(Reason.PAUSED, "paused by an operator")
        if switchings:  # the readings may be from before and after the switching
            changes = ", ".join(f"{each.subject} {each.message}" for each in switchings)
            raise Hold(Reason.TOPOLOGY_CHANGED, changes)
        if observed.objection:
            raise observed.objection
        model.fault_levels.check_estimate(observed.estimate)

        availabilities, model.search.should_stop = self._availabilities(), should_stop
        try:
            plan = make_plan(self.setup, model, observed, availabilities, tracker.state, now_s)
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        commander = Commander(cache, model, plan, availabilities, tracker.state, now_s)
        return plan, commander.moves(observed.estimate.uncertainty_pu)

    def conclude(self, outcome: tuple[Plan, Moves] | Hold) -> Decision:
        model, observed, state = self.model, self.observed, self.tracker.state
        is_automatic = self.setup.control.mode == "automatic"
        alarms = reporting.network_alarms(model, observed) if model else []
        plan, moves = (None, Moves((), {})) if isinstance(outcome, Hold) else outcome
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
            events=tuple(self.tracker.events),
            outlook=outlook,
            factorisations=self.cache.work.factorisations,
        )

    def _availabilities(self) -> dict[int, Availability]:
        setup, availabilities = self.setup, {}
        for k, device in enumerate(setup.network.devices):
            if device.name in setup.controlled:
                known, seen = self.tracker.state.device(device.name), self.statuses[k]
                is_live = self.model is None or k in self.model.controls.members
                availabilities[k] = availability(
                    setup, device.name, known, seen, is_live, self.now_s
                )
        return availabilities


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
