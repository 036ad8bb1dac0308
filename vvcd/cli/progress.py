"""How far a long job is, and the time left, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress

from vvcd.cli.text import make_console, plain, printable
from vvcd.reports.benefit import duration

_LINES = 20  # in all, where standard error is no terminal
_LEAST_SHARE, _LEAST_S = 0.005, 5.0  # before a time is ventured


def time_left(elapsed_s: float, share: float, resumed_share: float) -> str:
    if share - resumed_share < _LEAST_SHARE or elapsed_s < _LEAST_S:
        return ""
    left_s = elapsed_s * max(1 - share, 0) / (share - resumed_share)
    if left_s < 90:
        return f"about {max(round(left_s, -1), 10):.0f} seconds left"
    return f"about {duration(round(left_s / 60) / 60)} left"


@contextmanager
def progress_bar() -> Iterator[Callable[..., None]]:
    """Takes what is running, the share that is done, and any that took no time."""
    console, began_s, said = make_console(stderr=True), time.monotonic(), set[object]()
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}"),
    )
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=1, left="")

        def show(what: str, share: float, resumed_share: float = 0.0) -> None:
            left = time_left(time.monotonic() - began_s, share, resumed_share)
            bar.update(task, description=printable(what), completed=share, left=left)
            stage = (int(share * _LINES), bool(left), not share and what.partition(":")[0])
            if not console.is_terminal and stage not in said:
                said.add(stage)
                console.print(plain(f"{share:4.0%} {what}{f', {left}' if left else ''}"))

        yield show
