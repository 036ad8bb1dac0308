"""The default solve and a warm re-optimisation, against power-grid-model in the same run."""

import time
from dataclasses import replace
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import vvcd
from benchmarks import harness, networks, peers
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.network.model import InjectorKind, Network
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.problem import Problem
from vvcd.optimization.search import Search
from vvcd.powerflow.circuit import Circuit

_TURNS = 15
_LOAD_CHANGE = 0.02
_LOAD_WALK = (1, 2, 1, 0, -1, -2, -1, 0) * 3  # in changes, from the model's load


def warm_times_s(network: Network) -> list[float]:
    """As in the daemon, the factorisation and the search are kept while the load moves.

    Each time includes the power flow at the new load.
    """
    circuit, search, injectors = Circuit(network), Search(), network.injectors
    controls, limits = Controls(circuit), Limits.of(circuit)
    problem = Problem.of(controls, limits)
    best = search.cold(problem, problem.evaluate(problem.origin))
    model_loading = problem.loading
    is_load = injectors.kind[injectors.leg_injector] == InjectorKind.LOAD
    times_s = []
    for changes in _LOAD_WALK:
        factors = np.where(is_load, (1 + _LOAD_CHANGE) ** changes, 1)
        loading = replace(model_loading, power_kva=model_loading.power_kva * factors)
        began_s = time.perf_counter()
        problem = Problem.of(controls, limits, loading, best.flow.settings)
        best = search.warm(problem, problem.evaluate(problem.origin, best.flow))
        times_s.append(time.perf_counter() - began_s)
    return times_s


def _measure(name: str, seed: int) -> None:
    net = networks.case(name, seed)
    network, engine = convert_net(net), peers.PowerGridModel(net)
    # In turns, since a shared machine's speed changes within seconds.
    turns = [(engine.power_flow_s(), vvcd.optimise(network)) for _ in range(_TURNS)]
    unit_s, cold = sorted(turns, key=lambda each: each[1].solve_s / each[0])[_TURNS // 2]
    warm_s = warm_times_s(network)
    peer = peers.descend(engine)
    timed = [
        (f"One power flow in power-grid-model, {engine.method}", unit_s, None),
        ("DCD over power-grid-model", peer.seconds, peer.verdict.loss_kw),
        ("Default solve", cold.solve_s, cold.after.loss_kw),
        (f"Warm, after a {_LOAD_CHANGE:.0%} load change: median", median(warm_s), None),
        (f"Warm: slowest of {len(warm_s)}", max(warm_s), None),
    ]
    rows = (
        {
            "Work": work,
            "Time, ms": f"{1e3 * seconds:,.1f}",
            "In power flows": f"{seconds / unit_s:,.1f}",
            "Loss, kW": "" if loss_kw is None else f"{loss_kw:.3f}",
        }
        for work, seconds, loss_kw in timed
    )
    ratio = f"The default solve is {peer.seconds / cold.solve_s:.0f} times as fast as that DCD."
    harness.print_table(f"Speed on the stand-in {name}", rows, ratio)


def main() -> None:
    options = harness.arguments(__doc__, networks.NAMES, ("3k_H",)).parse_args()
    with threadpool_limits(1):
        for name in options.cases:
            _measure(name, options.seed)


if __name__ == "__main__":
    main()
