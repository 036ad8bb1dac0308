"""What a step of a tap or bank must save, in kW, to be worth making."""

from vvcd.control.guards import Permit
from vvcd.control.policy import SteppingPolicy
from vvcd.control.state import DeviceState
from vvcd.powerflow.flow import Flow

_TIE_SHARE = 2e-4  # of the loss: with no cost set, still no move between near-equal optima
_REVERSAL_FACTOR = 3.0
_REVERSAL_SHARE = 0.003  # of the loss
_REVERSAL_S = 3600.0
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
    price_kw = policy.operation_cost_kwh * 3600 / payback_s
    price_kw *= 1 + _SCARCITY * (used / (used + permit.unreserved_left)) ** 2
    price_kw = max(price_kw, _TIE_SHARE * flow.loss_kw)
    if not known.operations or now_s - known.operations[-1].at_s > _REVERSAL_S:
        return price_kw, price_kw
    # Undoing a recent step is how hunting begins.
    back_kw = max(_REVERSAL_FACTOR * price_kw, _REVERSAL_SHARE * flow.loss_kw)
    return (price_kw, back_kw) if known.operations[-1].direction > 0 else (back_kw, price_kw)
