"""Takes one device to a setting, a command at a time, and checks that it follows each."""

from math import copysign

from vvcd.control.devices.curve_reference import CurveReference
from vvcd.control.devices.kvar_setpoint import KvarSetpoint
from vvcd.control.devices.relay_setpoint import RelaySetpoint
from vvcd.control.devices.unread_relay import UnreadRelay
from vvcd.control.exercise.cycles import Mode, Order, View
from vvcd.control.exercise.results import Check, StopError, SurpriseError
from vvcd.control.exercise.watch import Script, Watch
from vvcd.control.results.commands import Command, Outcome, Verification, WriteResult
from vvcd.control.site.policy import CapacitorPolicy, GeneratorPolicy, SteppingPolicy

_MOST_SETPOINTS = 3  # that a relay may need for one step
_MOST_STEPS = 6  # of one way
_STUCK_SHARE = 0.5  # of a plant's move: it has had all its commands, and shows less


class Drive:
    def __init__(self, watch: Watch, k: int) -> None:
        self._watch, self._k, self._driver = watch, k, watch.cycles.holding.drivers[k]
        self.delays_s: list[float] = []
        self.counted = 0.0  # the steps that a tap with no position point has been seen to make

    @property
    def is_unread(self) -> bool:
        return isinstance(self._driver, UnreadRelay)

    @property
    def position(self) -> float | None:
        return self._watch.view.state.device(self._driver.name).position

    def to(self, target: float, origin: float) -> Script[None]:
        """`origin` is where it was found."""
        if self._watch.view.state.device(self._driver.name).pending:
            yield from self._verification()
        if isinstance(self._driver, KvarSetpoint):
            yield from self._ramp(target)
            return
        misses, is_leaving = 0, target != origin
        for _ in range(_MOST_STEPS):
            at = origin + self.counted if self.is_unread else self.position
            if at is None or at == target or (is_leaving and at != origin):
                return
            way = copysign(1, target - at)
            command = yield from self._command(way * float("inf") if self.is_unread else target)
            found = yield from self._verification()
            if found.outcome is Outcome.DONE:
                self.delays_s.append(self._watch.view.now_s - command.issued_s)
                self.counted, misses = self.counted + way, 0
                continue
            misses += 1
            may_miss = (
                isinstance(self._driver, RelaySetpoint) and found.outcome is Outcome.NO_RESPONSE
            )
            if not may_miss or misses == _MOST_SETPOINTS:
                raise self._failure(command, found)

    def _ramp(self, target: float) -> Script[None]:
        driver, policy, start = self._driver, self._driver.allowed.policy, self.position or 0.0
        assert isinstance(policy, GeneratorPolicy)
        span = self._watch.setup.network.devices[self._k].span
        reach_kvar = policy.ramp_of(span) * self._watch.setup.control.period_s
        near_kvar = policy.deadband_of(span) * isinstance(driver, CurveReference)
        for _ in range(
            int(2 * abs(target - start) / max(reach_kvar, policy.deadband_of(span), 1e-3)) + 3
        ):
            command = yield from self._command(target)
            found = yield from self._verification()
            if found.outcome is not Outcome.DONE:
                raise self._failure(command, found)
            self.delays_s.append(self._watch.view.now_s - command.issued_s)
            if abs(command.to_setting - target) <= near_kvar + 1e-6:
                return
        if abs((self.position or 0.0) - start) < _STUCK_SHARE * abs(target - start):
            cause = f"it was sent toward {target:.0f} kvar, and gives {self.position:.0f}"
            raise SurpriseError(Check.POSITION, cause)

    def _command(self, target: float) -> Script[Command]:
        def sent(view: View) -> Command | None:
            if view.decision.refusals and not view.decision.commands:
                raise StopError(f"the supervisor's {view.decision.refusals[0].message}")
            return next(iter(view.decision.commands), None)

        policy, watch = self._driver.allowed.policy, self._watch
        wait_s = policy.dwell_s if isinstance(policy, SteppingPolicy) else 0.0
        wait_s += policy.reclose_s if isinstance(policy, CapacitorPolicy) else 0.0
        order = Order(Mode.HOLD, self._k, target)
        if command := (yield from watch.until(order, sent, wait_s + watch.patience_s)):
            return command
        sight = watch.view.sight
        found = sight.availability(self._k) if sight else None
        inhibit = (found.unavailable or found.waiting or found.discharging) if found else None
        raise StopError(f"it can't be commanded: {(inhibit or watch.view.decision).message}")

    def _verification(self) -> Script[Verification]:
        name, watch = self._driver.name, self._watch

        def verified(view: View) -> Verification | None:
            pending = view.state.device(name).pending
            if pending and pending.result is WriteResult.REFUSED:
                raise SurpriseError(Check.POSITION, "the server refused its command")
            return next((each for each in view.decision.verifications if each.device == name), None)

        relay = watch.setup.relays.get(name)
        response_s = self._driver.allowed.policy.response_s + (relay.delay_s if relay else 0)
        found = yield from watch.until(
            Order(Mode.HOLD, self._k), verified, 3 * response_s + watch.patience_s
        )
        if found is None:
            raise StopError(f"its command could not be read back: {watch.view.decision.message}")
        return found

    def _failure(self, command: Command, found: Verification) -> StopError:
        asked = f"from {command.from_setting:z.0f} to {command.to_setting:z.0f}"
        if found.setting is None:
            return StopError(f"its position could not be read after the command {asked}")
        if found.outcome is Outcome.WRONG_RESULT:
            cause = f"it was commanded {asked}, and went to {found.setting:z.0f}"
            return SurpriseError(Check.POSITION, f"{cause}; check its wiring and its rows")
        response_s = self._driver.allowed.policy.response_s
        cause = f"it was commanded {asked}, and had not followed after {response_s:g} s"
        return SurpriseError(Check.POSITION, f"{cause}; check its wiring, or raise response_s")
