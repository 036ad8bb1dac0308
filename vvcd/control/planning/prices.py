"""What a step of a tap or bank must save, in kW, to be worth its cost."""

from dataclasses import dataclass

from vvcd.control.devices.availability import Availability
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.state import DAY_S, DeviceState
from vvcd.powerflow.flow import Flow

_FIRST_APPROACH_S = 7 * DAY_S
_SHORTEST_STAY_S = 900.0
_SCARCITY = 3.0  # the price rises by this many times as the unreserved budget runs out
# Shares of the loss. They keep it from flipping between near-equal optima where the cost is 0.
_LEAST_SHARE, _LEAST_REVERSAL_SHARE = 5e-5, 3e-3


@dataclass(frozen=True)
class Pricing:
    """A step's cost is spread over the time that it is expected to last.

    Before the site has first come to rest, steps mend how it was found, and last for days. Later
    they follow the load, and last for as long as the device hasn't gone the other way.
    """

    flow: Flow
    now_s: float
    payback_s: float
    has_rested: bool

    def of_steps(
        self, policy: SteppingPolicy, known: DeviceState, availability: Availability
    ) -> tuple[float, float]:
        """Up, and down. A violation outweighs any of these."""
        if availability.unreserved_left == 0:
            beyond_any_saving_kw = self.flow.loss_kw + 0.03 * abs(self.flow.drawn_kw)
            return beyond_any_saving_kw, beyond_any_saving_kw
        used = len(known.operations)
        scarcity = 1 + _SCARCITY * (used / (used + availability.unreserved_left)) ** 2
        cost_kwh = policy.operation_cost_kwh * (scarcity if self.has_rested else 1)
        return self._price_kw(cost_kwh, known, 1), self._price_kw(cost_kwh, known, -1)

    def _price_kw(self, cost_kwh: float, known: DeviceState, direction: int) -> float:
        stay_s, least_share = self.payback_s if self.has_rested else _FIRST_APPROACH_S, _LEAST_SHARE
        undone_s = [op.at_s for op in known.operations if op.direction != direction]
        if undone_s and self.now_s - undone_s[-1] < self.payback_s:
            stay_s = max(self.now_s - undone_s[-1], _SHORTEST_STAY_S)
            least_share = _LEAST_REVERSAL_SHARE
        return max(cost_kwh * 3600 / stay_s, least_share * self.flow.loss_kw)
