"""From a pandapower model to the bound, with pandapower as the judge."""

from itertools import product

import pandapower as pp
import pytest

import vvcd
from benchmarks import networks
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import empty_net


def substation(kind, **tap):
    net = empty_net()
    high, middle, low, end = pp.create_buses(net, 4, [110, 20, 10, 20])
    pp.create_ext_grid(net, high, vm_pu=1.025)
    if kind == "trafo3w":
        pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
        pp.create_load(net, low, 9, 4)
    else:
        pp.create_transformer(net, high, middle, "25 MVA 110/20 kV")
    for column, value in {"tap_min": -3, "tap_max": 3, **tap}.items():
        net[kind][column] = value
    pp.create_line(net, middle, end, 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, end, 6, 3)
    pp.create_shunt(net, end, q_mvar=-2, step=0, max_step=1)
    return net


def loss_kw(net, settings):
    """inf where a limit is broken."""
    for name, setting in settings.items():
        table, index = name.split(".")
        column = {"shunt": "step", "sgen": "q_mvar"}.get(table, "tap_pos")
        net[table].at[int(index), column] = setting / 1e3 if table == "sgen" else setting
    pp.runpp(net, numba=False)
    is_within = net.res_bus.vm_pu.dropna().between(0.95, 1.05 + 1e-7).all()
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    return 1e3 * loss_mw if is_within else float("inf")


@pytest.mark.parametrize(
    ("kind", "tap"),
    [
        ("trafo", {"tap_side": "hv"}),
        ("trafo", {"tap_side": "lv", "tap_step_degree": 30.0}),
        ("trafo3w", {"tap_side": "hv", "shift_lv_degree": 150.0}),
        ("trafo3w", {"tap_side": "mv", "tap_at_star_point": True, "tap_step_degree": 0.0}),
    ],
)
def test_the_bound_lies_just_below_pandapowers_exhaustive_search(kind, tap):
    net = substation(kind, **tap)
    solution = vvcd.optimise(convert_net(net), method="milp")
    choices = product(range(-3, 4), (0, 1))
    best_kw = min(loss_kw(net, {f"{kind}.0": tap, "shunt.0": step}) for tap, step in choices)
    assert 0.9995 * best_kw <= solution.lower_bound_kw <= best_kw
    assert loss_kw(net, solution.settings) == pytest.approx(best_kw, rel=1e-6)


@pytest.mark.parametrize("options", [{"method": "milp"}, {"start": "lp"}])
@pytest.mark.parametrize("name", ["B_R", "B_M"])
def test_on_the_brazilian_stand_ins_the_settings_are_within_half_a_percent(name, options):
    net = networks.case(name)
    solution = vvcd.optimise(convert_net(net), **options)
    bound_kw = solution.lower_bound_kw
    assert bound_kw <= loss_kw(net, solution.settings) <= 1.005 * bound_kw
