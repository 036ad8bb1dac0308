"""The pandapower net of a site, from a pandapower file or a MATPOWER case."""

import cmath
from dataclasses import dataclass, field
from math import radians
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from vvcd.arrays import Floats
from vvcd.config.loader import Site
from vvcd.formats.matpower.parsing import Case, load_case
from vvcd.formats.pandapower.loading import load_net
from vvcd.formats.pandapower.rows import rows_of
from vvcd.formats.pandapower.settling import settled_net
from vvcd.formats.refusals import Cautions
from vvcd.network.model import Network

Row = tuple[str, int]  # a table of the net, and an index in it
_SERIES_COLUMNS = {
    "line": (["r_ohm_per_km", "x_ohm_per_km"], ["c_nf_per_km", "g_us_per_km"]),
    "impedance": (["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"], ["gf_pu", "bf_pu", "gt_pu", "bt_pu"]),
}


@dataclass
class SiteNet:
    net: Any
    renamed: dict[str, Row] = field(default_factory=dict)
    ratios: dict[str, complex] = field(default_factory=dict)  # of MATPOWER's transformers

    def row(self, name: str) -> Row:
        table, _, index = name.partition(".")
        return self.renamed.get(name) or (table, int(index))


def build_net(site: Site, impedance_factors: Floats) -> SiteNet:
    path, network = site.network_path, site.setup.network
    is_case = path.suffix.lower() == ".m"
    model = _from_case(load_case(path), network) if is_case else _from_file(path)
    holders = {row.name: row.index for row in rows_of(model.net, "gen")}
    for name, table in site.settings.devices.items():
        if table.kind == "capacitor":
            _, bus = model.row(str(table.bus).strip().lower())
            step_mvar = -(table.step_kvar or 0) / 1000
            model.renamed[name] = "shunt", pp.create_shunt(model.net, bus, step_mvar)
        elif table.kind == "generator" and table.bus is None and name in holders:
            model.net.gen = model.net.gen.drop(holders[name])
    _scale_impedances(model, network, impedance_factors)
    return model


def _scale_impedances(model: SiteNet, network: Network, factors: Floats) -> None:
    rows = [
        (*model.row(network.branches.names[k]), factors[k]) for k in np.flatnonzero(factors != 1)
    ]
    for table, (series, shunt) in _SERIES_COLUMNS.items():
        frame, chosen = model.net[table], {i: f for own, i, f in rows if own == table}
        scale = np.array([chosen.get(index, 1.0) for index in frame.index])
        for column in frame.columns.intersection(series + shunt):
            frame[column] = frame[column] * (scale if column in series else 1 / scale)


def _from_file(path: Path) -> SiteNet:
    net = load_net(path)
    for table in net.values():
        if hasattr(table, "columns") and table.empty:  # JSON leaves their index untyped
            table.index = table.index.astype(int)
    net = settled_net(net, str(path), Cautions())
    return SiteNet(net, {row.name: (row.table, row.index) for row in rows_of(net, "impedance")})


def _from_case(case: Case, network: Network) -> SiteNet:
    """Each branch is an impedance in per unit, as in MATPOWER. The plant adds the loads."""
    model = SiteNet(pp.create_empty_network(sn_mva=case.base_mva))
    net, numbers = model.net, case.bus[:, 0].astype(int)
    pp.create_buses(net, len(numbers), network.nodes.base_kv[: len(numbers)], index=numbers)
    for number, drawn_mw, produced_mvar in case.bus[:, [0, 4, 5]]:
        if drawn_mw or produced_mvar:
            pp.create_shunt(net, int(number), -produced_mvar, drawn_mw, index=int(number))
    _add_branches(model, case, network)
    for source in network.sources:
        size_pu, angle = cmath.polar(source.voltages_pu[0])
        pp.create_ext_grid(net, numbers[source.nodes[0]], size_pu, np.degrees(angle))
    injectors = network.injectors
    for leg in np.flatnonzero(np.isfinite(injectors.held_pu)):
        _, index = model.row(injectors.names[injectors.leg_injector[leg]])
        pp.create_gen(net, numbers[injectors.leg_from[leg]], 0, injectors.held_pu[leg], index=index)
    return model


def _add_branches(model: SiteNet, case: Case, network: Network) -> None:
    kept = [k for k in range(1, len(case.branch) + 1) if f"branch.{k}" in network.branches.index]
    start, end, r, x, b, _, _, _, tap, shift_deg, status = case.branch[
        np.array(kept, int) - 1, :11
    ].T
    ends, charging = (start.astype(int), end.astype(int)), {"bf_pu": b / 2, "bt_pu": b / 2}
    pp.create_impedances(
        model.net, *ends, r, x, case.base_mva, in_service=status != 0, index=kept, **charging
    )
    for k, ratio, shift in zip(kept, tap, shift_deg, strict=True):
        model.renamed[f"branch.{k}"] = "impedance", k
        if ratio or shift:
            model.ratios[f"branch.{k}"] = cmath.rect(ratio or 1, radians(shift))
