"""What the optimiser's benchmarks share: arguments, timing and Markdown tables."""

import argparse
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean

import vvcd
from benchmarks.networks import DEFAULT_SEED
from vvcd.network.model import Network

Q_STEP_KVAR = 100.0  # the paper's 1e-3 pu, on 100 MVA
STAND_INS = "The networks are stand-ins of the sizes in the paper's Table I, not its own data."
SEEDS = (2801, 2802, 2803)  # on which nothing was tuned

_FIGURE = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")
_REPEATS = 5
_ENOUGH_S = 2.0


def arguments(
    description: str | None, cases: Sequence[str], default: Sequence[str] = (), seeded: bool = True
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=cases, default=default or cases)
    if seeded:
        parser.add_argument("--seed", type=int, default=DEFAULT_SEED, help="of the networks")
    return parser


def arguments_with_seeds(
    description: str | None, cases: Sequence[str], default: Sequence[str] = ()
) -> argparse.ArgumentParser:
    parser = arguments(description, cases, default, seeded=False)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    return parser


def median_solution(network: Network, **options: object) -> vvcd.Solution:
    """The run of median time, out of five or as many as a few seconds allow."""
    runs: list[vvcd.Solution] = []
    while len(runs) < _REPEATS and sum(run.solve_s for run in runs) < _ENOUGH_S:
        runs.append(vvcd.optimise(network, **options))
    return sorted(runs, key=lambda run: run.solve_s)[len(runs) // 2]


def print_table(title: str, rows: Iterable[dict[str, object]], note: str = "") -> None:
    """Prints each row as soon as it is measured."""
    print(f"### {title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print(_line(row), _line(["---", *["---:"] * (len(row) - 1)]), sep="\n")
        print(_line(row.values()), flush=True)
    print(f"\n{note}\n" if note else "")


def spread(values: Sequence[float], form: str) -> str:
    """The mean, with the range if the values differ."""
    mean, low, high = (f"{v:z{form}}" for v in (fmean(values), min(values), max(values)))
    return mean if low == high else f"{mean} ({low} to {high})"


def over_seeds(
    rows_of: Callable[[int], Iterable[dict[str, object]]], seeds: Sequence[int]
) -> Iterator[dict[str, object]]:
    """Each seed's rows merged, with each figure in a cell as its mean and range."""
    for rows in zip(*(list(rows_of(seed)) for seed in seeds), strict=True):
        yield {key: _merged([str(row[key]) for row in rows]) for key in rows[0]}


def _merged(cells: list[str]) -> str:
    pieces = [_FIGURE.split(cell) for cell in cells]
    if len(set(cells)) == 1 or len({tuple(each[::2]) for each in pieces}) > 1:
        return "; ".join(dict.fromkeys(cells))
    merged = pieces[0].copy()
    for k in range(1, len(merged), 2):
        decimals = max(len(each[k].partition(".")[2]) for each in pieces)
        merged[k] = spread([float(each[k].replace(",", "")) for each in pieces], f",.{decimals}f")
    return "".join(merged)


def yes_or_no(answer: bool) -> str:
    return "yes" if answer else "**no**"


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
