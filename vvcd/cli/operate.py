"""The commands run, pause, resume, reset, history and certificate."""

import typer

app = typer.Typer()
