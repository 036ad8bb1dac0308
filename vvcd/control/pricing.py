"""What a step of a tap or bank must save, in kW, to be worth making."""

from vvcd.control.guards import Permit
from vvcd.control.policy import SteppingPolicy
from vvcd.control.state import DeviceState
from vvcd.powerflow.flow import Flow

_TIE_SHARE = 5e-5  # of the loss: with no cost set, still no move between near-equal optima
_REVERSAL_SHARE = 0.003  # of the loss, for an hour: the least that undoing a step must save
_SHORTEST_STAY_S = 900.0
_SCARCITY = 3.0  # the price rises by this many times as the unreserved budget runs out


def step_prices_kw(
    policy: SteppingPolicy,
    payback_s: float,
    known: DeviceState,
    permit: Permit,
    flow: Flow,
    now_s: float,
) -> tuple[float, float]:
    """Up, and down. A violation outweighs any of these."""
    if permit.unreserved_left == 0:
        beyond_any_saving_kw = flow.loss_kw + 0.03 * abs(flow.drawn_kw)
        return beyond_any_saving_kw, beyond_any_saving_kw
    used = len(known.operations)
    scarcity = 1 + _SCARCITY * (used / (used + permit.unreserved_left)) ** 2

    def price_kw(direction: int) -> float:
        # A step is expected to last as long as it has been since the last one the other way.
        undone_s = [op.at_s for op in known.operations if op.direction != direction]
        if not undone_s:
            return max(policy.operation_cost_kwh * 3600 / payback_s, _TIE_SHARE * flow.loss_kw)
        stay_h = min(max(now_s - undone_s[-1], _SHORTEST_STAY_S), payback_s) / 3600
        return scarcity * max(policy.operation_cost_kwh, _REVERSAL_SHARE * flow.loss_kw) / stay_h

    return price_kw(1), price_kw(-1)
