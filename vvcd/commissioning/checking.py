"""What `vvcd check` adds to the loader. Nothing here writes, to a file or to the server."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from vvcd.arrays import Floats
from vvcd.calibration.findings import OF_METERS, FindingKind
from vvcd.calibration.moment import findings_now
from vvcd.commissioning.own_controls import own_control_warnings
from vvcd.commissioning.plausibility import check_values
from vvcd.commissioning.variables import check_variable
from vvcd.config.findings import Findings, listed
from vvcd.config.loader import Site, load_site
from vvcd.config.point_targets import setting_quantity
from vvcd.config.site_file import read_site_file
from vvcd.control.measurements.image import ProcessImage, Quality
from vvcd.control.measurements.recording import recording_now
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import READ_BACK, SHOWN_BY, SITE, Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.errors import ConvergenceError, InputError, Problem
from vvcd.powerflow.circuit import Circuit
from vvcd.scada.credentials import load_credentials
from vvcd.scada.inspection import PointReport, inspect_servers


@dataclass(frozen=True, eq=False)
class ServerCheck:
    values: Floats  # by point; NaN where there is none
    expected: Floats
    findings: Findings
    endpoint: str = ""  # of the server that was read


def check_files(path: Path) -> Site:
    """The site as `run` would load it, with the warnings of the further checks added."""
    problems, warnings = _check_credentials(path)
    try:
        site = load_site(path)
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems:
        raise InputError(*problems)
    warnings += own_control_warnings(site.setup, Circuit(site.setup.network).solve())
    return replace(site, warnings=(*site.warnings, *warnings, *_omissions(site)))


def check_server(site: Site) -> ServerCheck:
    found = inspect_servers(site.connection, site.setup.points)
    check = judge_reports(site.setup, found.reports, site.points_path.name)
    check.findings.warnings.extend(found.warnings)
    return replace(check, endpoint=found.endpoint)


def judge_reports(setup: ControlSetup, reports: Sequence[PointReport], file: str) -> ServerCheck:
    findings, image = Findings(file), _image(reports)
    for point, report in zip(setup.points, reports, strict=True):
        check_variable(findings, setup, point, report)
    _check_read_backs(findings, setup, reports)
    if by_index := [point for point in setup.points if point.node_id.startswith("ns=")]:
        cause = f"{len(by_index)} rows use a namespace index, which a server's restart can change"
        findings.warn(by_index[0].line, cause, "nsu=URI is safer than ns=")
    so_far = len(findings.lines)
    try:
        expected = check_values(findings, setup, image)
    except ConvergenceError:
        cause = "the model has no solution with the positions read, so no value was judged"
        findings.error(0, cause, "check the scale and offset of positions, and closed points")
        expected = np.full(len(reports), np.nan)
    else:
        _fit_to_the_model(findings, setup, image, set(findings.lines[so_far:]))
    return ServerCheck(image.values, expected, findings)


def _fit_to_the_model(
    findings: Findings, setup: ControlSetup, image: ProcessImage, said: set[int]
) -> None:
    """Names the readings that the others contradict, unless their lines are in `said`."""
    points, meter_points = setup.points, PointMap(setup).meter_points
    has_complaint = {each.element for each in points if each.line in said}
    # With an impossible value about, the doubtful ones would only mislead the fit.
    is_left_out = [bool(findings.errors) and each.line in said for each in points]
    found = findings_now(recording_now(setup, np.where(is_left_out, np.nan, image.values)))
    for each in {each.message: each for each in found}.values():
        is_miswired = each.kind in (FindingKind.TAGS_EXCHANGED, FindingKind.METER_PHASE)
        lines = (
            [points[meter_points[row]].line for row in each.rows] if each.kind in OF_METERS else []
        )
        if is_miswired or not (
            said.intersection(lines) if lines else each.element in has_complaint
        ):
            rivals = "".join(f"; or else {rival.partition(';')[0]}" for rival in each.rivals[:1])
            cause = f"the readings don't fit the model; most likely {each.message}{rivals}"
            findings.warn(min(lines, default=0), cause, each.remedy)


def _check_read_backs(
    findings: Findings, setup: ControlSetup, reports: Sequence[PointReport]
) -> None:
    """Says what can't be confirmed on tags that can be written and not read."""
    rows, unread = {(each.element, each.quantity) for each in setup.points}, defaultdict(list)
    for point, report in zip(setup.points, reports, strict=True):
        has_status = (point.element, SHOWN_BY.get(point.quantity)) in rows
        is_unread = report.writable and (report.quality is Quality.BAD or report.value is None)
        if point.quantity in READ_BACK and is_unread and not has_status:
            unread[point.quantity].append(point)
    for quantity, points in unread.items():
        cause = f"the {quantity} of {listed([each.element for each in points])} can't be read back"
        cause += ", so a write that is accepted and lost goes unnoticed"
        if status := SHOWN_BY.get(quantity):
            cause += ", as does a change at the panel"
        remedy = f"add a {status} row" if status else "let this user read the tag, if it can be"
        findings.warn(points[0].line, cause, remedy)


def _check_credentials(path: Path) -> tuple[tuple[Problem, ...], list[str]]:
    """Problems and warnings."""
    try:
        connection = read_site_file(path).connection
    except InputError:
        return (), []  # the loader tells what is wrong with site.toml
    warnings = []
    if connection.password_credential and not os.environ.get("CREDENTIALS_DIRECTORY"):
        warnings.append("opcua.password_credential was not checked: only systemd provides it")
        connection = replace(connection, password_credential=None)
    try:
        return (), warnings + load_credentials(connection).expiry_warnings(datetime.now(UTC))
    except InputError as error:
        return error.problems, warnings


def _omissions(site: Site) -> list[str]:
    setup, findings = site.setup, Findings(site.points_path.name)
    points = {(point.element, point.quantity) for point in setup.points}
    beating = {element for element, quantity in points if quantity is Quantity.HEARTBEAT}
    regulating = {element for element, quantity in points if quantity is Quantity.SETPOINT}
    unaware = sorted(setup.controlled.keys() - beating - regulating)
    if setup.control.mode == "automatic" and SITE not in beating and unaware:
        cause = f"there is no heartbeat, so {listed(unaware)} cannot tell when the daemon stops"
        findings.warn(0, cause, "add a heartbeat row for site")
    elif manual := [name for name in unaware if (name, Quantity.MANUAL) in points]:
        cause = f"after a crash, {listed(manual)} may stay in manual until the daemon is back"
        findings.warn(0, cause, "give each a heartbeat of its own, if its relay can watch one")
    devices = setup.network.devices
    unread = [each.name for each in devices if (each.name, setting_quantity(each)) not in points]
    if unread := [name for name in unread if name not in setup.relays]:
        findings.warn(0, f"nothing reads the setting of {listed(unread)}", "add it if it can move")
    named = setup.controlled.keys() & setup.network.labels.keys()
    if unguarded := sorted(named - site.point_list.vouched_for):
        cause = f"a new export could renumber {listed(unguarded)} unnoticed"
        remedy = "give each a name of its own in the model; `vvcd remap` then fills in model_name"
        findings.warn(0, cause, remedy)
    return findings.warnings


def _image(reports: Sequence[PointReport]) -> ProcessImage:
    usable = [r.value if r.numeric and r.quality is not Quality.BAD else None for r in reports]
    values = np.array(usable, float)
    quality = np.where(np.isfinite(values), Quality.GOOD, Quality.BAD)
    return ProcessImage.untimed(values, quality)
