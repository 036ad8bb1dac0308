"""The power-flow options that a net carries with it, in `user_pf_options`."""

from dataclasses import dataclass
from typing import Any

from vvcd.formats.refusals import Refusals

# Each changes the result unless it has this value, or the net lacks the tables.
_UNSUPPORTED = {
    "enforce_q_lims": (False, ("gen", "sgen")),
    "enforce_p_lims": (False, ("gen", "sgen")),
    "distributed_slack": (False, ("bus",)),
    "consider_line_temperature": (False, ("line",)),
    "tdpf": (False, ("line",)),
    "neglect_open_switch_branches": (False, ("switch",)),
    "trafo3w_losses": ("hv", ("trafo3w",)),
}
_ANGLES_MATTER_ABOVE_KV = 70  # pandapower's rule for "auto"


@dataclass(frozen=True)
class Options:
    has_angles: bool
    has_t_model: bool
    has_zip_loads: bool
    switch_rx_ratio: float


def read_options(net: Any, refusals: Refusals) -> Options:
    given = net.get("user_pf_options") or {}
    for option, (default, tables) in _UNSUPPORTED.items():
        if given.get(option, default) != default and any(len(net[table]) for table in tables):
            cause = f"{option} = {given[option]} is not supported"
            refusals.add("user_pf_options", cause, "remove the option")
    has_angles = given.get("calculate_voltage_angles", True)
    if has_angles == "auto":
        between_lines = net.bus.index.isin(net.line.from_bus) & net.bus.index.isin(net.line.to_bus)
        has_angles = (net.bus.vn_kv[between_lines] > _ANGLES_MATTER_ABOVE_KV).any()
    return Options(
        has_angles=bool(has_angles),
        has_t_model=given.get("trafo_model", "t") == "t",
        has_zip_loads=bool(given.get("voltage_depend_loads", True)),
        switch_rx_ratio=float(given.get("switch_rx_ratio", 2)),
    )
