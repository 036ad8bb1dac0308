"""Small networks for tests, and pandapower's own verdict on settings."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp

from vvcd.formats.opendss.conversion import convert_circuit
from vvcd.formats.opendss.loading import load_circuit
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import empty_net
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.problem import Problem
from vvcd.powerflow.circuit import Circuit

UNBALANCED = Path(__file__).with_name("unbalanced.dss")


def add_transformer(net, high, low, taps=4, step_percent=1.25, sn_mva=20, vk_percent=9.0, **more):
    kv = net.bus.vn_kv
    settings = {"tap_side": "hv", "tap_pos": 0, "tap_changer_type": "Ratio"} | more
    return pp.create_transformer_from_parameters(
        net, high, low, sn_mva, kv[high], kv[low], vk_percent / 20, vk_percent, 0, 0,
        tap_min=-taps, tap_max=taps, tap_neutral=0, tap_step_percent=step_percent, **settings,
    )  # fmt: skip


def add_line(net, start, end, km, max_i_ka=0.6):
    return pp.create_line_from_parameters(net, start, end, km, 0.3, 0.36, 10, max_i_ka)


def add_generator(net, bus, p_mw, q_mvar, **more):
    return pp.create_sgen(
        net, bus, p_mw, controllable=True, min_q_mvar=-q_mvar, max_q_mvar=q_mvar, **more
    )


def small_feeder(taps=8, regulator_vk_percent=1.0):
    """Grid 0, busbar 1, trunk 2 to 7 with a regulator from 3 to 4, and a lateral to 8.

    It has a bank at bus 6 and solar at bus 7, and starts with its far end too low.
    """
    net = empty_net()
    pp.create_buses(net, 9, [110.0] + [20.0] * 8)
    pp.create_ext_grid(net, 0)
    add_transformer(net, 0, 1, taps)
    add_transformer(net, 3, 4, taps, 0.625, 10, regulator_vk_percent, tap_side="lv")
    for start, end, km in [(1, 2, 3), (2, 3, 3), (4, 5, 4), (5, 6, 4), (6, 7, 3), (1, 8, 6)]:
        add_line(net, start, end, km)
    for bus, p_mw in [(2, 1.5), (3, 1.0), (5, 1.2), (6, 1.4), (7, 0.9), (8, 2.0)]:
        pp.create_load(net, bus, p_mw, 0.4 * p_mw)
    pp.create_shunt(net, 6, q_mvar=-0.4, step=0, max_step=3)
    add_generator(net, 7, 0.8, 0.5, sn_mva=1.2, type="PV")
    return net


def with_a_service(net, drop_pu=0.01, ratio=1.0):
    """Bus 9 at 0.4 kV behind bus 2, and a house at bus 10. `ratio` is how wrong their base is."""
    secondary, house = pp.create_buses(net, 2, 0.4)
    pp.create_transformer_from_parameters(net, 2, secondary, 0.4, 20, 0.4 * ratio, 1, 4, 0, 0)
    ohm = drop_pu * (1 - drop_pu) * (0.4 * ratio) ** 2 / 0.02
    pp.create_line_from_parameters(net, secondary, house, 1, ohm, 0.01, 0, 1)
    pp.create_load(net, house, 0.02)
    return net


def twin_substation(coupled):
    """Two transformers, each with a busbar and a feeder, and a coupler between the busbars."""
    net = empty_net()
    pp.create_buses(net, 5, [110.0] + [20.0] * 4)
    pp.create_ext_grid(net, 0)
    for busbar, end, km, p_mw in [(1, 3, 12, 4.0), (2, 4, 2, 1.0)]:
        add_transformer(net, 0, busbar, taps=8)
        add_line(net, busbar, end, km)
        pp.create_load(net, end, p_mw, 0.5 * p_mw)
    pp.create_switch(net, 1, 2, "b", closed=coupled)
    return net


def random_network(seed):
    """Few enough settings to try them all. Odd seeds are meshed."""
    random, net = np.random.default_rng(seed), empty_net()
    pp.create_buses(net, 10, [110.0] + [20.0] * 9)
    pp.create_ext_grid(net, 0, vm_pu=random.uniform(0.98, 1.02))
    add_transformer(net, 0, 1, taps=4, step_percent=1.5)
    add_line(net, 1, 2, random.uniform(2, 6))
    add_transformer(net, 2, 3, 2, 1.25, 10, 2.0, tap_side="lv")
    for bus in range(4, 10):
        add_line(net, int(random.choice([1, *range(3, bus)])), bus, random.uniform(2, 7))
        pp.create_load(net, bus, random.uniform(0.3, 1.8), random.uniform(0.1, 0.8))
    if seed % 2:
        add_line(net, 1, 9, random.uniform(8, 14))
    pp.create_shunt(net, int(random.integers(4, 10)), -random.uniform(0.3, 0.9), step=0, max_step=2)
    add_generator(net, int(random.integers(4, 10)), random.uniform(0, 4), 0.4)
    return net


def unbalanced_network():
    return convert_circuit(load_circuit(UNBALANCED), UNBALANCED.name)


def problem_of(net, **options):
    circuit = Circuit(convert_net(net) if isinstance(net, pp.pandapowerNet) else net)
    return Problem.of(Controls(circuit), Limits.of(circuit), **options)


def in_pandapower(net, settings, **options):
    """A solved copy with these settings."""
    net = copy.deepcopy(net)
    columns = {"trafo": ("tap_pos", 1), "shunt": ("step", 1), "sgen": ("q_mvar", 1e-3)}
    for name, value in settings.items():
        table, index = name.split(".")
        column, scale = columns[table]
        net[table].at[int(index), column] = value * scale
    pp.runpp(net, tolerance_mva=1e-8, max_iteration=50, numba=False, **options)
    return net


def loss_kw(solved):
    return 1e3 * (solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum())


def violation_pu(solved):
    voltages = solved.res_bus.vm_pu.dropna()
    return float((np.maximum(voltages - 1.05, 0) + np.maximum(0.95 - voltages, 0)).sum())
