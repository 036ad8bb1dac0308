"""One cycle's review. Only what it has passed is recorded and sent."""

from collections.abc import Iterable

from vvcd.control.results.commands import Command, Refusal, Signal
from vvcd.control.state.durable import ControllerState, Excursion
from vvcd.control.supervisor import rules
from vvcd.control.supervisor.facts import Readings, Settings
from vvcd.control.supervisor.requests import Kind, Request
from vvcd.control.supervisor.violations import excursions_after


class Supervisor:
    def __init__(self, settings: Settings, readings: Readings, now_s: float) -> None:
        self._settings, self._readings, self._now_s = settings, readings, now_s
        self._passed: list[Request] = []
        self.refusals: list[Refusal] = []

    def review(self, writes: Iterable[Command | Signal], state: ControllerState) -> None:
        """`state` is from before these writes."""
        for write in writes:
            earlier = tuple(self._passed)
            request = Request(write, self._settings, self._readings, state, self._now_s, earlier)
            if refusal := _refusal(request):
                self.refusals.append(refusal)
            else:
                self._passed.append(request)

    @property
    def passed(self) -> tuple[Command | Signal, ...]:
        return tuple(each.write for each in self._passed)

    def excursions(self, state: ControllerState) -> dict[str, Excursion]:
        """For the next state."""
        moves = [each for each in self._passed if each.kind is Kind.MOVE]
        return excursions_after(moves) if moves else state.site.excursions


def _refusal(request: Request) -> Refusal | None:
    write, kind = request.write, request.kind
    subject = write.device if isinstance(write, Command) else write.element
    for rule in rules.RULES:
        if kind in rule.kinds and (objection := rule.objection(request)):
            what = "command" if isinstance(write, Command) else write.quantity
            return Refusal(
                rule.number, subject, f"rule {rule.number} refused its {what}: {objection}"
            )
    return None
