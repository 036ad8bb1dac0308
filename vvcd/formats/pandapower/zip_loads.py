"""Voltage dependence as pandapower applies it: by bus, not by load.

It averages the shares of a bus's loads, unweighted, and applies them to all fixed power
there, static generators included. Of buses that switches join, one speaks for all.
"""

import numpy as np

from vvcd.formats.pandapower.draft import Draft
from vvcd.formats.pandapower.rows import Row, rows_of
from vvcd.formats.refusals import RefusalError
from vvcd.network.laws import CONSTANT_POWER, Curve, VoltageLaw
from vvcd.network.topology import components

_COLUMNS = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def laws_by_node(draft: Draft) -> dict[int, VoltageLaw]:
    """Nodes that are missing have constant power."""
    if not draft.options.has_zip_loads or not draft.net.load[list(_COLUMNS)].any(axis=None):
        return {}
    shares: dict[int, list[list[float]]] = {}
    for row in rows_of(draft.net, "load"):
        with draft.refusals.about(row.name):
            if row.in_service:
                shares.setdefault(draft.node(row), []).append(_shares(row))
    joined = components(len(draft.bus_nodes), *np.array(draft.couplers, int).reshape(-1, 2).T)
    in_pandapowers_order = (draft.bus_nodes.get(bus) for bus in set(draft.net.load.bus))
    laws = {joined[n]: _law(*np.mean(shares[n], 0)) for n in in_pandapowers_order if n in shares}
    return {node: laws[group] for node, group in enumerate(joined) if group in laws}


def own_law(row: Row) -> VoltageLaw:
    return _law(*_shares(row)) if row.table == "load" else CONSTANT_POWER


def _shares(row: Row) -> list[float]:
    shares = [row.optional(column, 0) / 100 for column in _COLUMNS]
    if max(sum(shares[:2]), sum(shares[2:])) > 1 + 1e-9:
        raise RefusalError("its constant impedance and current add up to more than 100%")
    return shares


def _law(*shares: float) -> VoltageLaw:
    z_p, i_p, z_q, i_q = (round(float(share), 12) for share in shares)
    return VoltageLaw(Curve(z_p, i_p, 1 - z_p - i_p), Curve(z_q, i_q, 1 - z_q - i_q))
