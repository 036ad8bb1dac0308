"""Loads a pandapower file as data alone.

pandapower's own decoder imports the modules that a file names, and calls their classes. So
the tables are decoded here, and pandapower only brings them up to its present format.
"""

import io
import json
import re
from contextlib import suppress
from copy import deepcopy
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vvcd.errors import InputError, Problem
from vvcd.formats.files import read_text
from vvcd.formats.pandapower.curves import rebuilt_curve
from vvcd.formats.refusals import check_node_count

_SETTINGS = ("version", "format_version", "name", "f_hz", "sn_mva", "user_pf_options")
_PART_OF_A_VALUE = re.compile(r"[\w.+\\-]*\s*")
_ALWAYS_SAVED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "controller", "ext_grid"),
    *(
        "load",
        "sgen",
        "gen",
        "storage",
        "motor",
        "ward",
        "xward",
        "asymmetric_load",
        "asymmetric_sgen",
    ),
)
_TABLES_OF_CURVES = ("characteristic", "q_capability_characteristic")
_NO_ROWS = '"index":[],"data":[]}'
_SAVE_AGAIN = "save it again with pandapower.to_json"
UNTYPED_TAPS = "_untyped_taps"  # keys that loading adds to the net
IGNORED_CONTROLLERS = "_ignored_controllers"


class _Tables(dict[str, Any]):
    """As much of a pandapower net as converting it needs."""

    def __getattr__(self, key: str) -> Any:
        if key not in self:
            raise AttributeError(key)
        return self[key]


def load_net(path: Path, to_convert: bool = False) -> Any:
    """The net without results or controllers. A tap controller leaves the mark `oltc`.

    If it is only `to_convert`, and in today's format, pandapower's slow import is spared.
    """
    try:
        entries = _entries(path)
        check_node_count(str(path), len(json.loads(entries["bus"]["_object"]).get("index", ())))
        return _net(path, entries, to_convert and _is_current(entries))
    except RecursionError:
        raise _not_a_network(path, "it is nested too deeply") from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"pandapower can't load it ({type(error).__name__}: {error})"
        raise InputError(Problem(str(path), cause, remedy=_SAVE_AGAIN)) from error


def _entries(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        is_at_end = _PART_OF_A_VALUE.fullmatch(text, error.pos) and text.lstrip()[:1] in "{["
        is_cut = is_at_end or error.msg.startswith("Unterminated")
        cause = "the file is truncated: its JSON ends early" if is_cut else "this is not valid JSON"
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(Problem(str(path), cause, place, _SAVE_AGAIN)) from None
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = _content(document)
    if not isinstance(document, dict) or not _is_table(document.get("bus")):
        raise _not_a_network(path, "it has no bus table")
    return document


def _not_a_network(path: Path, why: str) -> InputError:
    cause = f"this JSON is not a pandapower network: {why}"
    return InputError(Problem(str(path), cause, remedy="write one with pandapower.to_json"))


def _is_current(entries: dict[str, Any]) -> bool:
    """Whole, and saved by the installed release of pandapower."""
    release = metadata.version("pandapower").split(".")[:2]
    is_whole = all(_is_table(entries.get(key)) for key in _ALWAYS_SAVED) and {*_SETTINGS} <= {
        *entries
    }
    return is_whole and str(entries["version"]).split(".")[:2] == release


def _net(path: Path, entries: dict[str, Any], as_tables: bool) -> Any:
    net: Any = _Tables()
    if not as_tables:
        import pandapower

        net = empty_net()
    net.update({key: _plain(entries[key]) for key in _SETTINGS if key in entries})
    for key, entry in entries.items():
        if key.startswith(("res_", "_")):
            continue
        if _is_table(entry):
            net[key] = _table(path, key, entry)
        elif hasattr(net.get(key), "columns"):
            raise InputError(Problem(str(path), "this is not a table", key, _SAVE_AGAIN))
    controllers, net["controller"] = net.controller, net.controller.iloc[:0]
    for key in _TABLES_OF_CURVES:
        if key in net:
            net[key] = net[key].map(_curve)
    if not as_tables:
        pandapower.convert_format(net, drop_invalid_geodata=True)
    _note_controllers(net, controllers)
    _type_taps(net)
    return net


def empty_net() -> Any:
    """Making one takes twenty times as long as copying it."""
    return deepcopy(_first_empty_net())


@cache
def _first_empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _table(path: Path, key: str, entry: dict[str, Any]) -> Any:
    import pandas

    options = {name: entry[name] for name in ("orient", "dtype") if name in entry}
    try:
        if entry["_object"].endswith(_NO_ROWS) and isinstance(entry.get("dtype"), dict):
            return _empty_table(json.loads(entry["_object"])["columns"], entry["dtype"])
        table = pandas.read_json(
            io.StringIO(entry["_object"]), precise_float=True, convert_axes=False, **options
        )
        if table.empty or (options.get("orient") != "split" and not entry.get("is_multiindex")):
            table.index = table.index.astype(int)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"the table is damaged ({error})"
        raise InputError(Problem(str(path), cause, key, _SAVE_AGAIN)) from error
    if "geo" in table:
        table["geo"] = [json.dumps(geo) if isinstance(geo, dict) else geo for geo in table.geo]
    return table


def _empty_table(columns: list[str], dtypes: dict[str, str]) -> Any:
    """Most are, and `read_json` takes five times as long over each."""
    import pandas

    arrays = {name: pandas.array([], dtypes.get(name, "object")) for name in columns}
    return pandas.DataFrame(arrays, pandas.Index([], int))


def _content(wrapped: dict[str, Any]) -> Any:
    content = wrapped.get("_object")
    return json.loads(content) if isinstance(content, str) else content


def _plain(value: Any) -> Any:
    """Unwraps numpy's numbers and arrays. Any other object becomes None."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _plain(each) for key, each in value.items()}
    if value["_module"] == "numpy" or str(value.get("_class")).endswith(("Index", "tuple")):
        with suppress(json.JSONDecodeError):
            return _plain(_content(value))
    return None


def _curve(cell: Any) -> Any:
    """None if it can't be rebuilt, which matters only to an element that uses it."""
    if not isinstance(cell, dict):
        return cell
    with suppress(AttributeError, LookupError, NotImplementedError, TypeError, ValueError):
        return rebuilt_curve(str(cell.get("_class")), _plain(_content(cell)))
    return None


def _note_controllers(net: Any, controllers: Any) -> None:
    net[IGNORED_CONTROLLERS] = []
    for index, row in controllers.iterrows():
        if not row.get("in_service", True):
            continue
        wrapped = row.get("object")
        if isinstance(wrapped, dict) and "TapControl" in str(wrapped.get("_class")):
            _mark_on_load(net, _plain(_content(wrapped)))
        else:
            net[IGNORED_CONTROLLERS].append(f"controller.{index}")


def _mark_on_load(net: Any, controller: dict[str, Any]) -> None:
    kind = controller.get("element") or controller.get("trafotable") or "trafo"
    indices = controller.get("element_index", controller.get("tid"))
    table = net[kind]
    is_controlled = table.index.isin(indices if isinstance(indices, list) else [indices])
    table["oltc"] = is_controlled | (table.oltc.isin([True]) if "oltc" in table else False)


def _type_taps(net: Any) -> None:
    net[UNTYPED_TAPS] = []
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        if "tap_changer_type" not in table:
            table["tap_changer_type"] = None
        untyped = table.tap_changer_type.isna() & table.tap_step_percent.notna()
        table["tap_changer_type"] = table.tap_changer_type.astype(object).mask(untyped, "Ratio")
        has_step = table.tap_step_percent != 0
        net[UNTYPED_TAPS] += [f"{kind}.{index}" for index in table.index[untyped & has_step]]
