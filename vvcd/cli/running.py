"""What both commands share: the version flag, and errors turned into exit statuses."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vvcd import __version__
from vvcd.cli.text import printable
from vvcd.errors import VvcdError
from vvcd.interrupts import interruptibly
from vvcd.processes import default_to_one_thread

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site's site.toml.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ReportFile = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a report with charts.")
]


def _finite(price: float | None) -> float | None:
    if price is not None and not 0 <= price < 1e9:
        raise typer.BadParameter("it must be a number from 0 up")
    return price


Price = Annotated[
    float | None,
    typer.Option(callback=_finite, metavar="X", help="Of energy, in any currency."),
]


def make_app(name: str, summary: str) -> typer.Typer:
    app = typer.Typer(
        name=name,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )

    def show_version(asked: bool) -> None:
        if asked:
            print(f"{name} {__version__}")
            raise typer.Exit

    version_flag = typer.Option(
        False, "--version", callback=show_version, help="Print the version."
    )

    @app.callback()
    def options(version: bool = version_flag) -> None:
        pass

    return app


def run_app(app: typer.Typer) -> None:
    default_to_one_thread()
    try:
        interruptibly(lambda: app(prog_name=app.info.name))
    except VvcdError as error:
        print(*map(printable, str(error).split("\n")), sep="\n", file=sys.stderr)
        sys.exit(error.exit_status)
