"""The sites that the closed-loop benchmarks run, as `vvcd init` makes them, in automatic mode."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import pandapower as pp

from benchmarks import feeders, networks, solar
from vvcd.commissioning.new_site import create_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.config.loader import Site, load_site
from vvcd.control.site.points import ANALOGUE, Quantity
from vvcd.network.model import Network
from vvcsim.oberrhein import oberrhein

SIMBENCH_CODE = "1-MV-rural--0-sw"
_QUANTITIES = {"p": Quantity.ACTIVE_POWER, "q": Quantity.REACTIVE_POWER, "i": Quantity.CURRENT}


def site(
    name: str,
    folder: Path,
    control: Mapping[str, object] | None = None,
    points: Callable[[Network], list[PointRow]] = propose_points,
    limits: Mapping[str, object] | None = None,
    model: Path | None = None,
    **tables: Mapping[str, object],
) -> Site | None:
    """By the name of a stand-in or an IEEE feeder, which is None if missing; or `ieee123+solar`,
    `oberrhein`, `town`, `simbench` with its own meters, or `simbench-init` with proposed ones."""
    folder.mkdir(parents=True)
    given, model = model, model or folder / "network.json"
    if (feeder := name.removesuffix("+solar")) in feeders.MASTERS:
        model = feeders.FOLDER / feeders.MASTERS[feeder]
        if not model.is_file():
            print(f"Skipped {name}: it is not in {feeders.FOLDER}; set VVCD_FEEDERS.\n")
            return None
        model = solar.with_solar(model, folder) if name != feeder else model
    elif name == "three-regulators":
        model = Path(__file__).parents[1] / "tests" / "support" / "three_regulators.dss"
    elif name == "town":
        model = Path(__file__).parents[1] / "docs" / "models" / "town.json"
    elif name.startswith("simbench"):
        import simbench

        net = simbench.get_simbench_net(SIMBENCH_CODE)
        del net["profiles"]
        pp.to_json(net, str(model))
        if name == "simbench":
            points = partial(_with_own_meters, net)
    elif not given:
        pp.to_json(oberrhein() if name == "oberrhein" else networks.case(name), str(model))
    settings = {"control": {"mode": "automatic", **(control or {})}, "limits": dict(limits or {})}
    return load_site(create_site(model, folder, settings | tables, points).path)


def _with_own_meters(net: pp.pandapowerNet, network: Network) -> list[PointRow]:
    """SimBench's placement. A bus's power meter becomes one on each element at that bus."""
    rows = [row for row in propose_points(network) if row.quantity not in ANALOGUE]
    for meter in net.measurement.itertuples():
        if meter.measurement_type == "v":
            rows.append(PointRow(f"bus.{meter.element}", Quantity.VOLTAGE))
        elif meter.element_type == "bus":
            tables = ("ext_grid", "load", "sgen")
            own = [
                f"{table}.{k}"
                for table in tables
                for k in net[table].index[net[table].bus == meter.element]
            ]
            rows += [PointRow(name, _QUANTITIES[meter.measurement_type]) for name in own]
        else:
            terminal = 1 if meter.side in ("from", "hv") else 2
            rows.append(
                PointRow(
                    f"{meter.element_type}.{meter.element}",
                    _QUANTITIES[meter.measurement_type],
                    terminal,
                )
            )
    return rows
