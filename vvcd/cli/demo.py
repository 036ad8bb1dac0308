"""The commands demo."""

import typer

app = typer.Typer()
