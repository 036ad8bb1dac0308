"""What site.toml says of a plant's inverter: its priority and its curve."""

from dataclasses import replace
from itertools import pairwise
from math import isfinite

from vvcd.config.document import Document
from vvcd.config.findings import RefusalError, suggestion
from vvcd.control.site.policy import GeneratorPolicy
from vvcd.control.state.durable import DAY_S
from vvcd.network.devices import Generator
from vvcd.network.model import Network
from vvcd.network.volt_var import STANDARD_CURVES, VoltVar

_NO_CURVE = "none"
_EXAMPLE = "[[0.92, 0.44], [0.98, 0], [1.02, 0], [1.08, -0.44]]"


def described(
    document: Document, network: Network, plant: Generator, policy: GeneratorPolicy, is_own: bool
) -> Generator:
    """`is_own` if the curve stands in the plant's own table."""
    least = max(plant.min_power_factor, policy.min_power_factor or 0)
    plant = replace(plant, min_power_factor=least, priority=policy.priority or plant.priority)
    most = policy.max_writes_per_day
    if policy.refresh_s and most is not None and DAY_S / policy.refresh_s >= most:
        cause = f"refresh_s alone would use all {most} of the writes of {plant.name}"
        document.error(("devices", plant.name), cause, "raise max_writes_per_day or refresh_s")
    if policy.curve is None:
        return plant
    try:
        points = _points(policy.curve)
    except RefusalError as refusal:
        at = ("devices", plant.name, "curve") if is_own else ("generators", "curve")
        document.error(at, refusal.cause, refusal.remedy)
        return plant
    if not points:
        return replace(plant, curve=None)
    return replace(plant, curve=VoltVar.of(points, network.rating_kva(plant)), initial=0.0)


def _points(written: object) -> tuple[tuple[float, float], ...]:
    if isinstance(written, str):
        if (name := written.strip().lower()) not in (names := [*STANDARD_CURVES, _NO_CURVE]):
            raise RefusalError(f"curve cannot be {written!r}", suggestion(written, names))
        return STANDARD_CURVES.get(name, ())
    if not (isinstance(written, list) and len(written) >= 2 and all(map(_is_pair, written))):
        cause = "a curve is a name, or two or more pairs of a voltage and kvar"
        raise RefusalError(cause, f"write it as {_EXAMPLE}")
    points = tuple((float(voltage), float(share)) for voltage, share in written)
    if not all(0.5 <= voltage <= 1.5 and abs(share) <= 1 for voltage, share in points):
        cause = "a curve's voltages are in pu, and its kvar are shares of the rated kVA"
        raise RefusalError(cause, f"write it as {_EXAMPLE}")
    if not all(a[0] < b[0] and a[1] >= b[1] for a, b in pairwise(points)):
        cause = "a curve's voltages must rise from point to point, and its kvar must not"
        raise RefusalError(cause, "kvar that the plant produces are positive")
    return points


def _is_pair(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(type(each) in (int, float) and abs(each) < 1e9 and isfinite(each) for each in value)
    )
