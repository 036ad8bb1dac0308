"""The commands status."""

import typer

app = typer.Typer()
