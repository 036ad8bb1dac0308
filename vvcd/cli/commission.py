"""The commands init, browse, check and remap."""

import shlex
import sys
from collections import Counter
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vvcd.cli.running import SitePath
from vvcd.cli.text import add_row, loading, make_console, make_table, printable, setting, warn

if TYPE_CHECKING:
    from vvcd.commissioning.checking import ServerCheck
    from vvcd.commissioning.new_site import NewSite
    from vvcd.commissioning.proposal import PointRow
    from vvcd.config.loader import Site
    from vvcd.network.model import Network

app = typer.Typer()

_MOST_ROWS = 200
_MOST_GAPS = 20
_NETWORK_HELP = "A pandapower .json, an OpenDSS .dss master or a MATPOWER .m case."
_NAMING_HELP = "Of your tags: a TOML file, or a pattern such as 'ns=2;s={NAME}.{quantity}{phase}'."
_ENDPOINT_HELP = "Of your server. It is asked which of the proposed tags it has."


class TapWay(StrEnum):
    COMMAND = "command"
    SETPOINT = "setpoint"


@app.command()
def init(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help=_NETWORK_HELP)],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new site's folder.")],
    taps: Annotated[
        TapWay, typer.Option(help="Command a tap's position, or the setpoint of its relay.")
    ] = TapWay.COMMAND,
    naming: Annotated[str | None, typer.Option(metavar="RULE", help=_NAMING_HELP)] = None,
    endpoint: Annotated[str | None, typer.Option(metavar="URL", help=_ENDPOINT_HELP)] = None,
) -> None:
    """Write site.toml and points.csv for a model, ready for the simulator. Overwrites nothing."""
    with loading(network):
        from vvcd.commissioning.naming import NamingRule
        from vvcd.commissioning.new_site import POINTS_FILE, create_site
        from vvcd.commissioning.proposal import control_room_points, propose_points
        from vvcd.control.site.points import Quantity

        rule = NamingRule.read(naming) if naming else None
        opcua = (rule.opcua if rule else {}) | ({"endpoint": endpoint} if endpoint else {})

        def points(model: "Network") -> "list[PointRow]":
            rows = propose_points(model, Quantity(taps)) + control_room_points(model)
            return rule.applied_to(rows, model) if rule else rows

        site = create_site(network, folder, {"opcua": opcua}, points)
    warn(site.network.warnings)
    if not site.network.devices:
        warn(["the model has nothing to control; declare devices at the end of site.toml"])
    path = shlex.quote(str(site.path))
    print(printable(f"Wrote {site.path} and {folder / POINTS_FILE}."))
    print(f"{_inventory(site.network)}; {_count(len(site.rows), 'point')}.")
    if fixed := _fixed_plants(site.network):
        plants = _count(fixed, "plant")
        print(f"vvcd will not command {plants} that the model does not make controllable.")
    if opcua:
        _say_which_tags_exist(site)
        print(printable(f"Correct the rows that need it, then run: vvcd check {path} --connect"))
        return
    print("To try it, in two terminals:")
    print(printable(f"  vvcsim serve {path}"))
    print(printable(f"  vvcd run {path}"))


@app.command()
def browse(path: SitePath) -> None:
    """Print the server's variables as CSV, to fill in as the point list. Never writes."""
    from vvcd.commissioning.point_csv import render_tags
    from vvcd.config.site_file import read_site_file
    from vvcd.scada.browsing import browse_server

    connection, console = read_site_file(path).connection, make_console(stderr=True)
    with console.status("Browsing") as status:
        tags = browse_server(connection, lambda found: status.update(f"Browsing: {found} so far"))
    sys.stdout.buffer.write(render_tags(tags.variables).encode())
    sys.stdout.flush()
    warn(tags.gaps[:_MOST_GAPS])
    gaps = f", with {_count(len(tags.gaps), 'gap')}" if tags.gaps else ""
    console.print(f"Listed {_count(len(tags.variables), 'variable')}{gaps}.")


@app.command()
def check(
    path: SitePath,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read and judge every point on the server.")
    ] = False,
) -> None:
    """Validate a site, and report all its problems at once. Never writes."""
    with loading(path):
        from vvcd.commissioning.checking import check_files, check_server

        site = check_files(path)
    _show_site(site)
    warn(site.warnings)
    warnings = len(site.warnings)
    if connect:
        server = check_server(site)
        _show_readings(site, server)
        warn(server.findings.warnings)
        server.findings.raise_errors()
        warnings += len(server.findings.warnings)
    checked = f"The files and the points on {server.endpoint}" if connect else "The files"
    print(printable(f"{checked} have no errors, and {_count(warnings, 'warning')}."))


@app.command()
def remap(
    path: SitePath,
    old_model: Annotated[
        Path | None,
        typer.Option(metavar="NETWORK", help="The earlier export, for what has no model_name."),
    ] = None,
) -> None:
    """Follow a model whose elements have new numbers, in the site's files and stored state."""
    from vvcd.commissioning.remapping import remap_site

    with loading(path):
        result = remap_site(path, old_model)
    table = make_table("", "Was", "Is now", "Name")
    for move in result.moves[:_MOST_ROWS]:
        add_row(table, *move)
    if result.moves:
        make_console().print(table)
    _say_what_is_left_out(len(result.moves))
    if result.named_rows:
        print(f"Filled in model_name in {_count(result.named_rows, 'row')}.")
    for changed, copy in result.copies:
        print(printable(f"Changed {changed}; {copy.name} has it as it was."))
    warn(result.warnings)
    is_changed = result.moves or result.copies
    print("Now run `vvcd check`." if is_changed else "There is nothing to change.")


def _say_which_tags_exist(site: "NewSite") -> None:
    from vvcd.commissioning.new_site import missing_tags
    from vvcd.errors import VvcdError

    try:
        missing = missing_tags(site)
    except VvcdError as error:
        warn([f"the server could not be asked for its tags: {error}"])
        return
    print(f"The server has {len(site.rows) - len(missing)} of the {_count(len(site.rows), 'tag')}.")
    table = make_table("It lacks these:", "Line>", "Point", "Node id")
    for point in missing[:_MOST_ROWS]:
        add_row(table, str(point.line), point.name, point.node_id)
    if missing:
        make_console().print(table)
    _say_what_is_left_out(len(missing))


def _show_site(site: "Site") -> None:
    setup = site.setup
    print(printable(f"{site.name}: {setup.control.mode}, every {setup.control.period_s:g} s."))
    print(f"{_inventory(setup.network)}; {_count(len(setup.points), 'point')}.")
    if skipped := site.point_list.skipped_rows:
        print(f"Skipped {_count(skipped, 'row')} with no element.")
    table = make_table("", "Device", "Label", "Kind", "From>", "To>", "Controlled")
    for device in setup.network.devices[:_MOST_ROWS]:
        rules, own = setup.controlled.get(device.name), site.settings.devices.get(device.name)
        why_not = "no: enabled = false" if own and not own.enabled else "no: it has no command"
        ends = map(setting, ((rules or device).low, (rules or device).high))
        add_row(table, device.name, device.label, device.kind, *ends, "yes" if rules else why_not)
    if setup.network.devices:
        make_console().print(table)
    _say_what_is_left_out(len(setup.network.devices))


def _show_readings(site: "Site", server: "ServerCheck") -> None:
    from vvcd.commissioning.plausibility import with_unit
    from vvcd.control.site.points import WRITTEN

    network, points = site.setup.network, site.setup.points
    read = [k for k, point in enumerate(points) if point.quantity not in WRITTEN]
    table = make_table("", "Line>", "Point", "Server>", "Model>")
    for k in read[:_MOST_ROWS]:
        pair = (server.values[k], server.expected[k])
        shown = [with_unit(network, points[k], value) if isfinite(value) else "-" for value in pair]
        add_row(table, str(points[k].line), points[k].name, *shown)
    print()
    make_console().print(table)
    _say_what_is_left_out(len(read))


def _say_what_is_left_out(rows: int) -> None:
    if rows > _MOST_ROWS:
        print(f"and {rows - _MOST_ROWS} more")


def _inventory(network: "Network") -> str:
    kinds = Counter(str(device.kind) for device in network.devices)
    counts = [_count(kinds[kind], kind) for kind in ("tap", "capacitor", "generator")]
    return f"{_count(len(network.nodes.of_bus), 'bus', 'buses')}, {', '.join(counts)}"


def _fixed_plants(network: "Network") -> int:
    from vvcd.network.model import InjectorKind

    plants = int((network.injectors.kind != InjectorKind.LOAD).sum())
    return plants - sum(device.kind == "generator" for device in network.devices)


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number} {one if number == 1 else many or f'{one}s'}"
