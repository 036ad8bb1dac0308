"""How the default solve's time and memory grow with nodes, devices and generators."""

import multiprocessing
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower as pp

import vvcd
from benchmarks import harness, networks
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.network.model import Network

# nodes, regulators, generators, banks
CASES = {
    "base": (3145, 11, 10, 13),
    "nodes": (31450, 11, 10, 13),
    "devices": (3145, 146, 100, 130),
    "generators": (3145, 11, 300, 13),
}
_SUBSTATIONS = 4
_FEEDERS = 16  # each takes one regulator on its trunk
_REGULATED_MW = 0.2  # further regulators go on lines that carry at least this


def case(name: str, seed: int) -> pp.pandapowerNet:
    """Like 3k_H. More devices share the same total rating, so the problem stays as tight."""
    nodes, regulators, generators, banks = CASES[name]
    rng = np.random.default_rng(seed)
    further = max(regulators - _FEEDERS, 0)
    draft = networks.synthetic(nodes - further, _SUBSTATIONS, regulators - further, rng)
    carried_mw = draft.downstream_mw()
    lines = [line for line in draft.lines if carried_mw[line[1]] > _REGULATED_MW]
    for k in rng.permutation(len(lines))[:further]:
        draft.add_regulator(lines[k])
    net = networks.build(draft, generators, banks, rng)

    _, _, base_generators, base_banks = CASES["base"]
    net.sgen[["p_mw", "min_q_mvar", "max_q_mvar"]] *= base_generators / generators
    net.shunt["q_mvar"] *= base_banks / banks
    return net


def peak_memory_mb(network: Network) -> float | None:
    """What one solve adds to a fresh process's resident memory. None except on Linux."""
    if not Path("/proc/self/clear_refs").exists():
        return None
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_added_memory_mb, (network,))


def _added_memory_mb(network: Network) -> float:
    def status_mb(field: str) -> float:
        return (
            int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
        )

    optimise = vvcd.optimise  # imports it
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before_mb = status_mb("VmRSS")
    optimise(network)
    return status_mb("VmHWM") - before_mb


def _rows(names: list[str], seed: int) -> Iterator[dict[str, object]]:
    base = None
    for name in dict.fromkeys(["base", *names]):
        net = case(name, seed)
        network = convert_net(net)
        solution, memory_mb = harness.median_solution(network), peak_memory_mb(network)
        base = base_s, base_mb = base or (solution.solve_s, memory_mb)
        yield {
            "Case": name,
            "Nodes": f"{len(net.bus):,}",
            "Taps": len(net.trafo),
            "Banks": len(net.shunt),
            "Generators": len(net.sgen),
            "Time, s": f"{solution.solve_s:.2f}",
            "Time over base": f"{solution.solve_s / base_s:.1f}",
            "Memory, MB": f"{memory_mb:.0f}" if memory_mb else "",
            "Memory over base": f"{memory_mb / base_mb:.1f}" if memory_mb and base_mb else "",
            "Loss saved, %": f"{100 * (1 - solution.after.loss_kw / solution.before.loss_kw):.1f}",
            "Violation, pu": f"{solution.after.total_violation_pu:.1g}",
        }


def main() -> None:
    options = harness.arguments(__doc__, list(CASES)).parse_args()
    note = "Memory is the peak that the solve adds to the resident set, with the network loaded."
    harness.print_table("Scaling, on synthetic networks", _rows(options.cases, options.seed), note)


if __name__ == "__main__":
    main()
