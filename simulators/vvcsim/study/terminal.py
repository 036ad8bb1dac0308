"""A study on the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress

from vvcd.cli.text import add_row, make_console, make_table, plain, print_answers, printable
from vvcsim.study.figures import COLUMNS, answers, coverage_in_words, figures_of, headline, remarks
from vvcsim.study.runs import Progress, Study


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Where standard error is no terminal, a line for each run."""
    console, announced = make_console(stderr=True), set()
    label = progress.TextColumn("{task.description}", markup=False)
    columns = (
        label,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=1)

        def show(what: str, share: float) -> None:
            bar.update(task, description=printable(what), completed=share)
            if not console.is_terminal and what not in announced:
                announced.add(what)
                console.print(plain(f"{share:4.0%} {what}"))

        yield show


def print_study(study: Study, price_per_mwh: float | None) -> None:
    console, periods = make_console(), study.periods
    print_answers(answers(study, price_per_mwh))
    table = make_table(study.site.name, "Day", "Control", *(f"{h}>" for h, _ in COLUMNS.values()))
    groups = {day.name: [day] for day in periods}
    for title, days in (groups | {"all": study.days} if len(groups) > 1 else groups).items():
        for number, (name, figures) in enumerate(figures_of(study, days).items()):
            add_row(table, "" if number else title, name, *figures.cells())
        table.add_section()
    console.print(table, plain(headline(study), "bold"), sep="\n")
    if study.coverage:
        console.print(plain(coverage_in_words(study.coverage)))
    for day in periods:
        for remark in remarks(study, day):
            console.print(plain(f"{day.name}: {remark}"))
