"""One cycle. The daemon, the study and the tests all call `run_cycle`; reading, recording and
writing are the caller's, who then tells the state how each write went."""

from collections.abc import Callable
from dataclasses import replace
from math import isnan

from vvcd.control import duty_reporting, reporting
from vvcd.control.authority import Authority
from vvcd.control.cache import Cache
from vvcd.control.calm import CalmWatch, Standing
from vvcd.control.causes import with_causes
from vvcd.control.custody import Handover, Wishes
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.inability import Cause, Inability, find_inability
from vvcd.control.memory import NetworkMemory
from vvcd.control.observing.observer import Observer
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.dispatch import Dispatch, Dispatcher
from vvcd.control.planning.plan import Aims, Plan, course_after
from vvcd.control.planning.planner import Planner
from vvcd.control.planning.remedies import Remedies
from vvcd.control.planning.rests import after_nothing_was_sent
from vvcd.control.results.commands import Event
from vvcd.control.results.decision import Alarm, Decision, Outlook
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import BY_AN_OPERATOR, STANDING_BY, Reason
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.trial import OFF
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.image import ProcessImage
from vvcd.control.telemetry.interlocks import check_site_flag
from vvcd.control.telemetry.requests import read_requests
from vvcd.control.telemetry.status import device_status
from vvcd.control.telemetry.switches import follow_switches
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.optimization.search import never
from vvcd.powerflow.reports import listed


def run_cycle(
    cache: Cache,
    image: ProcessImage,
    state: ControllerState,
    now_s: float,
    should_stop: Callable[[], bool] = never,
) -> tuple[Decision, ControllerState]:
    """The decision, and the next state, in which its commands are already pending."""
    cycle = _Cycle(cache, image, state, now_s)  # screens the readings, and reads the devices back
    try:
        model = cycle.follow_topology()
        if cycle.stays_calm(model):
            return cycle.conclude()
        observed = cycle.estimate(model)
        cycle.check_interlocks(model, observed)
        cycle.await_readings(observed)
        plan = cycle.optimise(model, observed, should_stop)
        dispatch = cycle.guard(model, observed, plan)
        cycle.authorise(model, observed, plan, dispatch)
        cycle.come_to_rest(observed, plan, dispatch)
    except Hold as hold:
        cycle.note_hold(hold)
    return cycle.conclude()


class _Cycle:
    """Keeps what each stage found, so that a hold can still report it."""

    def __init__(
        self, cache: Cache, image: ProcessImage, state: ControllerState, now_s: float
    ) -> None:
        self._cache, self._setup, self._point_map = cache, cache.setup, cache.point_map
        self._now_s, self._image = now_s, image
        self._authority = Authority(cache, state, now_s)
        self._readings, self._state = cache.screen.apply(image, self._authority.claim(state), now_s)
        assert self._state.points is not None
        self._requests = read_requests(
            cache.setup, cache.point_map, self._readings, self._state.points, now_s
        )
        statuses = (
            device_status(each, cache.point_map, self._readings)
            for each in cache.setup.network.devices
        )
        standing = (self._authority.has_lapsed, self._authority.has_devices)
        self._tracker = Tracker(
            cache.setup, cache.drivers, cache.custody, statuses, self._state, *standing, now_s
        )
        self._last_memory, self._switchings = state.network or NetworkMemory(), list[Event]()
        self._memory = replace(self._last_memory, calm=None)  # unless it is borne out
        self._standing: Standing | None = None
        self._watch: CalmWatch | None = None
        self._model: TopologyModel | None = None
        self._observed: StateEstimate | None = None
        self._plan: Plan | None = None
        self._dispatch = Dispatch((), {})
        self._hold: Hold | None = None

    def follow_topology(self) -> TopologyModel:
        values, max_age_s = self._readings.values, self._setup.estimation.max_age_s
        switches, events = follow_switches(
            self._point_map.switches, values, self._state.switches, self._now_s, max_age_s
        )
        self._model = self._cache.model_of(
            {name: each.is_closed for name, each in switches.items()}
        )
        self._state, self._switchings = replace(self._state, switches=switches), events
        if self._memory.fingerprint != self._model.fingerprint:
            self._last_memory = self._memory = NetworkMemory(self._model.fingerprint)
        self._model.fault_levels.check_readings(values[self._point_map.meter_points])
        return self._model

    def stays_calm(self, model: TopologyModel) -> bool:
        requests, switches = self._requests, self._state.switches.values()
        is_asked = requests.reduction_percent or requests.targets_kvar
        if is_asked or any(each.is_in_doubt for each in switches):
            return False
        try:
            self._check_permission()
        except Hold:  # it comes after the estimate, which a hold still reports
            return False
        self._watch = CalmWatch(self._cache, model, self._tracker, self._authority)
        self._standing = self._watch.standing(self._last_memory, self._readings)
        if self._standing:
            self._memory = replace(self._last_memory, accepted_s=self._now_s)
        return self._standing is not None

    def estimate(self, model: TopologyModel) -> StateEstimate:
        assert self._state.points is not None
        memories = (self._memory, self._state.points)
        cycles = self._watch.cycles if self._watch else 1
        observer = Observer(self._cache, model, self._tracker, self._readings, *memories, cycles)
        try:
            self._observed = observer.observe(self._image.local_hour)
        except Wait:
            self._check_permission()
            raise
        finally:
            self._memory = observer.memory
            self._state = replace(self._state, points=observer.points)
        return self._observed

    def check_interlocks(self, model: TopologyModel, observed: StateEstimate) -> None:
        self._check_permission()
        if switched := [
            name
            for name, each in self._state.switches.items()
            if each.is_in_doubt
            or (each.switched_s is not None and each.switched_s > self._horizon_s)
        ]:
            raise Wait(
                Reason.TOPOLOGY_CHANGED,
                f"{listed(switched)} moved, and some readings may be from before",
            )
        if observed.objection:
            raise observed.objection
        model.fault_levels.check_estimate(observed.flow)

    def await_readings(self, observed: StateEstimate) -> None:
        # One that is locked out may go on moving for ever, and a violation can't wait for that.
        is_urgent = observed.violations_pu.any()
        if moved := [
            each.name
            for each in self._tracker.readbacks
            if each.known.is_in_doubt and not (each.known.lockout and is_urgent)
        ]:
            raise Wait(Reason.WAITING, f"the new position of {listed(moved)} is not confirmed yet")
        if stepped := self._surprised_relays():
            raise Wait(
                Reason.WAITING, f"the relay of {listed(stepped)} saw a change that may be unread"
            )
        if observed.newly_disputed:
            names = listed(observed.newly_disputed)
            raise Wait(Reason.WAITING, f"the other meters contradict {names}, and may be late")

    def optimise(
        self, model: TopologyModel, observed: StateEstimate, should_stop: Callable[[], bool]
    ) -> Plan:
        model.search.should_stop, memory = should_stop, self._memory
        if self._authority.was_away:
            memory = replace(memory, plan=replace(memory.plan, movable=(), course=None))
        try:
            planner = Planner(self._setup, model, observed, self._tracker, memory)
            self._plan, self._memory = planner.plan(self._requests)
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        return self._plan

    def guard(self, model: TopologyModel, observed: StateEstimate, plan: Plan) -> Dispatch:
        dispatch = Dispatcher(model, self._tracker, plan, observed).dispatch()
        self._dispatch = with_causes(self._setup, model, plan, dispatch)
        return self._dispatch

    def authorise(
        self, model: TopologyModel, observed: StateEstimate, plan: Plan, dispatch: Dispatch
    ) -> None:
        authority, known = self._authority, self._memory.plan
        if authority.is_automatic:
            remedies = Remedies(self._setup, model, plan, self._tracker, known.no_remedy)
            hand_back = authority.state.hand_back
            found = find_inability(self._tracker, observed, plan, dispatch, remedies, hand_back)
            authority.review(found)
            known = replace(known, no_remedy=remedies.none_found)
        known = replace(known, linearised_at=model.search.modeller.points)
        self._memory = replace(self._memory, plan=known)
        if objection := authority.objection:
            self._dispatch = Dispatch(authority.probes(dispatch.commands, self._state), {})
            raise (Hold if authority.is_standing_down else Wait)(*objection)
        if authority.is_automatic:
            course = course_after(plan, known.course, bool(dispatch.excursion_pu), self._now_s)
            self._memory = replace(self._memory, plan=replace(known, course=course))

    def come_to_rest(self, observed: StateEstimate, plan: Plan, dispatch: Dispatch) -> None:
        is_waiting = any(each.waiting for each in plan.availabilities.values())
        if dispatch.commands or dispatch.waits or is_waiting or self._tracker.has_pending:
            return
        known = after_nothing_was_sent(self._memory.plan, plan, self._now_s)
        self._memory = memory = replace(self._memory, plan=known)
        if self._watch:
            self._memory = replace(memory, calm=self._watch.begin(memory, observed, plan))

    def note_hold(self, hold: Hold) -> None:
        self._hold, observed = hold, self._observed
        if self._plan or hold.reason in STANDING_BY or not self._authority.is_automatic:
            return
        is_switching = self._switchings or any(s.is_in_doubt for s in self._state.switches.values())
        is_safe = (
            observed
            and not observed.objection
            and (self._surprised_relays() or not observed.violations_pu.any())
        )
        if isinstance(hold, Wait) and is_safe and not is_switching:
            self._authority.note_waiting()
        else:
            self._authority.review(Inability(Cause.HOLDING, hold.message))

    def conclude(self) -> tuple[Decision, ControllerState]:
        observed, plan, hold = self._observed, self._plan, self._hold
        authority, tracker, commands = self._authority, self._tracker, self._dispatch.commands
        alarms, outlook, aims = self._findings()
        alarms += [*(duty_reporting.alarms(plan) if plan else ()), *self._requests.alarms]
        reason, message = self._why(alarms)
        availabilities = self._availabilities()
        devices = reporting.device_reports(
            self._setup, tracker, availabilities, aims, self._dispatch, hold
        )
        commands, advice = (commands, ()) if authority.is_automatic else ((), commands)
        state = replace(self._state, authority=authority.state, network=self._memory)
        handover = self._hand_over(tracker.applied_to(state, commands), availabilities)
        alarms += reporting.device_alarms(devices)
        alarms += reporting.stranded_alarms(
            self._setup, self._cache.custody, handover.state, self._now_s
        )
        decision = Decision(
            reason=reason,
            message=message,
            commands=commands,
            advice=advice,
            heartbeat=self._beats,
            devices=devices,
            rejected=self._readings.rejected + (observed.rejected if observed else ()),
            alarms=(*authority.alarms, *alarms),
            verifications=tracker.verifications,
            events=(*tracker.events, *self._switchings, *handover.events),
            outlook=outlook,
            factorisations=self._cache.work.factorisations,
            signals=handover.signals,
            is_in_control=self._beats and not authority.has_let_go,
            trial_day=self._trial_day if authority.is_automatic else "",
            temperature=self._temperature,
        )
        return decision, handover.state

    def _findings(self) -> tuple[list[Alarm], Outlook | None, Aims | None]:
        model, observed, plan = self._model, self._observed, self._plan
        if standing := self._standing:
            return list(standing.alarms), standing.outlook, standing.aims
        if not (model and observed) or observed.objection:
            return reporting.network_alarms(model, None) if model else [], None, None
        outlook = reporting.outlook(model, observed, plan, observed.source_offsets_kvar)
        return reporting.network_alarms(model, observed), outlook, plan.aims if plan else None

    def _availabilities(self) -> dict[int, Availability]:
        if self._standing and self._watch:
            return self._watch.offered
        return self._tracker.availabilities(self._model.controls.members if self._model else None)

    @property
    def _beats(self) -> bool:
        return self._authority.may_beat and (self._hold is None or isinstance(self._hold, Wait))

    def _hand_over(
        self, state: ControllerState, availabilities: dict[int, Availability]
    ) -> Handover:
        authority, reason = self._authority, self._hold.reason if self._hold else None
        groups = self._model.controls.groups if self._model else []
        used = self._tracker.usable(availabilities, groups)
        if authority.has_let_go and reason not in BY_AN_OPERATOR:  # but for a probe's time
            hand_back = authority.state.hand_back
            probed_s = hand_back.probed_s if hand_back else None
            asked = {name: state.device(name).pending for name in used}
            used = {name for name, each in asked.items() if each and each.issued_s == probed_s}
        elif not self._beats:
            used = set()
        is_lasting = authority.has_let_go or reason in STANDING_BY
        wishes = Wishes(used, self._dispatch.setpoints_pu, is_lasting)
        return self._cache.custody.hand_over(state, wishes, self._now_s)

    def _why(self, alarms: list[Alarm]) -> tuple[Reason, str]:
        hold, authority = self._hold, self._authority
        if hold is None and self._plan is None:
            return reporting.conclusion_at_rest(alarms)
        if hold is None:
            assert self._plan is not None
            is_advice = not authority.is_automatic
            return reporting.conclusion(self._plan, self._dispatch, alarms, is_advice)
        if isinstance(hold, Wait) and authority.is_standing_down:
            return Reason.HANDED_BACK, authority.alarms[0].message
        return hold.reason, hold.message

    @property
    def _trial_day(self) -> str:
        trial = self._setup.trial
        return trial.kind_of(self._image.local_day) if trial else ""

    @property
    def _temperature(self) -> float | None:
        values = self._readings.values[self._point_map.find(SITE, Quantity.TEMPERATURE)]
        return next((float(each) for each in values if not isnan(each)), None)

    @property
    def _horizon_s(self) -> float:
        return float(self._readings.timing.horizon_s.min(initial=self._now_s))

    def _surprised_relays(self) -> list[str]:
        """Until the readings show why one stepped, its step looks like the cause of a violation."""
        times_s = {each.name: each.known.relay.surprised_s for each in self._tracker.readbacks}
        return [name for name, at_s in times_s.items() if at_s and at_s > self._horizon_s]

    def _check_permission(self) -> None:
        check_site_flag(self._point_map, self._readings.values)
        if self._state.paused:
            raise Hold(Reason.PAUSED, "paused by an operator")
        if self._authority.is_automatic and self._trial_day == OFF:
            raise Hold(Reason.TRIAL_OFF, "a day off in the trial: the devices' own controls work")
