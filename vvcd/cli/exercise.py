"""The command exercise."""

import json
import os
import select
import sys
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from vvcd.cli.running import JsonFlag, ReportFile, SitePath
from vvcd.cli.text import add_row, loading, make_console, make_table, printable, warn
from vvcd.errors import InputError, Problem, VvcdError

if TYPE_CHECKING:
    from vvcd.config.loader import Site
    from vvcd.control.exercise.procedure import Exercise

app = typer.Typer()

_DEVICES_HELP = "Such as trafo.0, or the model's own name for it. Unset: all that are controlled."
_INTERRUPTED_STATUS = 130


@app.command()
def exercise(
    path: SitePath,
    devices: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DEVICE]...", help=_DEVICES_HELP, show_default=False),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Don't ask before each device.")] = False,
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """The acceptance test: move each device one step and back, and check what happens."""
    with loading(path):
        from vvcd.config.loader import load_site
        from vvcd.control.exercise.procedure import Exercise
        from vvcd.control.exercise.results import Result
        from vvcd.daemon.exercising import INTERRUPTED, run_exercise
        from vvcd.reports import exercise_sheet, html

        if report:
            html.check_writable(report)
        site = load_site(path)
    warn(site.warnings)
    test, began = Exercise(site.setup, _chosen(site, devices or []), not yes), datetime.now()
    _say("Listening for a daemon, and reading the network.")
    run_exercise(site, test, _Terminal(test).after_a_cycle)
    if as_json:
        print(json.dumps(exercise_sheet.as_document(test.sheets), indent=2))
    else:
        table = make_table("", "Device", "Result", "What happened")
        for name, sheet in test.sheets.items():
            add_row(table, name, sheet.result, sheet.message)
        make_console().print(table)
    if report:
        html.write(report, exercise_sheet.page(site.name, site.setup.network, test.sheets, began))
    if test.cause == INTERRUPTED:
        raise typer.Exit(_INTERRUPTED_STATUS)
    if test.cause or not any(each.result is Result.PASSED for each in test.sheets.values()):
        raise VvcdError(f"the test stopped: {test.cause}" if test.cause else "no device was tested")


def _chosen(site: "Site", written: list[str]) -> list[str]:
    from vvcd.config.findings import quoted, suggestion

    network, names = site.setup.network, []
    for each in written:
        typed, labels = (
            each.strip().lower(),
            {d.name: network.label_of(d.name).lower() for d in network.devices},
        )
        found = (
            [typed]
            if typed in labels
            else [name for name in labels if typed and labels[name] == typed]
        )
        if len(found) != 1:
            cause = (
                f"{quoted(each)} names {'several devices' if found else 'no device'} of this site"
            )
            raise InputError(Problem("", cause, remedy=suggestion(typed, found or list(labels))))
        names += found
    if not (names or site.setup.controlled):
        raise InputError(Problem(site.points_path.name, "no enabled device has a command point"))
    return list(dict.fromkeys(names or site.setup.controlled))


class _Terminal:
    """The readings go on while a question is open, so the answer is never waited for."""

    def __init__(self, test: "Exercise") -> None:
        self._test, self._device, self._asked, self._typed = test, "", "", b""

    def after_a_cycle(self) -> None:
        test = self._test
        if test.device != self._device:
            if done := test.sheets.get(self._device):
                _say(f"{self._device}: {done.result}")
            self._device = test.device
            if test.device:
                _say(f"{test.device}: testing")
        if test.is_asking and self._asked != test.device:
            self._asked = test.device
            label = test.setup.network.label_of(test.device)
            name = f"{test.device} ({label})" if label else test.device
            _say(f"Hold all taps and banks, and move {name} one step and back? [y/N] ", end="")
        if test.is_asking and (line := self._line()) is not None:
            test.answer(line.strip().lower() in (b"y", b"yes"))

    def _line(self) -> bytes | None:
        try:
            while select.select([0], [], [], 0)[0]:
                if (letter := os.read(0, 1)) in (b"", b"\n"):
                    line, self._typed = self._typed if letter else b"", b""
                    return line
                self._typed += letter
        except OSError:  # nothing to read an answer from
            return b""
        return None


def _say(text: str, end: str = "\n") -> None:
    print(printable(text), end=end, file=sys.stderr, flush=True)
