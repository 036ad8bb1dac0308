"""The stages of `cycle.run_cycle`. Each keeps what it found, so that a hold can still report it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from math import inf, isnan

import numpy as np

from vvcd.arrays import Floats
from vvcd.control import constraint_reporting, plant_reporting, reporting
from vvcd.control.cache import Cache
from vvcd.control.causes import with_causes
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.tracking import Tracker
from vvcd.control.estimate_reuse import ReuseWatch, Standing
from vvcd.control.fallback_conditions import find_fallback_condition
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.measurements.requests import read_requests
from vvcd.control.measurements.screening import frozen_values
from vvcd.control.measurements.status import device_status
from vvcd.control.measurements.switches import follow_switches
from vvcd.control.modes import fallback
from vvcd.control.modes.devices import retuned_beyond_limits
from vvcd.control.modes.turn import Proposal, Turn
from vvcd.control.observing.misfit import follow_misfit, misfit_alarms, without_blame
from vvcd.control.observing.observer import Observer
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.capability import CorrectiveCapability
from vvcd.control.planning.dispatch import Dispatch, Dispatcher
from vvcd.control.planning.last_search import after_nothing_was_sent
from vvcd.control.planning.meter_check import MeterCheck
from vvcd.control.planning.plan import Aims, Plan, ongoing_after
from vvcd.control.planning.planner import Planner
from vvcd.control.results.commands import Command, Event
from vvcd.control.results.decision import Alarm, Decision, Outlook
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.state.durable import ControllerState, Fallback
from vvcd.control.state.learnt import Learnt, NetworkMemory
from vvcd.control.supervisor.facts import Readings
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.powerflow.reports import listed


class Stages:
    def __init__(
        self,
        cache: Cache,
        image: ProcessImage,
        state: ControllerState,
        learnt: Learnt,
        now_s: float,
    ) -> None:
        self._cache, self._setup, self._point_map = cache, cache.setup, cache.point_map
        self._now_s, self._image, station = now_s, image, cache.station
        self._turn = Turn(station, image, state, now_s)
        self._site, self._state = self._turn.site, self._turn.state
        self._readings, self._learnt = cache.screen.apply(image, self._state, learnt, now_s)
        assert self._learnt.points is not None
        self._points = self._learnt.points
        self._requests = read_requests(
            cache.setup, cache.point_map, self._readings, self._points, now_s
        )
        devices = cache.setup.network.devices
        statuses = (device_status(each, cache.point_map, self._readings) for each in devices)
        self._tracker = Tracker(
            station, cache.drivers, statuses, self._state, learnt.devices, self._site, now_s
        )
        self._last_memory, self._switchings = learnt.network or NetworkMemory(), list[Event]()
        self._memory = replace(self._last_memory, reuse=None)  # unless it is borne out
        self._standing: Standing | None = None
        self._watch: ReuseWatch | None = None
        self._model: TopologyModel | None = None
        self._observed: StateEstimate | None = None
        self._evidence = Readings()
        self._plan: Plan | None = None
        self._dispatch = Dispatch((), {})
        self._hold: Hold | None = None
        self._unexplained: Floats | None = None
        self._availabilities: dict[int, Availability] = {}

    @property
    def tracker(self) -> Tracker:
        return self._tracker

    def follow_topology(self) -> TopologyModel:
        values, max_age_s = self._readings.values, self._setup.estimation.max_age_s
        switches, events = follow_switches(
            self._point_map.switches, values, self._state.switches, self._now_s, max_age_s
        )
        closed = {name: each.is_closed for name, each in switches.items()}
        self._model = self._cache.model_of(closed, self._image.local_day, self._image.local_hour)
        self._state, self._switchings = replace(self._state, switches=switches), events
        if self._memory.fingerprint != self._model.fingerprint:
            self._last_memory = self._memory = NetworkMemory(self._model.fingerprint)
        self._model.fault_levels.check_readings(values[self._point_map.meter_points])
        return self._model

    def reuses_the_estimate(self, model: TopologyModel) -> bool:
        requests, site = self._requests, self._site
        is_asked = requests.reduction_percent or requests.targets_kvar
        is_switching = any(each.is_in_doubt for each in self._state.switches.values())
        is_troubled = site.record.unable.is_running or site.record.fallback or self._objection
        if is_asked or is_switching or is_troubled or site.switched_off:
            return False
        self._watch = ReuseWatch(self._cache, model, self._tracker)
        self._standing = self._watch.standing(self._last_memory, self._readings)
        if self._standing:
            self._memory = replace(self._last_memory, accepted_s=self._now_s)
        return self._standing is not None

    def estimate(self, model: TopologyModel) -> StateEstimate:
        stands_for_s = self._watch.stands_for_s if self._watch else self._setup.control.period_s
        memories = (self._memory, self._points, stands_for_s)
        observer = Observer(self._cache, model, self._tracker, self._readings, *memories)
        try:
            self._observed = observer.observe(self._image.local_hour)
        except Wait as wait:
            raise self._site.switched_off or wait from None
        finally:
            self._memory, self._points = observer.memory, observer.points
        return self._observed

    def check_interlocks(self, model: TopologyModel, observed: StateEstimate) -> None:
        if hold := self._site.switched_off:
            raise hold
        if switched := [
            name
            for name, each in self._state.switches.items()
            if each.is_in_doubt
            or (each.switched_s is not None and each.switched_s > self.horizon_s)
        ]:
            raise Wait(
                Reason.TOPOLOGY_CHANGED,
                f"{listed(switched)} moved, and some readings may be from before",
            )
        if observed.objection:
            raise observed.objection
        model.fault_levels.check_estimate(observed.flow)
        self._evidence = self._gather_evidence(model, observed)
        meters, is_read = self._evidence.meters, np.isfinite(self._evidence.meters.readings_pu)
        live = (
            d.name for k, d in self._tracker.drivers.items() if model.controls.member_of[k] >= 0
        )
        if blind := [name for name in live if not is_read[meters.on_supply_of(name)].any()]:
            cause = f"no trusted voltage meter is left on the supply of {listed(blind)}"
            raise Hold(Reason.TOO_LITTLE_DATA, cause)

    def await_readings(self, observed: StateEstimate) -> None:
        # One that is locked out may go on moving for ever, and a violation can't wait for that.
        is_urgent = observed.violations_pu.any()
        if moved := [
            each.name
            for each in self._tracker.readbacks
            if each.known.is_in_doubt and not (each.known.lockout and is_urgent)
        ]:
            raise Wait(Reason.WAITING, f"the new position of {listed(moved)} is not confirmed yet")
        if strayed := listed(self._unshown_strays(observed)):
            raise Wait(Reason.WAITING, f"{strayed} moved unasked, and no meter shows that yet")
        if stepped := self._surprised_relays():
            raise Wait(
                Reason.WAITING, f"the relay of {listed(stepped)} saw a change that may be unread"
            )
        if retuned := listed(retuned_beyond_limits(self._cache.station, self._state)):
            cause = "is retuned to a band beyond the limits, and any move could make it step there"
            raise Wait(Reason.WAITING, f"the relay of {retuned} {cause}")
        if observed.newly_disputed:
            names = listed(observed.newly_disputed)
            raise Wait(Reason.WAITING, f"the other meters contradict {names}, and may be late")

    def optimise(
        self, model: TopologyModel, observed: StateEstimate, should_stop: Callable[[], bool]
    ) -> Plan:
        model.search.should_stop, memory = should_stop, self._memory
        if self._site.was_away:
            memory = replace(memory, plan=replace(memory.plan, movable=(), ongoing=None))
        try:
            planner = Planner(self._setup, model, observed, self._tracker, memory, self._requests)
            self._plan, self._memory = planner.plan()
        except ConvergenceError as error:
            raise Hold(Reason.NO_CONVERGENCE, "no power flow near the present state") from error
        return self._plan

    def dispatch(self, model: TopologyModel, observed: StateEstimate, plan: Plan) -> Dispatch:
        check = MeterCheck(self._cache.station, self._evidence, self._state, self._now_s)
        self._dispatch = Dispatcher(model, self._tracker, plan, observed, check).dispatch()
        return self._dispatch

    def propose(self, dispatch: Dispatch) -> None:
        """The acceptance test's commands, in place of a plan's."""
        if objection := self._objection:
            raise objection
        self._dispatch = dispatch

    def review_fallback(
        self, model: TopologyModel, observed: StateEstimate, plan: Plan, dispatch: Dispatch
    ) -> None:
        site, known, is_automatic = self._site, self._memory.plan, self._cache.station.is_automatic
        if is_automatic:
            capability = CorrectiveCapability(
                self._setup, model, plan, self._tracker, known.no_capability
            )
            facts = (self._tracker, observed, plan, dispatch, capability, site.record)
            site.review(find_fallback_condition(*facts))
            known = replace(known, no_capability=capability.none_found)
        known = replace(known, linearised_at=model.search.modeller.points)
        self._memory = replace(self._memory, plan=known)
        if objection := self._objection:
            state = replace(self._state, site=site.record)
            probes = fallback.probes(dispatch.commands, state, self._setup.timers, self._now_s)
            self._dispatch = Dispatch(probes if site.unable else (), {})
            if probed := listed([each.device for each in self._dispatch.commands]):
                site.record = replace(site.record, probes=site.record.probes.attempted(self._now_s))
                trial = f"vvcd commands {probed} once, to see whether it follows again"
                raise type(objection)(objection.reason, f"{objection.message}; {trial}")
            raise objection
        if is_automatic:
            ongoing = ongoing_after(plan, known.ongoing, bool(dispatch.excursion_pu), self._now_s)
            self._memory = replace(self._memory, plan=replace(known, ongoing=ongoing))

    def note_if_settled(self, observed: StateEstimate, plan: Plan, dispatch: Dispatch) -> None:
        is_waiting = any(each.waiting for each in plan.availabilities.values())
        if dispatch.commands or dispatch.waits or is_waiting or self._tracker.has_pending:
            return
        known = after_nothing_was_sent(self._memory.plan, plan, self._now_s)
        self._memory = memory = replace(self._memory, plan=known)
        if self._watch:
            self._memory = replace(memory, reuse=self._watch.begin(memory, observed, plan))

    def note_hold(self, hold: Hold) -> None:
        """A hold that lasts, or keeps coming back, is a fallback condition too."""
        self._hold, observed = hold, self._observed
        if self._plan or self._site.is_off or not self._cache.station.is_automatic:
            return
        is_switching = self._switchings or any(s.is_in_doubt for s in self._state.switches.values())
        is_safe = (
            observed
            and not observed.objection
            and (self._surprised_relays() or not observed.violations_pu.any())
        )
        if not (isinstance(hold, Wait) and is_safe) or is_switching:
            self._site.review(Fallback(fallback.Cause.HOLDING, hold.message))

    def note_misfit(self) -> None:
        if (observed := self._observed) is None:
            return
        is_poor = bool(observed.objection and observed.objection.reason is Reason.POOR_FIT)
        is_misfit = is_poor or bool(observed.estimate.is_inconsistent.any() or observed.alarms)
        is_moving = any(each.known.unconfirmed for each in self._tracker.readbacks)
        is_steady = not (observed.lagging or is_moving)
        facts = (is_misfit, is_steady, self._now_s)
        found, is_due = follow_misfit(self._setup.timers, self._memory.misfit, *facts)
        self._memory = replace(self._memory, misfit=found)
        self._unexplained = self._readings.values if is_due else None

    def supervise(self, only: Collection[str] | None = None) -> None:
        """Through the state tables and the supervisor. `only` these devices may be taken."""
        model, tracker, dispatch = self._model, self._tracker, self._dispatch
        if self._standing and self._watch:
            self._availabilities = self._watch.offered
        else:
            self._availabilities = tracker.availabilities(model.controls.members if model else None)
        usable = tracker.usable(self._availabilities, model.controls.groups if model else [])
        proposal = Proposal(usable if only is None else usable.intersection(only))
        if self._cache.station.is_automatic:
            wanted = (dispatch.commands, dispatch.setpoints_pu, self._evidence)
            to_plants = tracker.signals_to_plants(dispatch.commands)
            proposal = Proposal(proposal.usable, *wanted, to_plants)
        state = replace(tracker.applied_to(self._state), frozen=frozen_values(self._points))
        state, passed = self._turn.supervise(state, self._hold, proposal)
        self._state = tracker.with_commands(state, passed)
        if self._cache.station.is_automatic:
            dispatch = replace(dispatch, commands=passed)
        if model and self._plan:
            self._dispatch = with_causes(self._setup, model, self._plan, dispatch)

    def conclude(self) -> tuple[Decision, ControllerState, Learnt]:
        observed, plan, tracker, commands = (
            self._observed,
            self._plan,
            self._tracker,
            self._dispatch.commands,
        )
        alarms, outlook, aims = self._findings()
        alarms += [*(constraint_reporting.alarms(plan) if plan else ()), *self._requests.alarms]
        alarms += plant_reporting.alarms(self._setup, tracker, plan)
        alarms += misfit_alarms(self._memory.misfit)
        disputed = without_blame(observed.rejected, self._memory.misfit) if observed else ()
        reason, message = self._why(alarms)
        devices = reporting.device_reports(
            self._state, tracker, self._availabilities, aims, self._dispatch, self._hold
        )
        decision = Decision(
            reason=reason,
            message=message,
            advice=() if self._cache.station.is_automatic else commands,
            devices=devices,
            rejected=self._readings.rejected + disputed,
            alarms=(*alarms, *reporting.device_alarms(devices)),
            verifications=tracker.verifications,
            events=(*tracker.events, *self._switchings),
            outlook=outlook,
            factorisations=self._cache.work.factorisations,
            temperature=self._temperature,
            unexplained=self._unexplained,
        )
        decision, state = self._turn.conclude(decision, self._state)
        # A command's cause is no part of its identity, so each finds its explained twin.
        explained: dict[object, Command] = {each: each for each in commands}
        decision = replace(decision, writes=tuple(explained.get(w, w) for w in decision.writes))
        learnt = replace(
            self._learnt, points=self._points, network=self._memory, devices=tracker.learnt
        )
        return decision, state, learnt

    @property
    def _objection(self) -> Hold | None:
        """To sending commands now."""
        site = self._site
        if site.unable:
            message = f"the devices are left to their own controls: {site.unable}"
            return (Hold if site.record.fallback else Wait)(Reason.HANDED_BACK, message)
        if self._cache.station.is_automatic and not (
            site.is_heard and site.record.state.is_in_control
        ):
            return Wait(Reason.WAITING, "taking over: the server must first accept a heartbeat")
        return None

    def _gather_evidence(self, model: TopologyModel, observed: StateEstimate) -> Readings:
        statuses = [(each.name, each.status) for each in self._tracker.readbacks]
        return Readings(
            {
                n: each.measured_position
                for n, each in statuses
                if each.measured_position is not None
            },
            {n: each.active_kw for n, each in statuses if each.active_kw is not None},
            model.parallel,
            model.metering(observed.flow).with_readings(observed.trusted),
            {n: each.horizon_s for n, each in statuses},
        )

    def _findings(self) -> tuple[list[Alarm], Outlook | None, Aims | None]:
        model, observed, plan = self._model, self._observed, self._plan
        if standing := self._standing:
            return list(standing.alarms), standing.outlook, standing.aims
        if not (model and observed) or observed.objection:
            return reporting.network_alarms(model, None) if model else [], None, None
        margins_pu = plan.switching.margins_pu if plan else None
        outlook = reporting.outlook(model, observed, plan, observed.source_offsets_kvar, margins_pu)
        alarms = [*reporting.network_alarms(model, observed), *observed.alarms]
        return alarms, outlook, plan.aims if plan else None

    def _why(self, alarms: list[Alarm]) -> tuple[Reason, str]:
        hold, is_advice = self._hold, not self._cache.station.is_automatic
        if hold is None and self._plan is None:
            return reporting.conclusion_at_rest(alarms)
        if hold is None:
            assert self._plan is not None
            if refused := [
                each.subject for each in self._turn.refusals if not self._dispatch.commands
            ]:
                return Reason.WAITING, f"the supervisor refused the writes to {listed(refused)}"
            return reporting.conclusion(self._plan, self._dispatch, alarms, is_advice)
        if isinstance(hold, Wait) and self._site.record.fallback and self._site.unable:
            hold = self._objection or hold
        return hold.reason, hold.message

    @property
    def _temperature(self) -> float | None:
        values = self._readings.values[self._point_map.find(SITE, Quantity.TEMPERATURE)]
        return next((float(each) for each in values if not isnan(each)), None)

    @property
    def horizon_s(self) -> float:
        return float(self._readings.timing.horizon_s.min(initial=self._now_s))

    def _surprised_relays(self) -> list[str]:
        """Until the readings show why one stepped, its step looks like the cause of a violation."""
        times_s = {each.name: each.learnt.relay.surprised_s for each in self._tracker.readbacks}
        return [name for name, at_s in times_s.items() if at_s and at_s > self.horizon_s]

    def _unshown_strays(self, observed: StateEstimate) -> list[str]:
        """Their positions may be all that has changed. One that keeps moving is not waited for."""
        moved = [each.device for each in self._tracker.moves]
        return [
            each.name
            for each in (self._tracker.readbacks[k] for k in sorted(observed.lagging))
            if (each.known.strayed_s or -inf) > self.horizon_s and moved.count(each.name) == 1
        ]
