"""Whether each device's rows make up one whole way of commanding it."""

from collections import defaultdict

from vvcd.config.findings import Findings
from vvcd.config.point_targets import setting_quantity
from vvcd.config.site_model import SiteModel
from vvcd.control.site.points import COMMANDS, PULSE_PAIRS, PULSES, SHOWN_BY, Point, Quantity
from vvcd.network.devices import Device, Generator, SteppedDevice
from vvcd.network.model import Network
from vvcd.network.relays import regulated_nodes

_PARTNERS = {one: other for pair in PULSE_PAIRS for one, other in (pair, pair[::-1])}


def check_pulses(findings: Findings, points: list[Point]) -> None:
    for point in points:
        if point.quantity not in PULSES and point.pulse_value is not None:
            cause = f"{point.name} is no pulse, so its pulse_value is not used"
            findings.warn(point.line, cause, "leave it empty")
        elif point.pulse_clear and point.pulse_value == point.to_raw(0):
            cause = (
                f"the pulse of {point.name} is {point.pulse_value:zg}, which also clears its tag"
            )
            findings.error(point.line, cause, "set pulse_clear to no")


def check_devices(
    findings: Findings, model: SiteModel, points: list[Point], faulty: set[str]
) -> None:
    own: dict[str, dict[Quantity, Point]] = defaultdict(dict)
    for point in points:
        if not point.phase:
            own[point.element][point.quantity] = point
    metered = {p.element for p in points if p.quantity is Quantity.VOLTAGE and p.is_prompt}
    for device in model.network.devices:
        rows = own[device.name]
        for written, status in SHOWN_BY.items():
            if status in rows and written not in rows and device.name not in faulty:
                cause = f"{device.name} has no {written}, so its {status} is not used"
                findings.warn(rows[status].line, cause, "add that row, or remove this one")
        if Quantity.EXCITATION in rows and Quantity.POWER_FACTOR_COMMAND not in rows:
            cause = f"{device.name} has no power_factor_command, so its excitation means nothing"
            findings.error(
                rows[Quantity.EXCITATION].line, cause, "add that row, or remove this one"
            )
        commands = [point for point in rows.values() if point.quantity in COMMANDS]
        if device.name in faulty or not commands:
            continue
        _check_way(findings, device, commands)
        if Quantity.SETPOINT in rows and isinstance(device, SteppedDevice):
            _check_relay(findings, model.network, device, rows, metered | faulty)
        else:
            _check_feedback(findings, device, rows, commands[0])
    if not any(p.quantity in COMMANDS and p.element in model.enabled for p in points):
        findings.warn(0, "no enabled device has a command point, so nothing is controlled")
    if not any(point.is_prompt for point in points):
        findings.warn(0, "nothing is measured, so the daemon will hold", "add meters")
    elif not metered and not faulty:
        findings.warn(0, "no voltage is measured, so the daemon will hold", "add a voltage meter")


def _check_way(findings: Findings, device: Device, commands: list[Point]) -> None:
    first, *rest = sorted(commands, key=lambda point: point.quantity in PULSES)
    partner = _PARTNERS.get(first.quantity)
    if other := next((point for point in rest if point.quantity is not partner), None):
        way = other.quantity.value
        if other.quantity in PULSES:
            way = " and ".join(next(pair for pair in PULSE_PAIRS if other.quantity in pair))
        extra = "pulses" if other.quantity in PULSES else f"a {way}"
        cause = f"{device.name} has a {first.quantity}, on line {first.line}, as well as {extra}"
        findings.error(other.line, cause, f"keep either {first.quantity}, or {way}")
    elif partner and not rest:
        cause = f"{device.name} has {first.quantity}, but no {partner}"
        findings.error(first.line, cause, "add that row")


def _check_feedback(
    findings: Findings, device: Device, rows: dict[Quantity, Point], command: Point
) -> None:
    whole = ", with no phase" if isinstance(device, Generator) else ""
    if (feedback := setting_quantity(device)) not in rows:
        cause = f"{device.name} is commanded, but nothing reads where it is"
        findings.error(command.line, cause, f"add a row for its {feedback}{whole}")
    if Quantity.SETPOINT in rows and isinstance(device, Generator):
        line, curve = rows[Quantity.SETPOINT].line, device.curve
        if curve is None or (curve.slopes > 0).any():
            cause = f"{device.name} has a setpoint, but no falling volt-var curve for it to move"
            findings.error(line, cause, f'give its curve under [devices."{device.name}"]')
        if Quantity.MANUAL in rows:
            cause = f"{device.name} has a setpoint, so it stays on its curve and needs no manual"
            findings.error(rows[Quantity.MANUAL].line, cause, "remove one of the two")
    if Quantity.POWER_FACTOR_COMMAND in rows and Quantity.ACTIVE_POWER not in rows:
        cause = f"{device.name} takes a power factor, so its kvar depend on its kW"
        findings.error(command.line, cause, f"add a row for its active_power{whole}")


def _check_relay(
    findings: Findings,
    network: Network,
    tap: SteppedDevice,
    rows: dict[Quantity, Point],
    metered: set[str],
) -> None:
    if manual := rows.get(Quantity.MANUAL):
        cause = f"{tap.name} has a setpoint, which a relay in manual would not follow"
        findings.error(manual.line, cause, "remove one of the two")
    bus = network.nodes.buses[regulated_nodes(network, tap)[0]]
    if Quantity.POSITION not in rows and bus and bus not in metered:
        cause = f"{tap.name} is commanded, but nothing shows where it is"
        remedy = f"add a row for its position, or for the voltage of {bus}"
        findings.error(rows[Quantity.SETPOINT].line, cause, remedy)
