"""Tables II to IV of Jabr and Džafić (2016) on stand-in networks, with the default solve added."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import vvcd
from benchmarks import harness, networks
from vvcd.formats.pandapower.conversion import convert_net

_FEASIBLE_PU = 1e-6
_STARTS = {"current": "", "lp": "LP+"}  # and their prefix in a column's name
_PLOTTED = {
    "DCD": "#999999",
    "SB-DCD": "#56b4e9",
    "LP+SB-DCD": "#e69f00",
    "MILP": "#cc79a7",
    "Default": "#009e73",
}
_SMALLEST_GAP_PERCENT = 0.001  # where the plot's logarithmic axis begins


@dataclass(frozen=True)
class Case:
    name: str
    runs: dict[str, vvcd.Solution]

    def is_feasible(self, run: str) -> bool:
        return self.runs[run].after.total_violation_pu <= _FEASIBLE_PU

    @property
    def best_kw(self) -> float:
        runs = [run for run in self.runs if self.is_feasible(run)] or self.runs
        return min(self.runs[run].after.loss_kw for run in runs)

    def gap_percent(self, run: str) -> float:
        return 100 * (self.runs[run].after.loss_kw / self.best_kw - 1)


def measure(name: str, seed: int, milp_limit_s: float) -> Case:
    print(f"measuring {name}", file=sys.stderr)
    network = convert_net(networks.case(name, seed))
    runs = {"Default": harness.median_solution(network)}
    runs["MILP"] = vvcd.optimise(network, method="milp", time_limit_s=milp_limit_s)
    for start, prefix in _STARTS.items():
        for method in ("dcd", "sb-dcd"):
            runs[prefix + method.upper()] = harness.median_solution(
                network, method=method, start=start, q_step_kvar=harness.Q_STEP_KVAR
            )
    return Case(name, runs)


def _losses(case: Case) -> dict[str, object]:
    row: dict[str, object] = {"Best loss, kW": f"{case.best_kw:.3f}"}
    for run in ("MILP", "DCD", "LP+DCD", "Default"):
        solution, mark = case.runs[run], "" if case.is_feasible(run) else "*"
        reduction = 1 - solution.after.loss_kw / solution.before.loss_kw
        row[f"{run}: reduction, %"] = f"{100 * reduction:.2f}{mark}"
        row[f"{run}: gap, %"] = f"{case.gap_percent(run):.3f}"
    for run, name in (("LP+DCD", "LP"), ("MILP", "MILP")):
        bound_kw = case.runs[run].lower_bound_kw
        below = "none" if bound_kw is None else f"{100 * (1 - bound_kw / case.best_kw):.3f}"
        row[f"{name} bound below best, %"] = below
    return row


def _work(case: Case) -> dict[str, object]:
    row: dict[str, object] = {}
    for prefix in _STARTS.values():
        plain, ranked = case.runs[f"{prefix}DCD"], case.runs[f"{prefix}SB-DCD"]
        row[f"{prefix}DCD: moves"] = plain.iterations
        row[f"{prefix}DCD: substitutions"] = f"{plain.substitutions:,}"
        row[f"{prefix}SB-DCD: substitutions"] = f"{ranked.substitutions:,}"
        row[f"{prefix}SB-DCD: same settings"] = harness.yes_or_no(plain.settings == ranked.settings)
    return row | {"Default: substitutions": f"{case.runs['Default'].substitutions:,}"}


def _times(case: Case) -> dict[str, object]:
    seconds = {run: solution.solve_s for run, solution in case.runs.items()}
    was_stopped = any("time limit" in warning for warning in case.runs["MILP"].warnings)
    row: dict[str, object] = {"MILP, s": f"{seconds['MILP']:.1f}{'*' if was_stopped else ''}"}
    for run in ("DCD", "SB-DCD", "LP+DCD", "LP+SB-DCD", "Default"):
        row[f"{run}, s"] = f"{seconds[run]:.3f}"
    for run in ("SB-DCD", "Default"):
        row[f"{run}: speed-up over DCD"] = f"{seconds['DCD'] / seconds[run]:.1f}"
    return row


def plot(cases: list[Case], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    times, gaps = figure.subplots(2, sharex=True)
    places, width = np.arange(len(cases)), 0.8 / len(_PLOTTED)
    for k, (run, colour) in enumerate(_PLOTTED.items()):
        shifted = places + (k - (len(_PLOTTED) - 1) / 2) * width
        seconds = [case.runs[run].solve_s for case in cases]
        percent = [max(case.gap_percent(run), _SMALLEST_GAP_PERCENT) for case in cases]
        times.bar(shifted, seconds, width, color=colour, label=run)
        gaps.bar(shifted, percent, width, color=colour)
    times.set(yscale="log", ylabel="Time, s")
    gaps.set(yscale="log", ylabel="Loss above the best found, %")
    gaps.set_ylim(bottom=0.7 * _SMALLEST_GAP_PERCENT)
    gaps.set_xticks(places, [case.name for case in cases])
    gaps.set_xlabel(f"Stand-in network (the shortest bars are {_SMALLEST_GAP_PERCENT}% or less)")
    for axes in (times, gaps):
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(_PLOTTED), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = harness.arguments(__doc__, networks.NAMES)
    parser.add_argument("--milp-limit-s", type=float, default=40.0, help="for each case")
    parser.add_argument("--plot", type=Path, help="such as docs/images/performance.png")
    options = parser.parse_args()
    cases = [measure(name, options.seed, options.milp_limit_s) for name in options.cases]

    def table(title: str, cells: Callable[[Case], dict[str, object]], note: str) -> None:
        harness.print_table(title, ({"Case": case.name, **cells(case)} for case in cases), note)

    table(
        "Table II: loss reduction, and gap to the best that any method finds",
        _losses,
        f"{harness.STAND_INS} The descents move generators in steps of {harness.Q_STEP_KVAR:g} "
        "kvar; MILP and the default set them freely. A * marks settings that violate a limit.",
    )
    table("Table III: moves and substitutions", _work, "Those for sensitivities are counted too.")
    table("Table IV: time", _times, "The LP+ times include the LP. A * marks the time limit.")
    if options.plot:
        plot(cases, options.plot)


if __name__ == "__main__":
    main()
