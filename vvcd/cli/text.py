"""Text for the terminal. Names come from users' files and from servers, and must stay text."""

import signal
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_COLUMNS = 200  # so that a row stays on one line for grep
_REFRESH_S = 0.2
_UNSAFE_CATEGORIES = {"Cc", "Cf", "Cs", "Zl", "Zp"}  # controls, direction overrides, line breaks


def printable(text: str) -> str:
    """Spells out the characters that a terminal would obey, as in `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _UNSAFE_CATEGORIES else letter
        for letter in text
    )


def plain(text: str, style: str = "") -> Text:
    """Printable, and never read as Rich's markup."""
    return Text(printable(text), style=style)


def setting(value: float | None) -> str:
    """A position, or kvar to one decimal."""
    return "-" if value is None else f"{value:z.1f}".removesuffix(".0")


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, _PIPED_COLUMNS)
    return console


def make_table(title: str, *headings: str) -> Table:
    """A heading that ends in ">" makes its column right-aligned."""
    table = Table(
        title=plain(title, "bold") if title else None,
        title_justify="left",
        min_width=len(title),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        header_style="",
    )
    for heading in headings:
        name = plain(heading.removesuffix(">"))
        table.add_column(
            name, justify="right" if heading.endswith(">") else "left", overflow="fold"
        )
    return table


def add_row(table: Table, *cells: str, style: str = "") -> None:
    table.add_row(*map(plain, cells), style=style or None)


def print_answers(answers: Iterable[tuple[str, str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    for question, value, note in answers:
        grid.add_row(plain(question), plain(value, "bold"), plain(note))
    make_console().print(grid, "")


@contextmanager
def loading(path: Path) -> Iterator[None]:
    """On a terminal, with the time so far: a large model takes a while."""
    console = make_console(stderr=True)
    if not console.is_terminal:
        yield
        return
    from rich import progress

    words = progress.TextColumn("{task.description}", markup=False)
    columns = (progress.SpinnerColumn(), words, progress.TimeElapsedColumn())
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, auto_refresh=False
    ) as bar:
        bar.add_task(printable(f"Loading {path}"), total=None)
        # By a timer, since beside a thread the model's reader can't be forked.
        usual = signal.signal(signal.SIGALRM, lambda *_: bar.refresh())
        signal.setitimer(signal.ITIMER_REAL, _REFRESH_S, _REFRESH_S)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, usual)


def warn(warnings: Iterable[str]) -> None:
    console = make_console(stderr=True)
    for warning in warnings:
        console.print(plain(f"warning: {warning}", "yellow"), soft_wrap=True)
