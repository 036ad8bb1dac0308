"""Whole networks that others made, each through a file."""

from pathlib import Path

import pandapower as pp
import pandapower.networks as networks
import pytest

from benchmarks.networks import case
from tests.formats.peers import assert_agrees_with_pandapower, at_ends
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import load_net

pytestmark = pytest.mark.filterwarnings("ignore")

NETWORKS = {
    "Oberrhein": lambda: networks.mv_oberrhein("generation", include_substations=True),
    "CIGRE MV": lambda: networks.create_cigre_network_mv(with_der="all"),
    "CIGRE LV": networks.create_cigre_network_lv,
    "Baran and Wu": networks.case33bw,
    "several voltages": networks.example_multivoltage,
    "radial stand-in": lambda: case("B_R"),
    "meshed stand-in": lambda: case("1k5_H"),
}


def read_back(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return convert_net(load_net(folder / "net.json"))


@pytest.mark.parametrize("name", NETWORKS)
def test_voltages_agree_with_pandapower(name, tmp_path):
    net = NETWORKS[name]()
    network = read_back(net, tmp_path)
    for settings in (None, *at_ends(network)):
        assert_agrees_with_pandapower(network, net, settings)


def test_a_simbench_grid_has_working_taps_and_says_so(tmp_path):
    net = pytest.importorskip("simbench").get_simbench_net("1-MV-rural--0-sw")
    del net["profiles"]
    network = read_back(net, tmp_path)
    assert list(network.device_index) == ["trafo.0", "trafo.1"]
    assert any("tap_changer_type is empty" in warning for warning in network.warnings)
    net.trafo["tap_changer_type"] = "Ratio"
    for settings in (None, *at_ends(network)):
        assert_agrees_with_pandapower(network, net, settings)


def test_a_loaded_net_still_solves_in_pandapower(tmp_path):
    pp.to_json(networks.create_cigre_network_mv(), str(tmp_path / "net.json"))
    net = load_net(tmp_path / "net.json")
    assert_agrees_with_pandapower(convert_net(net), net)


def test_a_file_of_version_2():
    path = Path(__file__).with_name("version_2.json")
    network = convert_net(load_net(path))
    assert list(network.device_index) == ["trafo.0", "trafo.1", "shunt.0"]
    assert_agrees_with_pandapower(network, load_net(path))
    assert network.coordinates["bus.1"] == (1.0, 2.0)
    for settings in (None, *at_ends(network)):
        assert_agrees_with_pandapower(network, pp.from_json(str(path)), settings)
