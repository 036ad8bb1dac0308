"""The command demo."""

from typing import Annotated

import typer

from vvcd.cli.running import JsonFlag

app = typer.Typer()


@app.command()
def demo(
    cycles: Annotated[int, typer.Option(min=1, help="How many cycles to run.")] = 25,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, to try the status page.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Control a simulated network: simulator and daemon, as two processes on loopback."""
    from vvcd.cli.demo_run import run_demo

    run_demo(None if keep_running else cycles, as_json)
