"""The daemon's own cycle against the field, in simulated time and without OPC UA."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from vvcd.control.cache import Cache
from vvcd.control.custody import Handover, Wishes
from vvcd.control.cycle import run_cycle
from vvcd.control.lamps import Lamps
from vvcd.control.results.commands import Signal, WriteResult
from vvcd.control.results.decision import Decision
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.image import ProcessImage
from vvcd.optimization.search import never
from vvcsim.field import Field
from vvcsim.truth import Truth


@dataclass(frozen=True, eq=False)
class Step:
    time_s: float
    image: ProcessImage
    decision: Decision
    truth: Truth  # as the cycle found it


class ClosedLoop:
    def __init__(self, field: Field) -> None:
        self.field, self.cache, self.state = field, Cache(field.setup), ControllerState()
        self._heartbeats = self.cache.point_map.find(SITE, Quantity.HEARTBEAT)
        self._beats, self._lamps = 0, Lamps(field.setup)
        self.should_stop: Callable[[], bool] = never  # in place of the search's deadline

    def step(self) -> Step:
        """One cycle, and then one period passes."""
        step = self.cycle()
        self.field.advance(step.time_s + self.field.setup.control.period_s)
        return step

    def cycle(self) -> Step:
        field = self.field
        truth, image = field.truth, field.image()
        decision, self.state = run_cycle(
            self.cache, image, self.state, field.now_s, self.should_stop
        )
        self._send(decision.signals)
        for command in decision.commands:
            result = field.write(command.point, command.value)
            self.state = self.state.with_write_result(command, result)
        if decision.heartbeat:
            self.state = self.state.with_heartbeat(self.beat(), field.now_s)
        self._carry_out(self._lamps.after(decision, (), self.state, field.now_s))
        return Step(field.now_s, image, decision, truth)

    def beat(self) -> WriteResult:
        self._beats += 1
        results = [self.field.write(point, self._beats) for point in self._heartbeats]
        return results[0] if results else WriteResult.ACCEPTED

    def stop(self) -> None:
        """Cleanly, as the daemon does."""
        custody, now_s = self.cache.custody, self.field.now_s
        self._carry_out(
            custody.hand_over(self.state.without_heartbeat(), Wishes(is_last=True), now_s)
        )
        self._carry_out(self._lamps.at_a_stop(bool(custody.taken(self.state)), self.state, now_s))

    def _carry_out(self, handover: Handover) -> None:
        self.state = handover.state
        self._send(handover.signals)

    def _send(self, signals: Iterable[Signal]) -> None:
        for signal in signals:
            result = self.field.write(signal.point, signal.value)
            self.state = self.state.with_signal_result(signal, result)
