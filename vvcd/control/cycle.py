"""One cycle: screen → topology → estimate → optimise → guard. The daemon, the study and the tests
all call `run_cycle`; reading, recording and writing are the caller's."""

from collections.abc import Callable
from dataclasses import replace

from vvcd.control import reporting
from vvcd.control.cache import Workspace
from vvcd.control.devices.availability import Permit, permit
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.state_estimate import Belief, believe, check_effects, without_disputed
from vvcd.control.planning.dispatch import Commander, Moves
from vvcd.control.planning.plan import Plan, make_plan
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.state import ControllerState, Pending
from vvcd.control.telemetry.image import ProcessImage
from vvcd.control.telemetry.interlocks import check_site_flag
from vvcd.control.telemetry.status import sight
from vvcd.control.topology import Scene
from vvcd.errors import ConvergenceError
from vvcd.optimization.search import never

# In any other hold the heartbeat stops, so that the devices' own controls take over.
_IN_CONTROL = DECIDED | {Reason.TOPOLOGY_CHANGED}


def run_cycle(
    workspace: Workspace,
    image: ProcessImage,
    state: ControllerState,
    now_s: float,
    should_stop: Callable[[], bool] = never,
) -> tuple[Decision, ControllerState]:
    """The decision, and the next state, in which its commands are already pending."""
    cycle = _Cycle(workspace, image, state, now_s)
    try:
        decision = cycle.conclude(cycle.decide(should_stop))
    except Hold as hold:
        decision = cycle.conclude(hold)
    return decision, _after(decision, cycle.tracker.state, now_s)


class _Cycle:
    """Keeps what each stage found, so that a hold can still report it."""

    def __init__(
        self, workspace: Workspace, image: ProcessImage, state: ControllerState, now_s: float
    ) -> None:
        self.workspace, self.setup = workspace, workspace.setup
        self.now_s, self.local_hour = now_s, image.local_hour
        self.readings = workspace.screen.apply(image, now_s)
        self.tracker, devices = Tracker(self.setup, state, now_s), self.setup.network.devices
        self.sightings = [sight(each, workspace.wiring, self.readings) for each in devices]
        for device, seen in zip(devices, self.sightings, strict=True):
            self.tracker.follow(device, seen)
        self.scene: Scene | None = None
        self.belief: Belief | None = None

    def decide(self, should_stop: Callable[[], bool]) -> tuple[Plan, Moves]:
        workspace, tracker, now_s = self.workspace, self.tracker, self.now_s
        self.scene, switchings = workspace.follow_switches(self.readings.values, now_s)
        scene, values = self.scene, self.readings.values[workspace.wiring.meter_points]
        tracker.events += switchings
        scene.fault_levels.check_readings(values)

        check_effects(scene, tracker, values, self.sightings)
        belief = believe(workspace, scene, tracker, values, self.sightings, self.local_hour)
        self.belief, self.sightings = belief, without_disputed(workspace, self.sightings, belief)
        check_site_flag(workspace.wiring, self.readings.values)
        if tracker.state.paused:
            raise Hold(Reason.PAUSED, "paused by an operator")
        if switchings:  # the readings may be from before and after the switching
            changes = ", ".join(f"{each.subject} {each.message}" for each in switchings)
            raise Hold(Reason.TOPOLOGY_CHANGED, changes)
        if belief.objection:
            raise belief.objection
        scene.fault_levels.check_estimate(belief.estimate)

        permits, scene.search.should_stop = self._permits(), should_stop
        try:
            plan = make_plan(self.setup, scene, belief, permits, tracker.state, now_s)
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        commander = Commander(workspace, scene, plan, permits, tracker.state, now_s)
        return plan, commander.moves(belief.estimate.uncertainty_pu)

    def conclude(self, outcome: tuple[Plan, Moves] | Hold) -> Decision:
        scene, belief, state = self.scene, self.belief, self.tracker.state
        is_automatic = self.setup.control.mode == "automatic"
        alarms = reporting.network_alarms(scene, belief) if scene else []
        plan, moves = (None, Moves((), {})) if isinstance(outcome, Hold) else outcome
        if isinstance(outcome, Hold):
            reason, message = outcome.reason, outcome.message
        else:
            reason, message = reporting.conclusion(*outcome, alarms, not is_automatic)
        permits = self._permits()
        devices = reporting.device_reports(self.setup, state, self.sightings, permits, outcome)
        alarms += [Alarm(d.reason, d.name, d.message) for d in devices if d.locked_out]
        outlook = None
        if scene and belief and not belief.objection:
            outlook = reporting.outlook(scene, belief, plan)
        return Decision(
            reason=reason,
            message=message,
            commands=moves.commands if is_automatic else (),
            advice=() if is_automatic else moves.commands,
            heartbeat=is_automatic and reason in _IN_CONTROL,
            devices=devices,
            rejected=self.readings.rejected + (belief.rejected if belief else ()),
            alarms=tuple(alarms),
            verifications=tuple(self.tracker.verifications),
            events=tuple(self.tracker.events),
            outlook=outlook,
            factorisations=self.workspace.work.factorisations,
        )

    def _permits(self) -> dict[int, Permit]:
        setup, permits = self.setup, {}
        for k, device in enumerate(setup.network.devices):
            if device.name in setup.controlled:
                known, seen = self.tracker.state.device(device.name), self.sightings[k]
                is_live = self.scene is None or k in self.scene.controls.members
                permits[k] = permit(setup, device.name, known, seen, is_live, self.now_s)
        return permits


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
