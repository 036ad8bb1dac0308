"""The commands flow and solve."""

import typer

app = typer.Typer()
