"""Taps whose data are incomplete, and impedances that follow version 2's characteristics."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

import vvcd
from tests.formats.nets import TAP, add_three_winding, change, small_net
from tests.formats.peers import assert_agrees_with_pandapower, at_ends
from vvcd.errors import InputError
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import empty_net, load_net

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def saved_and_read(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return convert_net(load_net(folder / "net.json", to_convert=True))


def substation(**tap):
    net = empty_net()
    high, busbar, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    tap |= {"tap_side": "hv", "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_pos": -3}
    ratings = (25, 110, 20, 0.3, 12, 14, 0.07)
    pp.create_transformer_from_parameters(
        net, high, busbar, *ratings, tap_changer_type="Ratio", **tap
    )
    pp.create_line_from_parameters(net, busbar, end, 8, 0.3, 0.35, 10, 0.4)
    pp.create_load(net, end, 6, 2)
    return net


def follow_curves(net, table, **curves):
    net[table] = net[table].drop(
        columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore"
    )
    columns = {f"{column}_characteristic": curve.index for column, curve in curves.items()}
    net[table] = net[table].assign(tap_dependent_impedance=True, **columns)


def test_a_tap_with_no_neutral_is_named(tmp_path):
    network = saved_and_read(substation(), tmp_path)
    assert vvcd.power_flow(network).loss_kw == pytest.approx(294.651, abs=1e-3)
    (warning,) = network.warnings
    assert warning.startswith("trafo.0: ")
    assert "tap_neutral" in warning


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("tap_side", None),
        ("tap_step_percent", np.nan),
        ("tap_step_percent", 0),
        ("tap_max", np.nan),
    ],
)
def test_a_tap_that_lacks_a_value_is_named_with_it(column, value):
    net = small_net()
    change(net.trafo, 0, **{column: value})
    add_three_winding(net)  # it has no tap at all, which is no fault
    network = convert_net(net)
    (warning,) = network.warnings
    assert warning.startswith("trafo.0: ")
    assert column in warning
    assert_agrees_with_pandapower(network, net)


def test_impedance_by_splines(tmp_path):
    net = substation(tap_neutral=0)
    vk, vkr = (SplineCharacteristic(net, [-9, 0, 9], y) for y in ([11, 12, 13], [0.28, 0.3, 0.32]))
    follow_curves(net, "trafo", vk_percent=vk, vkr_percent=vkr)
    assert vvcd.power_flow(saved_and_read(net, tmp_path)).loss_kw == pytest.approx(
        267.501, abs=1e-3
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Characteristic, {}),
        (SplineCharacteristic, {}),
        (SplineCharacteristic, {"kind": "cubic", "fill_value": (9, 15)}),
        (SplineCharacteristic, {"interpolator_kind": "Pchip"}),
    ],
    ids=["straight", "quadratic", "cubic", "monotone"],
)
def test_each_kind_of_curve(kind, options, tmp_path):
    net = small_net()
    add_three_winding(net, **TAP, tap_side="mv", tap_step_percent=1)
    curve = kind(net, np.array([-3, 0, 1, 5]), [10, 10.5, 12, 13], **options)
    follow_curves(net, "trafo", vk_percent=curve)
    follow_curves(net, "trafo3w", vk_hv_percent=curve)
    network = saved_and_read(net, tmp_path)
    for settings in (None, *at_ends(network)):
        assert_agrees_with_pandapower(network, net, settings)


def test_a_curve_as_version_2_saved_it(tmp_path):
    net = small_net()
    curve = SplineCharacteristic(net, [-4, 0, 6], [10, 10.5, 13], kind="linear")
    follow_curves(net, "trafo", vk_percent=curve)
    old = copy.deepcopy(net)
    old.version = old.format_version = "2.11.1"
    saved = vars(old.characteristic.object[0])
    del saved["interpolator_kind"], saved["kwargs"]
    saved |= {"kind": "linear", "fill_value": "extrapolate"}
    assert_agrees_with_pandapower(saved_and_read(old, tmp_path), net)


def test_a_missing_curve_is_refused(tmp_path):
    net = small_net()
    follow_curves(net, "trafo", vk_percent=Characteristic(net, [0, 1], [11, 12]))
    change(net.trafo, 0, vk_percent_characteristic=7)
    with pytest.raises(InputError, match=r"trafo\.0: its vk_percent follows characteristic 7"):
        saved_and_read(net, tmp_path)
