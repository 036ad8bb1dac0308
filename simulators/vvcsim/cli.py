"""The `vvcsim` command. Each command imports what it needs when it runs, so help is quick."""

import json
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from vvcd.cli.running import JsonFlag, make_app, run_app
from vvcd.cli.text import warn

app = make_app("vvcsim", "A simulated field for vvcd, with pandapower or OpenDSS as its physics.")

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site.toml.")]
ScenarioOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Days, errors and faults, as a TOML file.")
]
_RECORD_HELP = "Append writes, operations and true states here, and resume its device positions."


@app.command()
def serve(
    site: SiteArgument,
    scenario: ScenarioOption = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help=_RECORD_HELP)] = None,
) -> None:
    """Serve the field over OPC UA, at the site's endpoint."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the server takes it over
    from vvcd.config.loader import load_site
    from vvcsim.field import Field
    from vvcsim.record import NoRecord, RecordFile
    from vvcsim.scenario import Scenario, read_scenario
    from vvcsim.serving.server import check_servable, run_server

    chosen, loaded = read_scenario(scenario) if scenario else Scenario(), load_site(site)
    check_servable(loaded)
    file = RecordFile(record) if record else None
    field = Field(loaded, chosen, file or NoRecord(), file.positions if file else None)
    warn(field.world.demand.warnings)
    endpoint, count = loaded.settings.opcua.endpoint, len(loaded.setup.points)
    run_server(field, lambda: print(f"serving {count} points at {endpoint}", file=sys.stderr))


@app.command()
def study(
    site: SiteArgument,
    scenario: ScenarioOption = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report with plots.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare vvcd with local control and with an ideal controller, over simulated days."""
    from vvcd.config.loader import load_site
    from vvcsim.scenario import Scenario, read_scenario
    from vvcsim.study import figures, terminal
    from vvcsim.study.report import check_writable, write_report
    from vvcsim.study.runs import run_study

    chosen, loaded = read_scenario(scenario) if scenario else Scenario(), load_site(site)
    if report:
        check_writable(report)
    with terminal.progress_bar() as progress:
        result = run_study(loaded, chosen, progress)
    warn([*loaded.warnings, *result.warnings])
    if as_json:
        print(json.dumps(figures.as_document(result), indent=2))
    else:
        terminal.print_study(result)
    if report:
        write_report(result, report)


@app.command(hidden=True)
def demo_site(folder: Path, port: int) -> None:
    """Internal. Writes the site of `vvcd demo`."""
    from vvcsim.demo_site import write_demo_site

    write_demo_site(folder, port)


def main() -> None:
    run_app(app)
