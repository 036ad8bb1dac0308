"""Local control: the model's own RegControl and CapControl, and relays for the other devices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from vvcd.arrays import Floats
from vvcd.network.devices import DeviceKind, Generator
from vvcd.network.devices import Relay as RelaySettings
from vvcsim.devices import Machine
from vvcsim.plants.plant import Plant
from vvcsim.relays import Relay, TapRelay, is_blocked
from vvcsim.truth import Truth

_OWN_DELAY_S = 15  # the default of OpenDSS's controls
_DISCHARGE_S = 300
_MOST_SETTLING_MOVES = 200

Free = frozenset[int] | None  # the devices that it may move; None for all


class LocalControl:
    def __init__(
        self,
        plant: Plant,
        machines: Sequence[Machine],
        relays: Sequence[Relay],
        settable: Mapping[int, RelaySettings],
        errors_pu: Floats,
        replaced: frozenset[int] = frozenset(),
    ) -> None:
        """The `settable` take a setpoint, and sense `errors_pu` too much.

        The `replaced` follow `relays`, although the model has a control for them.
        """
        self._plant, self._machines, self._all_relays = plant, machines, relays
        self._settable, self._errors_pu = settable, errors_pu
        self._replaced, as_modelled = replaced, plant.self_controlled - replaced
        self._relays = [each for each in relays if as_modelled.isdisjoint(each.devices)]
        self._delays_s = {k: relay.delay_s for relay in self._relays for k in relay.devices}
        self._delays_s |= {k: each.delay_s for k, each in settable.items()}
        self._all = frozenset(range(len(machines)))
        self._plants = {each.number for each in machines if isinstance(each.device, Generator)}
        self.setpoints_pu = {k: each.setpoint_pu for k, each in settable.items()}
        self._wanted_since_s: dict[int, float] = {}
        self._seen: object = None
        self._targets: dict[int, float] = {}

    def targets(self, truth: Truth, hour: float, free: Free = None) -> dict[int, float]:
        """By device, for those that are not where their control wants them."""
        free = self._all if free is None else free
        if (seen := (truth, free, dict(self.setpoints_pu))) != self._seen:
            self._seen, self._targets = seen, self._wishes(truth, hour, free)
        targets = self._targets.items()
        return {k: t for k, t in targets if k in free and t != self._machines[k].position}

    def act(self, truth: Truth, now_s: float, hour: float, free: Free = None) -> None:
        targets = self.targets(truth, hour, free)
        for machine in self._machines:  # at its own kvar, it may still be off its curve
            if machine.is_told and machine.number in self._plants & (free or self._all):
                targets.setdefault(machine.number, machine.position)
        self._wanted_since_s = {k: self._wanted_since_s.get(k, now_s) for k in targets}
        for k, target in targets.items():
            machine = self._machines[k]
            is_closing = machine.device.kind is DeviceKind.CAPACITOR and target > machine.position
            must_wait = is_closing and now_s < machine.lowered_s + _DISCHARGE_S
            is_due = now_s >= self._wanted_since_s[k] + self._delays_s.get(k, _OWN_DELAY_S)
            is_free = machine.is_remote and not (
                machine.is_blocked or machine.is_bypassed or machine.is_moving
            )
            if is_due and is_free and not must_wait:
                machine.reference_kw, machine.is_told = 0.0, False
                machine.drive(target, now_s, "local")
                del self._wanted_since_s[k]

    def settle(self, present: Callable[[], Truth], hour: float, free: Free = None) -> None:
        """Puts the devices where they would come to rest, quickest first, with no record."""
        visited = set()
        for _ in range(_MOST_SETTLING_MOVES):
            positions = tuple(machine.position for machine in self._machines)
            if positions in visited or not (targets := self.targets(present(), hour, free)):
                return  # controls that hunt never come to rest
            visited.add(positions)
            delays_s = {k: self._delays_s.get(k, _OWN_DELAY_S) for k in targets}
            for k in [k for k in targets if delays_s[k] == min(delays_s.values())]:
                self._machines[k].place(targets[k])

    def stand_down(self) -> None:
        self._wanted_since_s = {}

    def _wishes(self, truth: Truth, hour: float, free: frozenset[int]) -> dict[int, float]:
        as_set = {
            k: replace(each, setpoint_pu=self.setpoints_pu[k] - self._errors_pu[k])
            for k, each in self._settable.items()
        }
        wishes = self._plant.own_targets(truth.settled, hour, free - self._replaced, as_set)
        for relay in self._relays:
            if isinstance(relay, TapRelay) and (
                own := [as_set[k] for k in relay.devices if k in as_set]
            ):
                relay = relay.set_to(own[0])
            for k, step in zip(relay.devices, relay.steps(truth), strict=True):
                device, position = self._machines[k].device, self._machines[k].position
                if step and device.low <= position + step <= device.high:
                    wishes[k] = position + step
        blocked = {k for each in self._all_relays if is_blocked(each, truth) for k in each.devices}
        wishes = {k: target for k, target in wishes.items() if k not in blocked}
        generators = (each for each in self._machines if isinstance(each.device, Generator))
        return wishes | {
            each.number: min(max(each.device.initial, each.device.low), each.device.high)
            for each in generators
        }
