"""vvcd.Controller against a field of your own: here, an OpenDSS script solved once a cycle."""

import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from opendssdirect import dss

import vvcd

MODEL = Path(__file__).parents[2] / "config" / "example" / "feeder.dss"
TAPS, LINES = ("t1", "regulator"), ("north", "south")
BUSES = ("busbar", "regulated", "farm", "school")
SITE = f"""
network = '{MODEL}'
points = "points.csv"
control.mode = "automatic"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"  # Controller never connects to it
"""
ROWS = [  # element, quantity and phase
    ("site", "heartbeat", ""),
    *((f"transformer.{tap}", each, "") for tap in TAPS for each in ("position", "command")),
    *((f"bus.{bus}", "voltage", phase) for bus in BUSES for phase in "ABC"),
    *((f"line.{line}", each, "") for line in LINES for each in ("active_power", "reactive_power")),
]


def node_id(element, quantity, phase=""):
    return f"ns=2;s={element}.{quantity}{phase}"


def read(element, quantity, phase):
    if quantity == "voltage":
        dss.Circuit.SetActiveBus(element.removeprefix("bus."))
        return dss.Bus.puVmagAngle()[2 * "ABC".index(phase)]
    if quantity == "position":
        dss.RegControls.Name(element.removeprefix("transformer."))
        return dss.RegControls.TapNumber()
    dss.Circuit.SetActiveElement(element)
    return dss.CktElement.TotalPowers()[quantity == "reactive_power"]


def write(node, value):
    for tap in TAPS:
        if node == node_id(f"transformer.{tap}", "command"):
            dss.RegControls.Name(tap)
            dss.RegControls.TapNumber(round(value))


with tempfile.TemporaryDirectory() as folder:
    rows = [",".join((*row, node_id(*row))) for row in ROWS]
    Path(folder, "points.csv").write_text("\n".join(["element,quantity,phase,node_id", *rows]))
    Path(folder, "site.toml").write_text(SITE)
    controller = vvcd.Controller(Path(folder, "site.toml"))

dss.Text.Command(f'Redirect "{MODEL}"')
dss.Text.Command("Set ControlMode=Off LoadMult=0.8")
start = datetime(2026, 1, 5, 17, tzinfo=UTC)
for cycle in range(40):
    dss.Solution.Solve()
    readings = {node_id(*row): read(*row) for row in ROWS if row[1] not in ("command", "heartbeat")}
    result = controller.step(start + timedelta(seconds=30 * cycle), readings)
    print(f"{min(dss.Circuit.AllBusMagPu()):.4f} pu", result.status["state"])
    for node, value in result.writes:
        write(node, value)
