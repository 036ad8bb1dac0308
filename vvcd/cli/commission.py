"""The commands init and check."""

import typer

app = typer.Typer()
