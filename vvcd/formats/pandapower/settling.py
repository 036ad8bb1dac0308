"""Puts plain elements in place of what only pandapower can solve, as it settles there."""

import copy
import warnings
from typing import Any

import numpy as np

from vvcd.errors import InputError, Problem
from vvcd.formats.pandapower.loading import empty_net
from vvcd.formats.pandapower.rows import STANDS_FOR, Row, rows_of
from vvcd.formats.refusals import Cautions, listed

_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar")
_DC_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc")
_REPLACED = ("svc", "ssc", "tcsc", "dcline", *_CONVERTERS)
# Each option, the tables that it acts on, and what becomes of it.
_OPTIONS = {
    "enforce_q_lims": (("gen", "sgen"), "applied once; a gen within its limits then has none"),
    "enforce_p_lims": (("gen", "sgen"), "applied once, to the model's own powers"),
    "distributed_slack": (("bus",), "applied once; the sources then take every change"),
    "consider_line_temperature": (("line",), "the lines keep the model's temperatures"),
    "tdpf": (("line",), "the lines keep the temperatures at which they settle"),
}
_OPEN_ENDS = "neglect_open_switch_branches"
_TOLERANCE_PU = 1e-4
_AT_SETPOINT_PU = 1e-7


def settled_net(net: Any, file: str, cautions: Cautions) -> Any:
    """The net itself if it is plain, and else a copy."""
    given = dict(net.get("user_pf_options") or {})
    options = [
        o for o, (on, _) in _OPTIONS.items() if given.get(o) and any(len(net[t]) for t in on)
    ]
    rows = [
        row for table in _REPLACED for row in rows_of(net, table) if row.is_marked("in_service")
    ]
    if given.pop(_OPEN_ENDS, False) and len(net.switch):
        cautions.add(_OPEN_ENDS, "ignored; a branch that is open at one end stays charged")
    elif not options and not rows:
        return net
    plain = _whole_copy(net)
    plain.user_pf_options = given
    if options or rows:
        _settle(plain, options, rows, file, cautions)
    return plain


def _whole_copy(net: Any) -> Any:
    whole = empty_net()
    whole.update(copy.deepcopy(dict(net)))
    return whole


def _settle(net: Any, options: list[str], rows: list[Row], file: str, cautions: Cautions) -> None:
    place = listed([*(row.name for row in rows), *options])
    settled_pu = _solved_voltages_pu(net, file, place)
    _keep_results(net, options, cautions)
    for row in rows:
        _replace(net, row, cautions)
    for table in (*_REPLACED, *_DC_TABLES):
        net[table] = net[table].iloc[:0]
    for option in options:
        del net.user_pf_options[option]
        cautions.add(option, _OPTIONS[option][1])
    errors_pu = np.abs(
        np.nan_to_num(_solved_voltages_pu(net, file, place)) - np.nan_to_num(settled_pu)
    )
    if errors_pu.max() > _TOLERANCE_PU:
        bus = f"bus.{net.bus.index[errors_pu.argmax()]}"
        cause = (
            f"held as it settles, it puts {bus} {errors_pu.max():.2g} pu off pandapower's voltage"
        )
        raise InputError(Problem(file, cause, place, "use plain sources, sgens and lines instead"))


def _solved_voltages_pu(net: Any, file: str, place: str) -> Any:
    import pandapower

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            pandapower.runpp(net, max_iteration=100, numba=False, lightsim2grid=False)
    except Exception as error:  # it raises every kind, even UserWarning
        cause = f"it is read as it settles, and pandapower can't solve the net ({error})"
        raise InputError(Problem(file, cause, place, "take it out, or correct the net")) from error
    return net.res_bus.vm_pu.reindex(net.bus.index).to_numpy()


def _keep_results(net: Any, options: list[str], cautions: Cautions) -> None:
    """Writes what the options have changed into the tables."""
    if {"consider_line_temperature", "tdpf"} & {*options}:
        net.line["r_ohm_per_km"] = net.res_line.r_ohm_per_km.fillna(net.line.r_ohm_per_km)
    if not {"enforce_q_lims", "enforce_p_lims", "distributed_slack"} & {*options}:
        return
    is_live = net.res_bus.vm_pu.notna()
    for table, columns in (("gen", ["p_mw"]), ("sgen", ["p_mw", "q_mvar"])):
        frame = net[table]
        runs = frame.in_service & frame.bus.map(is_live) & (frame.scaling != 0)
        frame.loc[runs, columns] = net[f"res_{table}"][columns].div(frame.scaling, axis=0)[runs]
    if "distributed_slack" in options:
        net.ext_grid["va_degree"] = net.ext_grid.bus.map(net.res_bus.va_degree).fillna(0)
    for row in rows_of(net, "gen") if "enforce_q_lims" in options else ():
        if row.in_service and not _holds(net, row.number("bus"), row.number("vm_pu")):
            result = net.res_gen.loc[row.index]
            net.gen = net.gen.drop(row.index)
            _add_plant(net, row, row.name, row.number("bus"), result.p_mw, result.q_mvar)
            cautions.add(row.name, "held at the reactive limit that it reaches in pandapower")


def _holds(net: Any, bus: float, voltage_pu: float) -> bool:
    """A dead bus counts as held: there is no result to go by."""
    return not abs(net.res_bus.vm_pu[int(bus)] - voltage_pu) > _AT_SETPOINT_PU


def _replace(net: Any, row: Row, cautions: Cautions) -> None:
    result = net[f"res_{row.table}"].loc[row.index].fillna(0)
    if row.table == "tcsc":
        _add_reactance(net, row, result.x_ohm)
        cautions.add(row.name, "held at the reactance at which it settles in pandapower")
    elif row.table == "dcline":
        for end in ("from", "to"):
            bus, produced_mw = row.number(f"{end}_bus"), -result[f"p_{end}_mw"]
            produced_mvar, held_pu = -result[f"q_{end}_mvar"], row.number(f"vm_{end}_pu")
            _add_plant(net, row, f"{row.name}.{end}", bus, produced_mw, produced_mvar, held_pu)
        cautions.add(row.name, "read as a generator at each end, of the power that it settles at")
    else:
        held_pu = row.optional("set_vm_pu") if row.is_marked("controllable") else np.nan
        if row.text("control_mode_ac") == "vm_pu":
            held_pu = row.optional("control_value_ac")
        produced_mw, produced_mvar = -result.get("p_mw", 0.0), -result.q_mvar
        holds = _add_plant(
            net, row, row.name, row.number("bus"), produced_mw, produced_mvar, held_pu
        )
        text = "held at the power at which it settles in pandapower"
        cautions.add(
            row.name, "read as a gen, which holds its voltage without limits" if holds else text
        )


def _add_plant(
    net: Any, row: Row, name: str, bus: float, mw: float, mvar: float, held_pu: float = np.nan
) -> bool:
    """Gives whether it holds its voltage, which it does if it did so in pandapower."""
    import pandapower

    holds = bool(np.isfinite(held_pu)) and _holds(net, bus, held_pu)
    names = {"name": row.text("name"), STANDS_FOR: name}
    if holds:
        pandapower.create_gen(net, int(bus), mw, held_pu, **names)
    else:
        pandapower.create_sgen(net, int(bus), mw, mvar, **names)
    return holds


def _add_reactance(net: Any, row: Row, x_ohm: float) -> None:
    import pandapower

    start, end = int(row.number("from_bus")), int(row.number("to_bus"))
    names = {"name": row.text("name"), STANDS_FOR: row.name}
    if x_ohm:  # else it is dead
        x_pu = x_ohm / net.bus.vn_kv[start] ** 2
        pandapower.create_impedance(net, start, end, 0, x_pu, sn_mva=1, **names)
