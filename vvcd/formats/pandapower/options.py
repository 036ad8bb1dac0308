"""The power-flow options that a net carries with it, in `user_pf_options`."""

from dataclasses import dataclass
from typing import Any

_ANGLES_MATTER_ABOVE_KV = 70  # pandapower's rule for "auto"


@dataclass(frozen=True)
class Options:
    has_angles: bool
    has_t_model: bool
    has_zip_loads: bool
    switch_rx_ratio: float
    loss_side: str  # of three-winding transformers


def read_options(net: Any) -> Options:
    given = net.get("user_pf_options") or {}
    has_angles = given.get("calculate_voltage_angles", True)
    if has_angles == "auto":
        between_lines = net.bus.index.isin(net.line.from_bus) & net.bus.index.isin(net.line.to_bus)
        has_angles = (net.bus.vn_kv[between_lines] > _ANGLES_MATTER_ABOVE_KV).any()
    return Options(
        has_angles=bool(has_angles),
        has_t_model=given.get("trafo_model", "t") == "t",
        has_zip_loads=bool(given.get("voltage_depend_loads", True)),
        switch_rx_ratio=float(given.get("switch_rx_ratio", 2)),
        loss_side=str(given.get("trafo3w_losses", "hv")).lower(),
    )
