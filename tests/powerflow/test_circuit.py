import itertools

import numpy as np
import pandapower as pp
import pytest

import vvcd
from tests.support.networks import in_pandapower, loss_kw, small_feeder
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.iteration import fixed_point


def assert_agrees(net, settings):
    ours = vvcd.power_flow(convert_net(net), settings)
    # From a flat start, pandapower fails on a near-ideal regulator that is far from neutral.
    start = np.array([0.99 * ours.voltages_pu.get(f"bus.{bus}", 1) for bus in net.bus.index])
    theirs = in_pandapower(net, settings, init_vm_pu=start, init_va_degree="flat")
    expected = {f"bus.{bus}": pu for bus, pu in theirs.res_bus.vm_pu.dropna().items()}
    assert ours.voltages_pu == pytest.approx(expected, abs=1e-7)
    assert ours.loss_kw == pytest.approx(loss_kw(theirs), rel=1e-5)


@pytest.mark.parametrize("vk_percent", [1.0, 0.001])
def test_compensation_is_exact_at_every_corner_of_the_ranges(vk_percent):
    net = small_feeder(regulator_vk_percent=vk_percent)
    devices = convert_net(net).devices
    for corner in itertools.product(*((device.low, device.high) for device in devices)):
        assert_agrees(net, {each.name: value for each, value in zip(devices, corner, strict=True)})


def test_moving_taps_costs_no_factorisation_and_no_more_iterations():
    network = convert_net(small_feeder(taps=16, regulator_vk_percent=0.001))
    circuit, substitutions = Circuit(network), []
    for position in range(17):
        settings, before = network.initial_settings(), circuit.work.substitutions
        settings[network.device_index["trafo.1"]] = position
        circuit.solve(settings)
        substitutions.append(circuit.work.substitutions - before)
    assert (circuit.work.factorisations, circuit.work.jacobians) == (1, 0)
    assert max(substitutions) <= substitutions[0] + 2


def test_converges_as_near_to_collapse_as_pandapower_does():
    net, low, high = small_feeder(), 1.0, 6.0
    for _ in range(9):
        net.load["scaling"] = (low + high) / 2
        try:
            in_pandapower(net, {})
            low = (low + high) / 2
        except pp.LoadflowNotConverged:
            high = (low + high) / 2
    net.load["scaling"] = low
    assert in_pandapower(net, {}).res_bus.vm_pu.min() < 0.6
    assert_agrees(net, {})


def test_a_load_beyond_collapse_is_an_error_not_a_result():
    net = small_feeder()
    net.load["scaling"] = 20.0
    with pytest.raises(vvcd.ConvergenceError, match="did not converge"):
        vvcd.power_flow(convert_net(net))


def test_a_dead_island_is_left_out_and_named_with_its_devices():
    net = small_feeder()
    net.line.loc[3, "in_service"] = False
    assert_agrees(net, {})
    solution = vvcd.optimise(convert_net(net))
    assert set(solution.settings) == {"trafo.0", "trafo.1"}
    assert any("bus.6, bus.7" in text and "shunt.0, sgen.0" in text for text in solution.warnings)


def test_mixing_solves_what_plain_iteration_cannot():
    matrix, right = np.diag([-1.5, 0.9, 0.3j]), np.array([1, 2j, 3], complex)
    found = fixed_point(lambda x: matrix @ x + right, np.zeros(3, complex), 1e-10)
    assert found == pytest.approx(np.linalg.solve(np.eye(3) - matrix, right))
