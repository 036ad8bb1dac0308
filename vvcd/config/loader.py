"""The one loader for check, start and reload. It reports the problems of all files at once."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from vvcd.config.commanding import relays_of, with_least_power_factors
from vvcd.config.corrections import Uncorrected, read_corrections, with_gains
from vvcd.config.document import Document
from vvcd.config.exchange import with_targets
from vvcd.config.findings import nearest, quoted
from vvcd.config.load_curves import read_load_curves
from vvcd.config.point_list import PointList, read_points
from vvcd.config.site_file import SiteFile, check_settings, is_path, locate, resolve
from vvcd.config.site_model import SiteModel, apply_settings, check_objective
from vvcd.config.validation import UNUSABLE
from vvcd.control.site.points import COMMANDS
from vvcd.control.site.setup import ControlSetup
from vvcd.errors import InputError, Problem
from vvcd.formats.reading import read_network
from vvcd.network.corrections import Corrections, corrected
from vvcd.network.model import Network

Content = TypeVar("Content")


@dataclass(frozen=True, eq=False)
class Site(SiteFile):
    setup: ControlSetup
    point_list: PointList
    corrections: Corrections  # which the setup has
    uncorrected: Uncorrected


@dataclass(frozen=True, eq=False)
class SiteNetwork(SiteFile):
    network: Network
    ranges: dict[str, tuple[float, float] | None]  # of devices that are narrowed, or taken out
    corrections: Corrections


def load_site(path: Path) -> Site:
    files = _Files(path)
    model, settings = files.read_model(), files.settings
    point_list = files.read("points", lambda at: read_points(at, model))
    corrections = Corrections()
    if model:
        uncorrected = Uncorrected(model.network, point_list.points if point_list else None)
        model, corrections = files.corrected(model, uncorrected)
        check_objective(files.document, settings, model.network)
    network = model.network if model else None
    curves = files.read("load_curves", lambda at: read_load_curves(at, network))
    load_curves, curve_warnings = curves or (None, [])
    relays = relays_of(files.document, model, point_list.points) if model and point_list else {}
    files.raise_errors()
    assert model is not None and point_list is not None

    commanded = {point.element for point in point_list.points if point.quantity in COMMANDS}
    network = with_least_power_factors(model.network, point_list.points)
    setup = ControlSetup(
        network=with_targets(network, point_list.points),
        points=with_gains(point_list.points, corrections),
        controlled={name: rules for name, rules in model.enabled.items() if name in commanded},
        control=settings.control,
        limits=settings.limits,
        estimation=settings.estimation,
        load_curves=load_curves,
        relays=relays,
        trial=settings.trial.schedule,
    )
    warnings = (*files.warnings, *model.network.warnings, *point_list.warnings, *curve_warnings)
    return Site(files.path, settings, warnings, setup, point_list, corrections, uncorrected)


def load_site_network(path: Path) -> SiteNetwork:
    """The model as the site adjusts it. The point list isn't read."""
    files = _Files(path)
    model, corrections = files.read_model(), Corrections()
    if model:
        model, corrections = files.corrected(model, Uncorrected(model.network, None))
    files.raise_errors()
    assert model is not None

    ranges: dict[str, tuple[float, float] | None] = {}
    for device in model.network.devices:
        if not (rules := model.enabled.get(device.name)):
            ranges[device.name] = None
        elif (rules.low, rules.high) != (device.low, device.high):
            ranges[device.name] = (rules.low, rules.high)
    warnings = tuple(files.warnings)
    return SiteNetwork(files.path, files.settings, warnings, model.network, ranges, corrections)


class _Files:
    """site.toml and the files that it names. A bad one doesn't keep the next from being read."""

    def __init__(self, path: Path) -> None:
        self.path = locate(path)
        self.document = Document.read(self.path)
        self.settings = check_settings(self.document)
        self.warnings = self.document.findings.warnings
        self._problems: list[Problem] = []

    def read_model(self) -> SiteModel | None:
        network = self.read("network", read_network)
        return apply_settings(self.document, self.settings, network) if network else None

    def corrected(
        self, model: SiteModel, uncorrected: Uncorrected
    ) -> tuple[SiteModel, Corrections]:
        if not (found := self.read("corrections", lambda at: read_corrections(at, uncorrected))):
            return model, Corrections()
        if found.cvr_factor and self.settings.loads.active_exponent is not None:
            cause = "active_exponent is not used, since the corrections have a CVR factor"
            self.document.warn(("loads", "active_exponent"), cause, "remove one of the two")
        return replace(model, network=corrected(model.network, found)), found

    def read(self, key: str, reader: Callable[[Path], Content]) -> Content | None:
        written = getattr(self.settings, key)
        if written in (None, UNUSABLE) or not is_path(written):
            return None
        path = resolve(self.path, written)
        try:
            path.stat()
        except OSError as error:
            cause = f"{key} = {quoted(written)} cannot be read: {error.strerror}"
            self.document.error((key,), cause, _where_to_look(path, self.path))
            return None
        try:
            return reader(path)
        except InputError as error:
            self._problems += error.problems
            return None

    def raise_errors(self) -> None:
        if problems := [*self.document.findings.errors, *self._problems]:
            raise InputError(*problems)


def _where_to_look(path: Path, site_path: Path) -> str:
    try:
        near = nearest(path.name, os.listdir(path.parent), 0.8)  # noqa: PTH208 - names only
    except OSError:
        near = None
    return f"did you mean {near}?" if near else f"paths are relative to {site_path.parent}"
