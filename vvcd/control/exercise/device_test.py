"""One device's test: take it, move it, put it back, and see that it returns to its own control."""

from contextlib import suppress
from math import copysign

from vvcd.control.devices.curve_reference import CurveReference
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.exercise.cycles import Mode, Order, Sight, View
from vvcd.control.exercise.driving import Drive
from vvcd.control.exercise.effects import Sample, measure_effect
from vvcd.control.exercise.moves import relay_voltage_pu, safe_target
from vvcd.control.exercise.results import (
    Check,
    Remark,
    Sheet,
    SkipError,
    StopError,
    SurpriseError,
)
from vvcd.control.exercise.watch import Script, Watch
from vvcd.control.modes.devices import control_outputs, is_held, shown_values
from vvcd.control.results.states import ControlMode, SiteState
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.state.outputs import agree
from vvcd.network.devices import Generator

_SAMPLES = 10
_NUDGE_PU = 0.004  # of a relay's setpoint: it shows, and is well within the band
_LATE_FALLBACK = 1.25  # times the heartbeat's timeout
_BACK_SHARE = 0.05  # of a plant's range


class DeviceTest:
    def __init__(self, watch: Watch, k: int, sheet: Sheet) -> None:
        self._watch, self._k, self._sheet, self._drive = watch, k, sheet, Drive(watch, k)
        self._cache, self._device = watch.cycles.holding, watch.setup.network.devices[k]
        self._name, self._holding = self._device.name, Order(Mode.HOLD, k)
        self._points = self._cache.station.points.get(self._name, {})
        self._found_at: dict[int, float] = {}  # of the relays, which stay at work

    def prepare(self) -> Script[None]:
        """Writes nothing. Raises SkipError."""
        policy, is_plant = (
            self._cache.drivers[self._k].allowed.policy,
            isinstance(self._device, Generator),
        )
        can_return = not self._points.keys().isdisjoint((Quantity.MANUAL, Quantity.SETPOINT))
        if is_plant and getattr(self._device, "curve", None) and not can_return:
            raise SkipError("a command would take it off its curve, and no point would put it back")

        def ready(view: View) -> Sight | None:
            found = view.sight.availability(self._k) if view.sight else None
            if found and found.unavailable and not view.state.device(self._name).is_unseen:
                is_clearing = any(
                    t.clear.is_running and not t.is_free
                    for t in view.state.device(self._name).tags.values()
                )
                if not is_clearing:
                    raise SkipError(found.unavailable.message)
            return view.sight if found and not (found.unavailable or found.discharging) else None

        wait_s = getattr(policy, "reclose_s", 0.0) + self._watch.patience_s
        if not (sight := (yield from self._watch.until(Order(Mode.WATCH), ready, wait_s))):
            last = self._watch.view.sight
            inhibit = last.availability(self._k).unavailable if last else None
            raise SkipError((inhibit or self._watch.view.decision).message)
        left = sight.availability(self._k).operations_left
        if left is not None and left < 2:
            raise SkipError("fewer than two of its operations for the day are left")
        safe_target(self._k, sight.model, sight.observed, sight.tracker)

    def run(self) -> Script[None]:
        """Raises StopError."""
        yield from self._take()
        before, sight = yield from self._sample()
        target = safe_target(self._k, sight.model, sight.observed, sight.tracker)
        origin = self._sheet.found_at = self._guard(sight, before)
        yield from self._drive.to(target, origin)
        moved, sight = yield from self._sample()
        presumed = self._drive.counted if self._drive.is_unread else None
        self._check_position(origin, target, moved)
        yield from self.put_back()
        after, sight = yield from self._sample()
        self._check_delay()
        self._sheet.checks[Check.OTHERS] = Remark(True, "no other tap or bank moved unasked")
        effect = measure_effect(self._k, sight, moved, [before, after], presumed)
        self._sheet.effect = effect.ratio
        may_be_two = presumed is not None and effect.ratio > 1
        self._note(Check.EFFECT, Remark(True, effect.remark.text) if may_be_two else effect.remark)
        yield from self._restore_relays()
        yield from self._test_fallback()

    def put_back(self) -> Script[None]:
        if (origin := self._sheet.found_at) is not None:
            yield from self._drive.to(origin, origin)

    def recover(self, cause: StopError) -> Script[None]:
        """Puts it back, unless its commands have proved to go astray."""
        self._watch.relax()
        is_astray = isinstance(cause, SurpriseError) and cause.check in (
            Check.POSITION,
            Check.OTHERS,
        )
        pending = self._watch.view.state.device(self._name).pending
        if not is_astray and (pending or not self.is_back):
            with suppress(StopError):
                yield from self.put_back()
                yield from self._restore_relays()

    @property
    def position(self) -> float | None:
        origin = self._sheet.found_at
        is_counted = self._drive.is_unread and origin is not None
        return (origin or 0) + self._drive.counted if is_counted else self._drive.position

    @property
    def is_back(self) -> bool:
        origin, at = self._sheet.found_at, self.position
        near = _BACK_SHARE * self._device.span if isinstance(self._device, Generator) else 0
        return origin is None or (at is not None and abs(at - origin) <= near)

    def _take(self) -> Script[None]:
        station, name = self._cache.station, self._name

        def taken(view: View) -> bool:
            is_regulating = view.state.site.state is SiteState.REGULATING
            return is_regulating and is_held(station, name, view.state.device(name))

        if (yield from self._watch.until(self._holding, taken, self._watch.patience_s)):
            if manual := self._watch.view.state.device(name).outputs.get(Quantity.MANUAL):
                unread = Remark(None, "the server took manual, which can't be read back")
                self._note(
                    Check.MANUAL, Remark(True, "it went to manual") if manual.shown else unread
                )
            return
        view = self._watch.view
        if view.state.site.heartbeat.has_failed(station.timers, view.now_s):
            raise SurpriseError(
                Check.FALLBACK, "the site's heartbeat is refused, or does not arrive"
            )
        if view.state.site.state is not SiteState.REGULATING:
            raise StopError(view.decision.message)
        cause = "its manual point or its heartbeat is refused, or does not show in the field"
        raise SurpriseError(Check.MANUAL, cause)

    def _sample(self) -> Script[tuple[Sample, Sight]]:
        """Once the readings have seen every move."""
        sights, stepped = list[Sight](), self._watch.cycles.stepped
        policy = self._cache.drivers[self._k].allowed.policy
        since_s, was = self._watch.view.now_s, None
        since_s += policy.response_s * isinstance(self._cache.drivers[self._k], KvarSetpoint) / 4

        def collected(view: View) -> bool:
            nonlocal since_s, was
            known = (view.state.device(name) for name in sorted(stepped))
            positions = [len(each.operations) for each in known]
            if was not in (None, positions):
                since_s, sights[:] = view.now_s, []
            was = positions
            if view.sight and view.sight.horizon_s >= since_s and not view.sight.observed.lagging:
                sights.append(view.sight)
            return len(sights) >= _SAMPLES

        patience_s = 2 * self._watch.patience_s + policy.response_s
        if not (yield from self._watch.until(self._holding, collected, patience_s)):
            raise StopError(f"the readings don't settle: {self._watch.view.decision.message}")
        return Sample.of(sights), sights[-1]

    def _guard(self, sight: Sight, before: Sample) -> float:
        """Gives where the device is."""
        station, state, resting = self._cache.station, self._watch.view.state, {}
        for k, driver in self._cache.drivers.items():
            known, status = state.device(driver.name), sight.tracker.readbacks[k].status
            is_stepped = driver.name in self._watch.cycles.stepped
            if k == self._k or not is_stepped or known.position is None or status.is_inferred:
                continue
            if driver.name in station.setup.relays:
                self._found_at[k] = known.position
            elif known.is_free and is_held(station, driver.name, known):
                resting[driver.name] = known.position
        self._watch.guard(self._name, resting, sight)
        is_plant = isinstance(self._device, Generator)
        return float(before.settings[self._k]) if is_plant else self._drive.position or 0.0

    def _check_position(self, origin: float, target: float, moved: Sample) -> None:
        if not isinstance(self._device, Generator):
            how = "the voltages show that it went" if self._drive.is_unread else "it went"
            self._note(Check.POSITION, Remark(True, f"{how} from {origin:g} to {self.position:g}"))
            return
        kvar = float(moved.settings[self._k])
        share = (kvar - origin) / (target - origin)
        slack = 0.6 if isinstance(self._cache.drivers[self._k], CurveReference) else 0.3
        text = f"it was sent from {origin:z.0f} to {target:z.0f} kvar, and gave {kvar:z.0f}"
        self._note(Check.POSITION, Remark(abs(share - 1) <= slack, text))

    def _check_delay(self) -> None:
        self._sheet.delay_s = delay_s = max(self._drive.delays_s, default=0.0)
        self._note(Check.DELAY, Remark(True, f"each command showed within {delay_s:.1f} s"))

    def _restore_relays(self) -> Script[None]:
        """Those that answered the move with steps of their own."""
        for k, origin in self._found_at.items():
            yield from Drive(self._watch, k).to(origin, origin)

    def _test_fallback(self) -> Script[None]:
        watch, name, control = self._watch, self._name, self._watch.setup.control
        outputs = control_outputs(watch.view.state.device(name))
        if Quantity.HEARTBEAT not in self._points or not any(e.shown for e in outputs.values()):
            has_one = Quantity.HEARTBEAT in {*self._points, *self._cache.station.points[SITE]}
            text = "no point shows that it falls back when the heartbeat stops; see it at the panel"
            self._note(Check.FALLBACK, Remark(None, text if has_one else "it has no heartbeat"))
            return
        if name in watch.setup.relays and (sight := watch.view.sight):
            nominal_pu = watch.setup.relays[name].setpoint_pu
            way = relay_voltage_pu(self._k, sight.model, sight.observed) - nominal_pu
            nudged_pu = nominal_pu + copysign(_NUDGE_PU, way)
            watch.view = yield Order(Mode.HOLD, self._k, setpoint_pu=nudged_pu)
            yield from watch.until(
                self._holding,
                lambda view: agree(
                    view.state.device(name).outputs[Quantity.SETPOINT].shown, nudged_pu
                ),
                watch.patience_s,
            )
        own = self._cache.station.own_values(name)
        if all(
            agree(e.shown, own[q])
            for q, e in control_outputs(watch.view.state.device(name)).items()
        ):
            self._note(
                Check.FALLBACK, Remark(None, "it was at its own setting, so no fallback shows")
            )
            return
        watch.relax()
        if sight := watch.view.sight:
            watch.guard(name, {}, sight)
        began_s, limit_s = (
            watch.view.now_s,
            _LATE_FALLBACK * self._fallback_s + watch.setup.timers.lasting_s,
        )
        has_returned = yield from watch.until(
            Order(Mode.WATCH),
            lambda view: view.state.device(name).mode is ControlMode.AUTOMATIC,
            limit_s + 3 * control.period_s,
        )
        took = f"{watch.view.now_s - began_s:.0f} s after its heartbeat stopped"
        if has_returned:
            self._note(Check.FALLBACK, Remark(True, f"it was back on its own control {took}"))
        else:
            shown = shown_values(watch.view.state.device(name), self._cache.setup.network.scale)
            text = f"{shown} {took}; check its timer"
            self._note(Check.FALLBACK, Remark(False, f"{text} against heartbeat_timeout_s"))

    @property
    def _fallback_s(self) -> float:
        return self._watch.cycles.fallback_s

    def _note(self, check: Check, remark: Remark) -> None:
        if remark.is_right is False:
            raise SurpriseError(check, remark.text)
        self._sheet.checks[check] = remark
