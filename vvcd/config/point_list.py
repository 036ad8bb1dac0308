"""points.csv: its rows, held against the network and against each other."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from vvcd.config.elements import Elements
from vvcd.config.findings import Findings, RefusalError, listed, quoted
from vvcd.config.model_names import ModelNames
from vvcd.config.point_rows import RowReader, WrittenPoint, read_point_sheet
from vvcd.config.point_targets import check_target, setting_quantity
from vvcd.config.site_model import SiteModel
from vvcd.config.units import unit_factor
from vvcd.control.site.points import ANALOGUE, PHASE_PAIRS, SITE, WRITTEN, Point, Quantity
from vvcd.network.devices import Device, Generator
from vvcd.scada.node_ids import NodeAddress, parse_node_id

_SHAREABLE = (Quantity.REMOTE, Quantity.BLOCKED, Quantity.CLOSED)  # one tag may serve many


@dataclass(frozen=True)
class PointList:
    points: tuple[Point, ...]
    warnings: list[str]
    skipped_rows: int  # those with no element
    vouched_for: frozenset[str]  # the elements whose model_name no other one has


def read_points(path: Path, model: SiteModel | None) -> PointList:
    """Without a model, only the cells can be checked."""
    sheet = read_point_sheet(path)
    reader, findings = RowReader(sheet), sheet.findings
    placer = _Placer(model) if model else None
    points, faulty = [], set()  # faulty elements get no second complaint about missing rows
    for row in reader.rows:
        written = reader.read(row)
        try:
            if written and model and placer and written.point.element not in model.undeclared:
                points.append(placer.place(written))
                continue
        except RefusalError as refusal:
            findings.error(row.line, refusal.cause, refusal.remedy)
        faulty.add(reader.element(row))
    if begun := [row.line for row in reader.skipped if reader.cell(row, "quantity")]:
        cause = f"rows with a quantity but no element are skipped, on line {listed(begun)}"
        findings.warn(0, cause, "fill in the element, or clear the quantity")
    _check_repeats(findings, points)
    _check_shared_nodes(findings, points)
    if model and model.network.is_balanced:
        points = [replace(point, phase=0) for point in points]
    if model:
        _check_devices(findings, model, points, faulty)
    findings.raise_errors()
    vouched_for = frozenset(placer.vouched_for if placer else ())
    return PointList(tuple(points), findings.warnings, len(reader.skipped), vouched_for)


class _Placer:
    """Finds each point's place in the model."""

    def __init__(self, model: SiteModel) -> None:
        self._elements, self._names = Elements(model.network), ModelNames(model.network)
        self.vouched_for: set[str] = set()

    def place(self, written: WrittenPoint) -> Point:
        elements, point = self._elements, written.point
        element, phase = elements.split_phase(point.element)
        if phase and point.phase not in (0, phase):
            said = PHASE_PAIRS.get(point.phase, point.phase)
            cause = f"{point.element} is phase {phase}, but the row says phase {said}"
            raise RefusalError(cause, "keep one")
        if written.model_name and element != SITE:
            self._check_name(element, written.model_name)
        point = replace(point, element=element, phase=phase or point.phase)
        check_target(elements, point)
        return replace(point, unit_factor=unit_factor(elements.network, point, written.unit))

    def _check_name(self, element: str, name: str) -> None:
        bearers = self._names.bearers(name, element)
        if bearers == [element]:
            self.vouched_for.add(element)
        if element in bearers:
            return
        own = self._names.cell(element)
        found = f"is {quoted(own)}" if own else "has no name"
        found = found if element in self._elements else "is missing"
        cause = f"model_name is {quoted(name)}, but in {self._elements.file} {element} {found}"
        if not bearers:
            raise RefusalError(cause, "nothing of its kind has that name, so correct the row")
        remedy = (
            f"that name is on {listed(bearers)}: if the model is a new export, run `vvcd remap`"
        )
        raise RefusalError(cause, remedy)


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
