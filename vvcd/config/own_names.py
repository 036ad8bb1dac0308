"""Finds a device by the name that its model gives it."""

from pathlib import Path

from vvcd.config.findings import listed, quoted
from vvcd.errors import InputError, Problem, VvcdError


def element_named(site: Path, name: str) -> str | None:
    """A device, or else a switch or branch. Loads the model; None if that fails too."""
    from vvcd.config.loader import load_site_network

    try:
        network = load_site_network(site).network
    except VvcdError:
        return None
    wanted = _plain(name)
    others = [*(each.name for each in network.switches), *network.branches.names]
    for elements in (network.device_index, dict.fromkeys(others)):
        found = [each for each in elements if wanted in (each, _plain(network.label_of(each)))]
        found = found or [each for each in elements if wanted == each.partition(".")[2]]
        if len(found) > 1:
            cause = f"{listed(found)} are all named {quoted(name)}"
            raise InputError(Problem("", cause, remedy="give one of those"))
        if found:
            return found[0]
    return None


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
