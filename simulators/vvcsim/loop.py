"""The daemon's own cycle against the field, in simulated time and without OPC UA."""

from dataclasses import dataclass

from vvcd.control.cache import Cache
from vvcd.control.cycle import run_cycle
from vvcd.control.results.commands import WriteResult
from vvcd.control.results.decision import Decision
from vvcd.control.site.points import Quantity
from vvcd.control.state import ControllerState
from vvcd.control.telemetry.image import ProcessImage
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
        points = enumerate(field.setup.points)
        self._heartbeats = [k for k, point in points if point.quantity is Quantity.HEARTBEAT]
        self._beats = 0

    def step(self) -> Step:
        """One cycle, and then one period passes."""
        step = self.cycle()
        self.field.advance(step.time_s + self.field.setup.control.period_s)
        return step

    def cycle(self) -> Step:
        field = self.field
        truth, image = field.truth, field.image()
        decision, self.state = run_cycle(self.cache, image, self.state, field.now_s)
        result = WriteResult.ACCEPTED
        for command in decision.commands:
            # As in the daemon: the order of the commands was checked, but not its subsets.
            is_sent = result is WriteResult.ACCEPTED
            result = field.write(command.point, command.value) if is_sent else WriteResult.NOT_SENT
            self.state = self.state.with_write_result(command, result)
        if decision.heartbeat:
            self.beat()
        return Step(field.now_s, image, decision, truth)

    def beat(self) -> None:
        self._beats += 1
        for point in self._heartbeats:
            self.field.write(point, self._beats)
