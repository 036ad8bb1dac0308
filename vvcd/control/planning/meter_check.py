"""The planner's own look at the voltage meters, by the rule that the supervisor will apply.

It plans on the estimate, so a sound plan may still go against one late or noisy reading. That move
waits, and is no refusal.
"""

from collections.abc import Collection, Iterable, Mapping

from vvcd.control.modes.station import Station
from vvcd.control.results.commands import Command, Signal
from vvcd.control.site.points import Quantity
from vvcd.control.state.durable import ControllerState
from vvcd.control.supervisor.facts import Readings
from vvcd.control.supervisor.requests import Request
from vvcd.control.supervisor.rules import no_deeper_violation


class MeterCheck:
    def __init__(
        self, station: Station, readings: Readings, state: ControllerState, now_s: float
    ) -> None:
        self._station, self._facts = station, (station.settings, readings, state, now_s)

    def first_objection(self, commands: Mapping[int, Command]) -> tuple[int, str] | None:
        """With its device."""
        found = zip(commands, self._objections(commands.values()), strict=True)
        return next(((k, objection) for k, objection in found if objection), None)

    def allowed_setpoints(
        self, setpoints_pu: Mapping[str, float], commands: Collection[Command]
    ) -> dict[str, float]:
        """Those that are written first, and keep none of these commands back."""
        signals: list[Signal] = []
        for name, value in setpoints_pu.items():
            point = self._station.points[name][Quantity.SETPOINT]
            signal = Signal(name, Quantity.SETPOINT, point, value)
            if not any(self._objections([*signals, signal, *commands])):
                signals.append(signal)
        return {each.element: each.value for each in signals}

    def _objections(self, writes: Iterable[Command | Signal]) -> list[str | None]:
        requests: list[Request] = []
        for write in writes:
            requests.append(Request(write, *self._facts, tuple(requests)))
        return list(map(no_deeper_violation, requests))
