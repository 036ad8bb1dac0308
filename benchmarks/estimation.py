"""Estimation with a wrong model and few meters: its error, the closed loop, and gross errors.

Single loads are 30% off and line impedances 10%; meters have 1% of noise on power and 0.2% on
voltage. The meters are those that `vvcd init` proposes, except on `simbench`, which has its own.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import harness, networks, peers, sites
from benchmarks.pandapower_estimator import pandapower_estimate
from vvcd.config.loader import Site
from vvcd.control.cache import Cache
from vvcd.control.cycle import run_cycle
from vvcd.control.results.reasons import DECIDED
from vvcd.control.site.points import WRITTEN, Quantity
from vvcd.control.state.durable import ControllerState
from vvcd.control.state.learnt import Learnt
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.problem import Problem
from vvcd.optimization.search import Search
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.monitored import MonitoredVoltages
from vvcsim.field import Field
from vvcsim.hindsight import true_loading, true_network
from vvcsim.loop import ClosedLoop
from vvcsim.scenario import Fault, Scenario

CASES = ("oberrhein", "simbench", "simbench-init", "3k_H", "ieee123")
MOMENTS = (("steady", 12), ("winter_peak", 18), ("winter_peak", 3), ("sunny", 12))
SIMBENCH_TAP = 2  # it is saved with its taps at their best, which would leave nothing to gain
GROSS_ERRORS = {
    "stuck": {"kind": "meter_stuck"},
    "zero": {"kind": "meter_zero"},
    "sign reversed": {"kind": "meter_reversed"},
    "1000 times": {"kind": "meter_factor", "value": 1000.0},
    "voltage 8% high": {"kind": "meter_factor", "value": 1.08},
}
SETTLING_CYCLES, STEADY_CYCLES, FAULTY_CYCLES = 80, 120, 36


def field_of(site: Site, seed: int, day: str = "steady", hour: float = 12) -> Field:
    errors = {"load_error_percent": 30, "impedance_error_percent": 10}
    return Field(site, Scenario(seed=seed, days=[day], start_hour=hour, update_s=1e9, **errors))


def accuracy(name: str, site: Site, seeds: range) -> dict[str, object]:
    """From a first cycle each time, so with nothing learnt from earlier ones."""
    errors: dict[str, list[np.ndarray]] = {"vvcd": [], "model": [], "pandapower": []}
    times_s: dict[str, list[float]] = {"vvcd": [], "pandapower": []}
    circuit, held = Circuit(site.setup.network), ControllerState(paused=True)
    monitored = MonitoredVoltages(circuit)
    for seed in seeds:
        for day, hour in MOMENTS:
            field = field_of(site, seed, day, hour)
            image, truth, cache = field.image(), field.truth, Cache(site.setup)
            began_s = time.perf_counter()
            outlook = run_cycle(cache, image, held, Learnt(), 0.0)[0].outlook
            times_s["vvcd"].append(time.perf_counter() - began_s)
            errors["vvcd"].append(outlook.voltages_pu - truth.monitored_pu)
            modelled_pu = monitored.magnitudes_pu(circuit.solve(truth.settings))
            errors["model"].append(monitored.by_node(modelled_pu) - truth.monitored_pu)
            if site.setup.network.is_balanced and seed == seeds[0]:
                voltages_pu, took_s = pandapower_estimate(site, image, truth.settings)
                errors["pandapower"].append(voltages_pu - truth.monitored_pu)
                times_s["pandapower"].append(took_s)
    row: dict[str, object] = {"Network": name, "Meters": len(cache.point_map.meters)}
    for who, found in errors.items():
        is_known = found and np.isfinite(found).any()
        row[f"{who}, pu"] = f"{np.nanpercentile(np.abs(found), 99):.4f}" if is_known else "-"
    return row | {
        f"{who}, s": f"{median(each):.2f}" if each else "-" for who, each in times_s.items()
    }


def informed_loss_kw(field: Field) -> float:
    """Of a controller that knows the true state and keeps the same margin, in the true physics."""
    circuit, network = Circuit(true_network(field.world)), true_network(field.world)
    limits = Limits.of(circuit).with_margin(field.setup.limits.margin_pu)
    problem = Problem.of(
        Controls(circuit),
        limits,
        true_loading(field.world, field.truth.settled),
        field.truth.settings,
    )
    best = Search().cold(problem, problem.evaluate(problem.rounded(problem.origin)))
    field.place(dict(zip(network.device_index, best.flow.settings, strict=True)))
    return field.truth.loss_kw


def closed_loop(name: str, site: Site, seeds: range) -> dict[str, object]:
    saved_kw, possible_kw, shares, late_steps, violations = 0.0, 0.0, [], 0, 0
    for seed in seeds:
        field = field_of(site, seed)
        if name.startswith("simbench"):
            field.place(dict.fromkeys(site.setup.controlled, SIMBENCH_TAP))
        loop, start_kw = ClosedLoop(field), field.truth.loss_kw
        steps = [loop.step() for _ in range(SETTLING_CYCLES + STEADY_CYCLES)][SETTLING_CYCLES:]
        late = [op for op in field.record.operations if op.time_s >= steps[0].time_s]
        late_steps += sum(op.device not in field.setup.network.injectors.index for op in late)
        violations += sum(step.truth.total_violation_pu > 0 for step in steps)
        ours_kw = start_kw - np.mean([step.truth.loss_kw for step in steps])
        best_kw = start_kw - informed_loss_kw(field)
        saved_kw, possible_kw = saved_kw + ours_kw, possible_kw + best_kw
        shares.append(ours_kw / best_kw)
    return {
        "Network": name,
        "Saving, kW": f"{saved_kw / len(seeds):.1f}",
        "With the true state, kW": f"{possible_kw / len(seeds):.1f}",
        "Share": f"{saved_kw / possible_kw:.1%}",
        "Worst seed": f"{min(shares):.1%}",
        "Cycles with a violation": violations,
        "Steps once settled": late_steps,
    }


def faults_of(site: Site, most: int, random: np.random.Generator) -> Iterator[tuple[str, dict]]:
    read = [point for point in site.setup.points if point.quantity not in WRITTEN]
    for label, fault in GROSS_ERRORS.items():
        points = [p for p in read if p.quantity is Quantity.VOLTAGE or "voltage" not in label]
        for k in random.permutation(len(points))[:most]:
            where = {"element": points[k].element, "quantity": points[k].quantity.value}
            yield label, fault | where | {"phase": points[k].phase or None}
    for _ in range(most):
        yield "30% lost", {"kind": "meter_bad", "fraction": 0.3}


def gross_errors(name: str, site: Site, seed: int, most: int) -> dict[str, object]:
    """Each run starts from the model's settings, with the fault from its first or third cycle."""
    field, random = field_of(site, seed), np.random.default_rng(seed)
    network, period_s, counts = site.setup.network, site.setup.control.period_s, Counter()
    nodes, start = network.nodes, dict(zip(network.device_index, field.truth.settings, strict=True))

    def beyond_pu(voltages_pu: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.maximum(voltages_pu - nodes.max_pu, nodes.min_pu - voltages_pu))

    allowed_pu = np.maximum(beyond_pu(field.truth.monitored_pu), 0) + 1e-3 * (
        beyond_pu(field.truth.monitored_pu) > 0
    )
    for number, (label, fault) in enumerate(faults_of(site, most, random)):
        field.place(start)
        loop, delay_s = ClosedLoop(field), 2 * period_s * (number % 2)
        duration_s = FAULTY_CYCLES * period_s - delay_s
        field.add_fault(Fault(**fault, start_s=field.now_s + delay_s, duration_s=duration_s))
        steps = []
        for _ in range(FAULTY_CYCLES):
            loop.field.local_from_s = (
                np.inf
            )  # so that in a hold the devices' own controls neither help nor harm
            steps.append(loop.step())
        is_worse = any((beyond_pu(step.truth.monitored_pu) > allowed_pu).any() for step in steps)
        has_held = steps[-1].decision.reason not in DECIDED
        is_lone = label != "30% lost"
        counts.update(
            runs=1,
            harm=is_worse,
            lone_holds=has_held and is_lone,
            loss_holds=has_held and not is_lone,
        )
        counts.update(left=not has_held and steps[-1].truth.total_violation_pu > 0)
        if is_worse or (has_held and is_lone):
            print(
                f"{name}: {fault}: harm {is_worse}, {steps[-1].decision.message}", file=sys.stderr
            )
    return {
        "Network": name,
        "Runs": counts["runs"],
        "New violations": counts["harm"],
        "In control, with a violation left": counts["left"],
        "Holds for one bad meter": counts["lone_holds"],
        "Holds for 30% lost": f"{counts['loss_holds']} of {most}",
    }


def warm_cost(site: Site, seed: int) -> dict[str, object]:
    """Whole cycles through an evening, so with loads that change and devices that move."""
    errors = {"load_error_percent": 30, "impedance_error_percent": 10}
    field = Field(
        site, Scenario(seed=seed, days=["winter_peak"], start_hour=16, update_s=30, **errors)
    )
    loop, times_s = ClosedLoop(field), []
    for _ in range(SETTLING_CYCLES + STEADY_CYCLES):
        field.truth  # noqa: B018 - the physics is solved here, outside the timing
        began_s = time.perf_counter()
        loop.cycle()
        times_s.append(time.perf_counter() - began_s)
        field.advance(field.now_s + site.setup.control.period_s)
    flows = (
        np.array(times_s[SETTLING_CYCLES:])
        / peers.PowerGridModel(networks.case("3k_H")).power_flow_s()
    )
    return {
        "Network": "3k_H",
        "Median": f"{np.median(flows):.0f}",
        "Mean": f"{flows.mean():.0f}",
        "Worst": f"{flows.max():.0f}",
    }


def main() -> None:
    parser = harness.arguments(__doc__, CASES)
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=("error", "loop", "gross", "cost"),
        default=("error", "loop", "gross", "cost"),
    )
    parser.add_argument("--runs", type=int, default=6, help="of each kind of gross error")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + 3)
    with tempfile.TemporaryDirectory() as folder:
        found = {name: sites.site(name, Path(folder) / name) for name in options.cases}
        chosen = {name: site for name, site in found.items() if site}
        tables = {
            "error": (
                "Voltage error, 99th percentile over all nodes",
                lambda name, site: accuracy(name, site, seeds),
            ),
            "loop": (
                "The closed loop under steady load",
                lambda name, site: closed_loop(name, site, seeds),
            ),
            "gross": (
                "Gross errors",
                lambda name, site: gross_errors(name, site, options.seed, options.runs),
            ),
        }
        for part, (title, row_of) in tables.items():
            if part in options.parts:
                harness.print_table(title, (row_of(name, site) for name, site in chosen.items()))
        if "cost" in options.parts and "3k_H" in chosen:
            harness.print_table(
                "A warm cycle, in power flows of power-grid-model",
                [warm_cost(chosen["3k_H"], options.seed)],
            )


if __name__ == "__main__":
    main()
