"""What vvcd has no model of, against the engine that it settles in."""

import pandapower as pp
import pytest

import vvcd
from tests.formats.nets import BUSBAR, END, add_line, change, small_net
from tests.formats.peers import (
    assert_agrees_with_pandapower,
    opendss_voltages_pu,
    solved_in_opendss,
)
from tests.formats.scripts import write_script
from tests.formats.settled import MOTOR, OPENDSS, PANDAPOWER, PLANT
from tests.formats.test_opendss_elements import read
from vvcd.errors import InputError
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import load_net

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def warned_of(network):
    return [warning.split(":")[0] for warning in network.warnings]


@pytest.mark.parametrize("addition", OPENDSS)
def test_in_opendss(addition, tmp_path):
    text, names = OPENDSS[addition]
    path = write_script(tmp_path, text)
    network = read(path)
    assert warned_of(network) == names
    # A generator's setting shares its kvar evenly, which balanced currents don't quite.
    tolerance_pu = 2e-4 if addition == "balanced generator" else 1e-6
    expected_pu = opendss_voltages_pu(solved_in_opendss(path))
    assert vvcd.power_flow(network).voltages_pu == pytest.approx(expected_pu, abs=tolerance_pu)


def test_a_balanced_inverter_is_still_controlled(tmp_path):
    path = write_script(tmp_path, f"new pvsystem.pv {PLANT} pmpp=600 balanced=yes")
    settings = {"pvsystem.pv": 400}
    expected_pu = opendss_voltages_pu(solved_in_opendss(path, settings))
    assert vvcd.power_flow(read(path), settings).voltages_pu == pytest.approx(expected_pu, abs=1e-3)


def test_nothing_is_held_in_a_model_that_does_not_converge(tmp_path):
    text = f"{MOTOR} kw=400\nedit load.c kw=9e5 vminpu=0 vlowpu=0"
    with pytest.raises(InputError, match=r"indmach012\.m: .* does not converge"):
        read(write_script(tmp_path, text))


@pytest.mark.parametrize("addition", PANDAPOWER)
def test_in_pandapower(addition, tmp_path):
    add, names = PANDAPOWER[addition]
    net = small_net()
    add(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    network = convert_net(load_net(tmp_path / "net.json", to_convert=True))
    assert warned_of(network) == names
    assert_agrees_with_pandapower(network, net)


def test_a_compensator_keeps_its_name_and_goes_on_holding_its_voltage():
    net = small_net()
    PANDAPOWER["svc"][0](net)
    network = convert_net(net)
    assert "svc.0" in network.injectors.index
    assert_agrees_with_pandapower(network, net, {"trafo.0": 2})


def test_a_branch_that_is_open_at_one_end_stays_charged():
    net = small_net()
    pp.create_switch(net, END, add_line(net, BUSBAR, END), "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    network = convert_net(net)
    assert warned_of(network) == ["neglect_open_switch_branches"]
    net.user_pf_options = {}
    assert_agrees_with_pandapower(network, net)


def test_nothing_is_held_in_a_net_that_does_not_converge():
    net = small_net()
    PANDAPOWER["ssc"][0](net)
    change(net.load, 0, p_mw=9000)
    with pytest.raises(InputError, match=r"ssc\.0: .* pandapower can't solve"):
        convert_net(net)


def test_stand_ins_that_give_other_voltages_are_refused():
    net = small_net()
    PANDAPOWER["fixed svc"][0](net)
    change(net.load, 1, const_z_q_percent=100)  # pandapower would apply it to a stand-in too
    with pytest.raises(InputError, match=r"svc\.0: .* off pandapower's voltage"):
        convert_net(net)
