"""Writes a new site's site.toml and points.csv."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.commissioning.templates import render_points, render_settings
from vvcd.config.document import Document
from vvcd.config.site_file import check_settings, read_site_file
from vvcd.config.site_model import apply_settings
from vvcd.control.site.points import Point
from vvcd.errors import InputError, Problem
from vvcd.formats.reading import read_network
from vvcd.network.model import Network

SITE_FILE, POINTS_FILE = "site.toml", "points.csv"
_SIMULATOR_ENDPOINT = "opc.tcp://127.0.0.1:4840"
_MOST_STEPS_UP = 3  # a model further away than this won't move along with the site


@dataclass(frozen=True, eq=False)
class NewSite:
    path: Path
    network: Network
    rows: Sequence[PointRow]


def create_site(
    network_path: Path,
    folder: Path,
    settings: Mapping[str, Any] | None = None,
    points: Callable[[Network], Sequence[PointRow]] = propose_points,
) -> NewSite:
    """`settings` is shaped like site.toml. Writes both files or neither, and overwrites nothing."""
    _refuse_to_overwrite(folder)
    values: dict[str, Any] = {"network": _reference(network_path, folder), "points": POINTS_FILE}
    values |= settings or {}
    values["opcua"] = {"endpoint": _SIMULATOR_ENDPOINT, **values.get("opcua", {})}

    model = read_network(network_path)
    document = Document(render_settings(values), SITE_FILE)
    network = apply_settings(document, check_settings(document), model).network
    document.findings.raise_errors()
    rows = points(network)
    texts = {POINTS_FILE: render_points(rows, network), SITE_FILE: render_settings(values, network)}
    _write_all(folder, texts)
    return NewSite(folder / SITE_FILE, network, rows)


def missing_tags(site: NewSite) -> list[Point]:
    """Those of its rows that its server lacks."""
    from vvcd.scada.inspection import inspect_points  # slow to import

    points = [
        Point(r.element, r.quantity, r.node_id or r.simulator_node_id, r.terminal, r.phase, line=k)
        for k, r in enumerate(site.rows, 2)
    ]
    reports = inspect_points(read_site_file(site.path).connection, points)
    return [point for point, report in zip(points, reports, strict=True) if not report.exists]


def _refuse_to_overwrite(folder: Path) -> None:
    remedy = "init overwrites nothing, so choose another folder or move it away"
    there = [folder / name for name in (SITE_FILE, POINTS_FILE) if os.path.lexists(folder / name)]
    if there:
        raise InputError(*(Problem(str(path), "already exists", remedy=remedy) for path in there))


def _reference(network_path: Path, folder: Path) -> str:
    # The system follows ".." from where a folder really is, not from a link to it.
    model = Path(os.path.realpath(network_path.parent), network_path.name)
    site = Path(os.path.realpath(folder))
    relative = Path(os.path.relpath(model, site))
    shares_a_folder = len(Path(os.path.commonpath([model, site])).parts) > 1
    is_near = shares_a_folder and relative.parts.count("..") <= _MOST_STEPS_UP
    return (relative if is_near else model).as_posix()


def _write_all(folder: Path, texts: Mapping[str, str]) -> None:
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                written.append(folder / name)
                file.write(text)
    except (OSError, UnicodeError) as error:
        for path in written:
            path.unlink()
        cause = error.strerror if isinstance(error, OSError) else "the model's path is not UTF-8"
        raise InputError(Problem(str(folder), f"cannot be written to: {cause}")) from error
