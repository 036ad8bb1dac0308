"""Where the relaxation doesn't apply."""

from vvcd import errors
from vvcd.network.model import Network
from vvcd.optimization.problem import Problem


def refusal(network: Network, reason: str) -> errors.InputError:
    cause = f"the relaxation behind method milp and start lp {reason}"
    remedy = "use method sb-dcd from start auto, the defaults"
    return errors.InputError(errors.Problem(network.file, cause, remedy=remedy))


def check_applies(problem: Problem) -> None:
    """Single elements are refused later, by the code that models them."""
    network = problem.circuit.network
    if not network.is_balanced:
        raise refusal(network, "holds for balanced networks only, and this one has separate phases")
    if network.exchange and any(each.name in network.branches.index for each in network.sources):
        raise refusal(network, "cannot bound the reactive power of a source with an impedance")
    if problem.objective != "loss":
        raise refusal(network, "bounds the loss, not the energy drawn")
