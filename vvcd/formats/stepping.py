"""Makes a branch into a tap changer or a bank."""

from collections.abc import Callable

from vvcd.arrays import Complexes
from vvcd.formats.refusals import RefusalError
from vvcd.network.builder import NetworkBuilder
from vvcd.network.devices import DeviceKind, SteppedDevice, tabulate

MAX_POSITIONS = 1000


def add_stepped_device(
    builder: NetworkBuilder,
    kind: DeviceKind,
    branch: int,
    ends: tuple[int, int],
    initial: float,
    admittance_at: Callable[[float], Complexes],
) -> None:
    low, high = ends
    if high - low > MAX_POSITIONS:
        raise RefusalError(f"it has more than {MAX_POSITIONS} steps", "check its range")
    name, tables = builder.branches[branch].name, tabulate(admittance_at, low, high)
    label = builder.labels.get(name, "")
    builder.devices.append(SteppedDevice(name, kind, branch, low, high, initial, *tables, label))
