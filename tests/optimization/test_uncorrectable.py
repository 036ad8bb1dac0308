"""One bus that no setting can mend is named, and the others fare as they would without it."""

import pandapower as pp
import pytest

import vvcd
from tests.support.networks import in_pandapower, loss_kw, small_feeder, with_a_service
from vvcd.formats.pandapower.conversion import convert_net

SERVICES = {
    "a long service drop": {"drop_pu": 0.16},
    "a base that is too low": {"ratio": 1.7},
    "a base that is too high": {"ratio": 0.6},
    "a base that is a little low": {"ratio": 1.25},
}


@pytest.mark.parametrize("service", SERVICES)
def test_it_is_named_and_drives_nothing(service):
    net = with_a_service(small_feeder(), **SERVICES[service])
    solution = vvcd.optimise(convert_net(net))
    assert any("no setting can bring" in each and "bus.10 (" in each for each in solution.warnings)
    solved = in_pandapower(net, solution.settings)
    assert solved.res_bus.vm_pu[:9].between(0.95, 1.05 + 1e-6).all()
    without = vvcd.optimise(convert_net(small_feeder())).settings
    assert loss_kw(solved) < 1.002 * loss_kw(in_pandapower(net, without))


def test_a_customer_beyond_hope_is_not_made_worse_to_save():
    net = with_a_service(small_feeder(), drop_pu=0.13)
    net.trafo.loc[:1, "tap_pos"] = [-3, 3]
    net.load.loc[:5, ["const_z_p_percent", "const_z_q_percent"]] = 100.0
    solution = vvcd.optimise(convert_net(net), objective="energy")
    before, after = (in_pandapower(net, each).res_bus.vm_pu[10] for each in ({}, solution.settings))
    assert 0.85 < before - 1e-6 <= after < 0.95


def test_a_bus_that_can_be_mended_is_no_such_one():
    net = with_a_service(small_feeder(), drop_pu=0.06)
    solution = vvcd.optimise(convert_net(net))
    assert solution.after.total_violation_pu == 0 and not solution.warnings


def test_nor_is_one_that_much_of_the_load_hangs_on():
    net = small_feeder()
    pp.create_load(net, 8, 22, 6)
    net.line["max_i_ka"], net.trafo["sn_mva"] = 2.0, 60.0
    solution = vvcd.optimise(convert_net(net))
    assert not any("no setting" in warning for warning in solution.warnings)
    assert 0 < solution.after.total_violation_pu < solution.before.total_violation_pu
