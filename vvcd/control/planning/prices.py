"""What a move must save, in kW, to be worth its cost."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from vvcd.arrays import Floats, sums_by
from vvcd.control.devices.availability import Availability
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.devices.tracking import Tracker
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.state.durable import DAY_S, DeviceState
from vvcd.network.devices import DeviceKind
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.powerflow.flow import Flow

_FIRST_APPROACH_S = 2 * DAY_S
_LOSS_LOAD_FACTOR = 0.4  # a day's mean loss, over that at the model's load
_MOST_GROWTH = 4.0  # of a saving, from the present load to the day's mean
_SHORTEST_STAY_S = 900.0
# Shares of the loss. They keep it from flipping between near-equal optima where the cost is 0.
_LEAST_SHARE, _LEAST_REVERSAL_SHARE = 5e-5, 3e-3
_MOST_SAVED_SHARE = 0.03  # of the power drawn, by one step
_HUNTING_S, _FREE_REVERSALS = 1800.0, 2  # there and back again is a passing cloud
HUNTING_PRICE_KW = 0.002 * PENALTY_KW_PER_PU  # a further reversal must end more than noise
_MOST_DOUBLINGS = 4
_SETPOINT_SHARE = 1e-3  # of the loss; less is the meters' noise
_SETPOINT_STAY_S = 3600.0
# Of the loss, for a twelfth of a generator's range: each by itself, and all together.
_KVAR_STEP_SHARE, _ALL_KVAR_STEPS_SHARE = 5e-4, 6e-3
_FIRST_KVAR_STEPS = 0.2
_SHARE_PER_STEP = 0.3  # of the budget; see `least_steps`


@dataclass(frozen=True)
class Pricing:
    """A step's cost is spread over the time that it is expected to last.

    Before the site has first settled, steps correct how it was found, and last for days. Later
    they follow the load, and last for as long as the device hasn't gone the other way.
    """

    flow: Flow
    now_s: float
    payback_s: float
    has_settled: bool
    nominal_loss_kw: float
    requested_s: float | None  # a reversal for a new request is no hunting

    def of_variables(
        self, controls: Controls, availabilities: dict[int, Availability], tracker: Tracker
    ) -> Floats:
        """A row for up, and one for down."""
        prices = np.zeros((2, len(tracker.readbacks)))
        generators = int((~controls.is_stepped).sum())
        for k, driver in tracker.drivers.items():
            if isinstance(driver, SteppingDriver):
                known = tracker.readbacks[k].known
                prices[:, k] = self._of_steps(driver.policy, known, availabilities[k])
            elif generators:
                prices[:, k] = self._of_kvar_steps(generators)
        own = prices[:, controls.members]
        own = np.where(controls.gain > 0, own, own[::-1]) * np.abs(controls.gain)
        return np.array([sums_by(controls.variable, each, len(controls)) for each in own])

    @property
    def _first_stay_s(self) -> float:
        """What is put right at night goes on saving by day, when the loss is larger."""
        growth = _LOSS_LOAD_FACTOR * self.nominal_loss_kw / max(self.flow.loss_kw, 1e-9)
        return _FIRST_APPROACH_S * min(max(growth, 1), _MOST_GROWTH)

    def _of_steps(
        self, policy: SteppingPolicy, known: DeviceState, availability: Availability
    ) -> tuple[float, float]:
        """Up, and down. A violation outweighs these, unless it is slight and the device dithers."""
        up, down = (
            max(
                self._of_wear_kw(policy, known, availability, way),
                self._against_hunting_kw(known, way),
            )
            for way in (1, -1)
        )
        return up, down

    def _of_kvar_steps(self, generators: int) -> float:
        """So that only those generators move which do the most good."""
        share = min(_KVAR_STEP_SHARE, _ALL_KVAR_STEPS_SHARE / generators)
        return share * self.flow.loss_kw * (1 if self.has_settled else _FIRST_KVAR_STEPS)

    def of_setpoints(self, tracker: Tracker) -> float:
        """The share of the loss that new setpoints must save: more, the younger the last ones."""
        sent_s = (each.known.commanded_s for each in tracker.readbacks)
        last_s = max((each for each in sent_s if each is not None), default=-inf)
        age_s = max(self.now_s - last_s, 1.0) if self.has_settled else _SETPOINT_STAY_S
        return _SETPOINT_SHARE * max(_SETPOINT_STAY_S / age_s, 1)

    def _of_wear_kw(
        self, policy: SteppingPolicy, known: DeviceState, availability: Availability, direction: int
    ) -> float:
        if availability.unreserved_left == 0:
            return self.flow.loss_kw + _MOST_SAVED_SHARE * abs(self.flow.drawn_kw)
        stay_s, least_share = (
            self.payback_s if self.has_settled else self._first_stay_s,
            _LEAST_SHARE,
        )
        undone_s = [op.at_s for op in known.operations if op.direction != direction]
        if undone_s and self.now_s - undone_s[-1] < self.payback_s:
            stay_s = max(self.now_s - undone_s[-1], _SHORTEST_STAY_S)
            least_share = _LEAST_REVERSAL_SHARE
        return max(policy.operation_cost_kwh * 3600 / stay_s, least_share * self.flow.loss_kw)

    def _against_hunting_kw(self, known: DeviceState, direction: int) -> float:
        """Where limits can't be met, noise makes each way look a little better in turn."""
        since_s = max(self.now_s - _HUNTING_S, self.requested_s or -inf)
        ways = [op.direction for op in known.operations if op.at_s > since_s]
        reversals = sum(a != b for a, b in pairwise([*ways, direction]))
        if reversals <= _FREE_REVERSALS or ways[-1] == direction:
            return 0.0
        return HUNTING_PRICE_KW * 2 ** min(reversals - _FREE_REVERSALS - 1, _MOST_DOUBLINGS)


def least_steps(
    controls: Controls, availabilities: dict[int, Availability], tracker: Tracker
) -> Floats:
    """Up and down, by variable. A tap turns round less readily as its budget goes.

    On a large feeder each step earns its price, so no price would keep the last ones for the
    evening, when they save most.
    """
    least, devices = np.ones((2, len(controls))), controls.circuit.network.devices
    for variable, k in enumerate(controls.leads.tolist()):
        made = tracker.readbacks[k].known.operations
        if made and k in availabilities and devices[k].kind is DeviceKind.TAP:
            used_share = len(made) / (len(made) + availabilities[k].unreserved_left)
            least[int(made[-1].direction > 0), variable] += used_share // _SHARE_PER_STEP
    return least
