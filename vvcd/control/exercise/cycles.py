"""The test's cycles. They are the daemon's own, with one order in the place of a plan."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from vvcd.control.cache import Cache
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.devices.tracking import Tracker
from vvcd.control.exercise.moves import command_toward, resting_setpoints_pu
from vvcd.control.idle import run_idle_cycle, run_stop_cycle
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.observing.state_estimate import StateEstimate
from vvcd.control.planning.dispatch import Dispatch
from vvcd.control.results.decision import Decision
from vvcd.control.results.hold import Hold
from vvcd.control.site.setup import ControlSetup
from vvcd.control.stages import Stages
from vvcd.control.state.durable import ControllerState
from vvcd.control.state.learnt import Learnt
from vvcd.control.topology import TopologyModel

_LONGEST_PERIOD_S = 5.0


class Mode(Enum):
    WATCH = auto()  # nothing is written, not even a heartbeat
    HOLD = auto()  # the taps and banks are taken from their own controls
    RELEASE = auto()  # as at a clean stop


@dataclass(frozen=True)
class Order:
    mode: Mode
    device: int | None = None  # that is being tested
    target: float | None = None  # to move it toward, as soon as it may move
    setpoint_pu: float | None = None  # at which its relay is to rest


@dataclass(frozen=True, eq=False)
class Sight:
    """Of a cycle with an estimate that can be acted on."""

    cache: Cache
    model: TopologyModel
    observed: StateEstimate
    tracker: Tracker
    horizon_s: float  # the readings show all that happened before this

    def availability(self, k: int) -> Availability:
        return self.tracker.availabilities(self.model.controls.members)[k]


@dataclass(frozen=True, eq=False)
class View:
    now_s: float
    image: ProcessImage | None
    decision: Decision
    state: ControllerState
    sight: Sight | None = None


class Cycles:
    def __init__(self, setup: ControlSetup) -> None:
        def in_mode(mode: str) -> Cache:
            period_s = min(setup.control.period_s, _LONGEST_PERIOD_S)
            control = setup.control.model_copy(update={"mode": mode, "period_s": period_s})
            return Cache(replace(setup, control=control, trial=None))

        self.watching, self.holding, self._learnt = (
            in_mode("advisory"),
            in_mode("automatic"),
            Learnt(),
        )
        self.fallback_s = setup.control.fallback_s
        drivers = self.holding.drivers.values()
        self.stepped = {each.name for each in drivers if isinstance(each, SteppingDriver)}

    def run(
        self, order: Order, image: ProcessImage | Hold, state: ControllerState, now_s: float
    ) -> View:
        """In place of the image there may be why there is none."""
        cache = self.watching if order.mode is Mode.WATCH else self.holding
        if isinstance(image, Hold):
            return View(now_s, None, *run_idle_cycle(cache.station, None, state, image, now_s))
        if order.mode is Mode.RELEASE:
            return View(now_s, image, *run_stop_cycle(cache.station, image, state, now_s, False))
        cycle, sight = Stages(cache, image, state, self._learnt, now_s), None
        try:
            model = cycle.follow_topology()
            observed = cycle.estimate(model)
            cycle.check_interlocks(model, observed)
            cycle.await_readings(observed)
            sight = Sight(cache, model, observed, cycle.tracker, cycle.horizon_s)
            cycle.propose(_dispatch(order, sight))
        except Hold as hold:
            cycle.note_hold(hold)
        tested = [] if order.device is None else [cache.drivers[order.device].name]
        cycle.supervise(only={*self.stepped, *tested})
        decision, state, self._learnt = cycle.conclude()
        return View(now_s, image, decision, state, sight)


def _dispatch(order: Order, sight: Sight) -> Dispatch:
    if order.mode is not Mode.HOLD or (k := order.device) is None:
        return Dispatch((), {})
    if order.setpoint_pu is not None:
        return Dispatch((), {}, setpoints_pu={sight.cache.drivers[k].name: order.setpoint_pu})
    if order.target is None:
        return Dispatch((), {})
    facts = (sight.model, sight.observed, sight.tracker)
    if command := command_toward(k, order.target, *facts, sight.availability(k)):
        return Dispatch((command,), {}, setpoints_pu=resting_setpoints_pu(command, *facts))
    return Dispatch((), {})
