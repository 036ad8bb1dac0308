"""The commands run, pause, resume, reset, history and certificate."""

from pathlib import Path
from typing import Annotated

import typer

from vvcd.cli.running import JsonFlag
from vvcd.cli.text import printable
from vvcd.errors import InputError, Problem

app = typer.Typer()

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site's site.toml.")]
_TIME_HELP = "A time such as 2026-03-01 or 2026-03-01T14:30, or an age such as 15m, 2h or 7d."
_TABLE_ROWS = 100


@app.command()
def run(site: SitePath) -> None:
    """Run the daemon. SIGHUP reloads the site's files, and SIGTERM stops it."""
    from vvcd.daemon.main import run_daemon

    run_daemon(site)


@app.command()
def pause(site: SitePath) -> None:
    """Stop commanding devices, at once and across restarts. The daemon keeps observing."""
    _act(site, "pause")


@app.command()
def resume(site: SitePath) -> None:
    """End a pause."""
    _act(site, "resume")


@app.command()
def reset(
    site: SitePath,
    device: Annotated[
        str, typer.Argument(help='Such as trafo.0; or "site", to accept changed namespaces.')
    ],
) -> None:
    """Clear a device's lock-out. Its budget and timers stay."""
    _act(site, "reset", device)


@app.command()
def history(
    site: SitePath,
    device: Annotated[str | None, typer.Option(help="Only this device.", metavar="NAME")] = None,
    since: Annotated[str | None, typer.Option(help=_TIME_HELP, metavar="TIME")] = None,
    until: Annotated[str | None, typer.Option(help="As for --since.", metavar="TIME")] = None,
    limit: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10**9,
            metavar="N",
            help=f"Only the newest N. A table shows {_TABLE_ROWS}; JSON and CSV, all.",
        ),
    ] = None,
    as_json: JsonFlag = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show commands and their outcomes, advice and events. The daemon need not run."""
    from vvcd.cli import operate_history
    from vvcd.config.site_file import find_state_dir
    from vvcd.store.history import Selection, read_history

    if as_json and as_csv:
        raise InputError(Problem("", "--json and --csv exclude each other"))
    selection = Selection(
        device=printable(device.strip().lower()) if device else None,
        since_s=operate_history.parse_time("--since", since),
        until_s=operate_history.parse_time("--until", until),
        limit=limit or (None if as_json or as_csv else _TABLE_ROWS),
    )
    entries = read_history(find_state_dir(site), selection)
    if as_json:
        operate_history.print_json(entries)
    elif as_csv:
        operate_history.print_csv(entries)
    else:
        operate_history.print_table(entries, selection)


@app.command()
def certificate(site: SitePath) -> None:
    """Make the OPC UA client certificate and key that site.toml names. Overwrites nothing."""
    from vvcd.config.site_file import read_site_file
    from vvcd.scada.certificate import make_client_certificate
    from vvcd.scada.trust import thumbprint

    site_file = read_site_file(site)
    path, key_path = site_file.connection.certificate, site_file.connection.private_key
    if path is None or key_path is None:
        remedy = 'add certificate = "client.der" and private_key = "client.key"'
        raise InputError(Problem(str(site), "no certificate is named", "[opcua]", remedy))
    made = make_client_certificate(path, key_path, site_file.name)
    print(f"Certificate  {printable(str(path))}")
    print(f"Private key  {printable(str(key_path))} (only its owner can read it)")
    print(f"Thumbprint   {thumbprint(made)}")
    print(f"Valid until  {made.not_valid_after_utc:%Y-%m-%d}")
    print("Next, add the certificate to the server's trust list.")


def _act(site: Path, action: str, device: str = "site") -> None:
    from vvcd.config.site_file import find_state_dir
    from vvcd.daemon.actions import request

    print(printable(request(find_state_dir(site), action, device.strip())))
