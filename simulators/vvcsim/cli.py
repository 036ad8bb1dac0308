"""The `vvcsim` command. Each command imports what it needs when it runs, so help is quick."""

import json
import signal
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from vvcd.cli.running import JsonFlag, Price, ReportFile, make_app, run_app
from vvcd.cli.text import loading, warn
from vvcd.errors import InputError, Problem
from vvcd.interrupts import unwind_on

if TYPE_CHECKING:
    from vvcd.config.loader import Site
    from vvcsim.scenario import Scenario

app = make_app("vvcsim", "A simulated field for vvcd, with pandapower or OpenDSS as its physics.")

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site.toml.")]
ScenarioOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Days, errors and faults, as a TOML file.")
]
_HISTORY_HELP = "A historian's export, as CSV or .xlsx, in place of made-up days."
_ZONE_HELP = "The site's, such as Europe/Berlin. Unset: as the export's times show."
_RECORD_HELP = "Append writes, operations and true states here, and resume its device positions."


@app.command()
def serve(
    site: SiteArgument,
    scenario: ScenarioOption = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help=_RECORD_HELP)] = None,
) -> None:
    """Serve the field over OPC UA, at the site's endpoint."""
    unwind_on(signal.SIGTERM, exit_status=0)  # until the server takes it over
    from vvcd.config.loader import load_site
    from vvcsim.field import Field
    from vvcsim.record import NoRecord, RecordFile
    from vvcsim.scenario import Scenario, read_scenario
    from vvcsim.serving.server import check_servable, run_server

    chosen, loaded = read_scenario(scenario) if scenario else Scenario(), load_site(site)
    check_servable(loaded)
    file = RecordFile(record) if record else None
    warn(_doubts(loaded, chosen))
    field = Field(loaded, chosen, file or NoRecord(), file.positions if file else None)
    endpoint, count = loaded.settings.opcua.endpoint, len(loaded.setup.points)
    run_server(field, lambda: print(f"serving {count} points at {endpoint}", file=sys.stderr))


@app.command()
def study(
    site: SiteArgument,
    scenario: ScenarioOption = None,
    history: Annotated[Path | None, typer.Option(metavar="FILE", help=_HISTORY_HELP)] = None,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="Of its dates.", show_default=False),
    ] = None,
    time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help=_ZONE_HELP)] = None,
    price_per_mwh: Price = None,
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare vvcd with local control and an ideal controller, on made-up or recorded days."""
    if not history and (day_first is not None or time_zone):
        raise InputError(Problem("", "--day-first, --month-first and --time-zone need --history"))
    zone = _zone(time_zone) if time_zone else None
    with loading(site):
        from vvcd.config.loader import load_site
        from vvcd.reports.html import check_writable
        from vvcsim.historian.export import Dialect, read_export
        from vvcsim.scenario import Scenario, read_scenario
        from vvcsim.study import figures, terminal
        from vvcsim.study.replay import study_history
        from vvcsim.study.runs import run_study

        chosen, loaded = read_scenario(scenario) if scenario else Scenario(), load_site(site)
    if report:
        check_writable(report)
    warn(early := [*loaded.warnings, *_doubts(loaded, chosen)])
    with terminal.progress_bar() as progress:
        if history:
            reading = partial(progress, f"reading {history.name}")
            export = read_export(history, loaded.setup.points, Dialect(day_first, zone), reading)
            result = study_history(loaded, export, chosen, progress)
        else:
            result = run_study(loaded, chosen, progress)
    warn(each for each in result.warnings if each not in early)
    if as_json:
        print(json.dumps(figures.as_document(result), indent=2))
        if result.coverage and result.coverage.left_out_hours:
            warn([figures.coverage_in_words(result.coverage)])
    else:
        terminal.print_study(result, price_per_mwh)
    if report:
        from vvcsim.study.report import write_report

        write_report(result, report, price_per_mwh)


def _doubts(site: "Site", scenario: "Scenario") -> list[str]:
    """Said at once, since such curves may make the network collapse."""
    from vvcsim.profiles import read_curves

    injectors = site.setup.network.injectors
    return read_curves(Path(scenario.curves), injectors)[1] if scenario.curves else []


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = "write it as Europe/Berlin, America/Chicago or UTC"
        raise InputError(Problem("--time-zone", f"{name!r} is not known", remedy=remedy)) from None


@app.command(hidden=True)
def demo_site(folder: Path, port: int) -> None:
    """Internal. Writes the site of `vvcd demo`."""
    from vvcsim.demo_site import write_demo_site

    write_demo_site(folder, port)


def main() -> None:
    run_app(app)
