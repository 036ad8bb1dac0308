"""A small pandapower net, for tests to add one element to."""

import copy
from functools import cache

import pandapower as pp

SOURCE, BUSBAR, MIDDLE, END = 3, 10, 11, 20  # indices with gaps
TAP = {"tap_min": -4, "tap_max": 6, "tap_neutral": 1, "tap_pos": 3, "tap_changer_type": "Ratio"}


def small_net():
    return copy.deepcopy(_small_net())


@cache
def _small_net():
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    for index, vn_kv in ((END, 20), (SOURCE, 110), (BUSBAR, 20), (MIDDLE, 20)):
        pp.create_bus(net, vn_kv, index=index)
    pp.create_ext_grid(net, SOURCE, vm_pu=1.02, va_degree=10)
    add_transformer(net, **TAP, tap_side="hv", tap_step_percent=1.5)
    add_line(net, BUSBAR, MIDDLE)
    add_line(net, MIDDLE, END)
    pp.create_load(net, MIDDLE, 3, 1)
    pp.create_load(net, END, 2, 0.8, scaling=0.9)
    return net


def add_line(net, start, end, **data):
    return pp.create_line_from_parameters(net, start, end, 3, 0.2, 0.13, 250, 0.3, **data)


def add_transformer(net, **data):
    return pp.create_transformer_from_parameters(
        net, SOURCE, BUSBAR, 25, 115, 21, 0.4, 12, 14, 0.3, shift_degree=150, **data
    )


def add_three_winding(net, **data):
    """Gives its medium- and low-voltage buses, which have loads."""
    medium, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    ratings = (112, 21, 10.5, 40, 25, 15, 10, 7, 12, 0.3, 0.25, 0.35, 30, 0.6)
    pp.create_transformer3w_from_parameters(
        net, SOURCE, medium, low, *ratings, shift_mv_degree=30, shift_lv_degree=150, **data
    )
    pp.create_load(net, medium, 9, 3)
    pp.create_load(net, low, 5, 2)
    return medium, low


def change(table, index, **cells):
    for column, value in cells.items():
        table.loc[index, column] = value
