"""A write as the rules see it. Its kind follows from its point and value, not from its author."""

from dataclasses import dataclass
from enum import Enum, auto

from vvcd.control.results.commands import Command, Signal
from vvcd.control.site.points import COMMANDS, SITE, STATUS_OUTPUTS, Quantity
from vvcd.control.site.policy import GeneratorPolicy
from vvcd.control.state.durable import ControllerState, DeviceState
from vvcd.control.supervisor.facts import Readings, Settings


class Kind(Enum):
    MOVE = auto()  # a position, a pulse, kvar, a power factor, or a setpoint that asks for a step
    SETPOINT = auto()  # one at which the relay is to rest
    STANDING = auto()  # to a plant, and no move: its last setpoint again, or its excitation flag
    TAKE = auto()  # `manual` true, or a device's heartbeat
    HEARTBEAT = auto()  # the site's
    HAND_BACK = auto()  # `manual` false, or the nominal setpoint
    STATUS = auto()


@dataclass(frozen=True, eq=False)
class Request:
    write: Command | Signal
    settings: Settings
    readings: Readings
    state: ControllerState
    now_s: float
    passed: tuple["Request", ...]  # earlier in this cycle

    @property
    def name(self) -> str:
        return self.settings.points[self.write.point].element

    @property
    def quantity(self) -> Quantity:
        return self.settings.points[self.write.point].quantity

    @property
    def device(self) -> DeviceState:
        return self.state.device(self.name)

    @property
    def horizon_s(self) -> float:
        return self.readings.horizons_s.get(self.name, self.now_s)

    @property
    def plant(self) -> GeneratorPolicy | None:
        allowed = self.settings.devices.get(self.name)
        return allowed.policy if allowed and isinstance(allowed.policy, GeneratorPolicy) else None

    @property
    def move(self) -> Command:
        assert isinstance(self.write, Command)
        return self.write

    @property
    def kind(self) -> Kind:
        if isinstance(self.write, Command) or not 0 <= self.write.point < len(self.settings.points):
            return Kind.MOVE
        quantity, value = self.quantity, self.write.value
        if quantity in STATUS_OUTPUTS:
            return Kind.STATUS
        if quantity is Quantity.SETPOINT:
            if value == self.settings.relays[self.name].nominal_pu:
                return Kind.HAND_BACK
            return Kind.STANDING if self.plant else Kind.SETPOINT
        if quantity in COMMANDS or quantity is Quantity.EXCITATION:
            return Kind.STANDING
        if quantity is Quantity.MANUAL and value == 0:
            return Kind.HAND_BACK
        return Kind.HEARTBEAT if self.name == SITE else Kind.TAKE
