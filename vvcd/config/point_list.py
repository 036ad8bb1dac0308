"""points.csv: its rows, held against the network and against each other."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from vvcd.config.elements import Elements
from vvcd.config.findings import Findings, RefusalError
from vvcd.config.point_rows import RowReader, WrittenPoint, read_point_sheet
from vvcd.config.point_targets import check_target, setting_quantity
from vvcd.config.site_model import SiteModel
from vvcd.config.units import unit_factor
from vvcd.control.site.points import ANALOGUE, PHASE_PAIRS, WRITTEN, Point, Quantity
from vvcd.network.devices import Device, Generator
from vvcd.scada.node_ids import NodeAddress, parse_node_id

_SHAREABLE = (Quantity.REMOTE, Quantity.BLOCKED, Quantity.CLOSED)  # one tag may serve many


def read_points(path: Path, model: SiteModel | None) -> tuple[tuple[Point, ...], list[str]]:
    """With their warnings. Without a model, only the cells can be checked."""
    sheet = read_point_sheet(path)
    reader, findings = RowReader(sheet), sheet.findings
    elements = Elements(model.network) if model else None
    points, faulty = [], set()  # faulty elements get no second complaint about missing rows
    for row in sheet.rows:
        written = None if reader.is_note(row) else reader.read(row)
        try:
            if written and model and elements and written.point.element not in model.undeclared:
                points.append(_placed(elements, written))
                continue
        except RefusalError as refusal:
            findings.error(row.line, refusal.cause, refusal.remedy)
        faulty.add(reader.element(row))
    _check_repeats(findings, points)
    _check_shared_nodes(findings, points)
    if model and model.network.is_balanced:
        points = [replace(point, phase=0) for point in points]
    if model:
        _check_devices(findings, model, points, faulty)
    findings.raise_errors()
    return tuple(points), findings.warnings


def _placed(elements: Elements, written: WrittenPoint) -> Point:
    point = written.point
    element, phase = elements.split_phase(point.element)
    if phase and point.phase not in (0, phase):
        said = PHASE_PAIRS.get(point.phase, point.phase)
        cause = f"{point.element} is phase {phase}, but the row says phase {said}"
        raise RefusalError(cause, "keep one")
    point = replace(point, element=element, phase=phase or point.phase)
    check_target(elements, point)
    return replace(point, unit_factor=unit_factor(elements.network, point, written.unit))


def _check_repeats(findings: Findings, points: list[Point]) -> None:
    first: dict[str, Point] = {}
    for point in points:
        if (other := first.setdefault(point.name, point)) is not point:
            findings.error(point.line, f"{point.name} is also on line {other.line}", "keep one")


def _check_shared_nodes(findings: Findings, points: list[Point]) -> None:
    users: dict[NodeAddress, list[Point]] = defaultdict(list)
    for point in points:
        others = users[parse_node_id(point.node_id)]
        if other := next((other for other in others if _clash(point, other)), None):
            cause = f"{point.name} has the node id of {other.name}, on line {other.line}"
            findings.error(point.line, cause, "give each its own variable")
        elif not others or point.quantity not in _SHAREABLE:
            others.append(point)


def _clash(first: Point, second: Point) -> bool:
    quantities = (first.quantity, second.quantity)
    may_share = WRITTEN.isdisjoint(quantities) and any(q in _SHAREABLE for q in quantities)
    return not may_share and first.name != second.name


def _check_devices(
    findings: Findings, model: SiteModel, points: list[Point], faulty: set[str]
) -> None:
    own: dict[str, dict[Quantity, Point]] = defaultdict(dict)
    for point in points:
        if not point.phase:
            own[point.element][point.quantity] = point
    for device in model.network.devices:
        if device.name not in faulty:
            _check_device(findings, device, own[device.name])
    if not any(p.quantity in WRITTEN and p.element in model.enabled for p in points):
        findings.warn(0, "no enabled device has a command point, so nothing is controlled")
    if not any(point.quantity in ANALOGUE for point in points):
        findings.warn(0, "nothing is measured, so the daemon will hold", "add meters")


def _check_device(findings: Findings, device: Device, own: dict[Quantity, Point]) -> None:
    pulses = [own[quantity] for quantity in (Quantity.RAISE, Quantity.LOWER) if quantity in own]
    command = own.get(Quantity.COMMAND)
    if command and pulses:
        cause = f"{device.name} has a command, on line {command.line}, as well as pulses"
        findings.error(pulses[0].line, cause, "keep either command, or raise and lower")
    elif len(pulses) == 1:
        lacking = Quantity.LOWER if Quantity.RAISE in own else Quantity.RAISE
        cause = f"{device.name} has {pulses[0].quantity}, but no {lacking}"
        findings.error(pulses[0].line, cause, "add that row")
    feedback = setting_quantity(device)
    if (command or pulses) and feedback not in own:
        whole = ", with no phase" if isinstance(device, Generator) else ""
        cause = f"{device.name} is commanded, but nothing reads where it is"
        findings.error((command or pulses[0]).line, cause, f"add a row for its {feedback}{whole}")
