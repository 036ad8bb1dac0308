"""Every derivative against central differences of the true power flow."""

import numpy as np
import pandapower as pp
import pytest

import vvcd
from tests.support import feeders
from tests.support.networks import (
    add_generator,
    add_line,
    problem_of,
    small_feeder,
    twin_substation,
    unbalanced_network,
)
from vvcd.optimization.limits import PENALTY_KW_PER_PU
from vvcd.optimization.model import Modeller
from vvcd.powerflow.jacobian import Jacobian, solve_adjoint

STEP = 0.002  # of a device's step


def meshed_and_overloaded():
    net = small_feeder()
    add_line(net, 8, 5, 15)
    net.load["scaling"] = 1.3
    net.line["max_i_ka"] = 0.12
    net.trafo["sn_mva"] = [9.0, 2.0]
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0
    return net


def with_a_held_voltage():
    net = small_feeder()
    pp.create_gen(net, 8, 0.5, vm_pu=0.97)
    return net


def in_two_islands():
    """With unlike numbers of devices, which share their substitutions."""
    net = twin_substation(coupled=False)
    pp.create_shunt(net, 3, -0.6, step=1, max_step=3)
    for bus in (3, 4):
        add_generator(net, bus, 1.0, 0.5)
    return net


NETWORKS = {
    "two islands": in_two_islands,
    "radial": small_feeder,
    "near-ideal regulator": lambda: small_feeder(regulator_vk_percent=0.001),
    "meshed, overloaded": meshed_and_overloaded,
    "held voltage": with_a_held_voltage,
    "unbalanced": unbalanced_network,
    "ieee13": lambda: vvcd.read_network(feeders.feeder(feeders.IEEE13)),
    "ieee123": lambda: vvcd.read_network(feeders.feeder(feeders.IEEE123)),
}


@pytest.fixture(params=NETWORKS, scope="module")
def network(request):
    return problem_of(NETWORKS[request.param]()).circuit.network


def anchored(network, objective="loss"):
    """Off the factorised positions, so that compensation is at work, and with low voltages."""
    problem = problem_of(network, objective=objective)
    is_tap = np.array([network.devices[k].kind == "tap" for k in problem.controls.leads])
    lowering = np.where(problem.origin > 0, -4, 1) if network.is_balanced else -5
    return problem, problem.evaluate(problem.rounded(problem.origin + is_tap * lowering))


def differences(problem, anchor, measure):
    rows = []
    for move in np.diag(STEP * problem.step):
        ahead, behind = (problem.evaluate(anchor.x + way * move) for way in (1, -1))
        rows.append((measure(ahead) - measure(behind)) / (2 * STEP))
    return np.array(rows)


def assert_close(ours, theirs, share):
    assert np.abs(ours - theirs).max() <= share * np.abs(theirs).max()


def test_voltages(network):
    problem, anchor = anchored(network)
    ours = Modeller().near(problem, anchor.flow).voltage_sensitivities * problem.step[:, None]
    for row, expected in zip(
        ours, differences(problem, anchor, lambda c: c.voltages_pu), strict=True
    ):
        assert_close(row, expected, 1e-3)


@pytest.mark.parametrize("objective", ["loss", "energy"])
def test_cost(network, objective):
    problem, anchor = anchored(network, objective)
    ours = Modeller().near(problem, anchor.flow).gradient(anchor.flow) * problem.step
    assert_close(ours, differences(problem, anchor, lambda c: c.cost_kw), 1e-3)


def test_the_penalised_objective(network):
    problem, anchor = anchored(network)
    assert problem.limits.monitored.violations_pu(anchor.voltages_pu).any()
    ours = np.zeros(len(anchor.x))
    for part in (
        Modeller().near(problem, anchor.flow).parts(problem, anchor, problem.high > problem.low)
    ):
        active = part.signs @ (part.weights * (part.headroom_pu < 0))
        ours[part.variables] = part.gradient + PENALTY_KW_PER_PU * active @ part.sensitivities_pu
    assert ours == pytest.approx(
        differences(problem, anchor, lambda c: c.value_kw), rel=5e-3, abs=20
    )


def test_overloaded_currents():
    problem, anchor = anchored(problem_of(meshed_and_overloaded()).circuit.network)
    is_over = problem.limits.current_excess_kva(anchor.flow) > 0
    overloaded = problem.circuit.network.branches.port_branch[problem.limits.rated_ports[is_over]]
    assert {problem.circuit.network.branches.names[b] for b in overloaded} >= {
        "line.0",
        "trafo.0",
        "trafo.1",
    }
    [part] = (
        Modeller().near(problem, anchor.flow).parts(problem, anchor, problem.high > problem.low)
    )
    currents = slice(len(part.island.voltages), None)
    ours = 1e6 * part.sensitivities_pu[currents][part.headroom_pu[0, currents] < 0].T
    expected = differences(
        problem, anchor, lambda c: problem.limits.current_excess_kva(c.flow)[is_over]
    )
    assert ours == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("objective", ["loss", "energy"])
@pytest.mark.parametrize("name", ["radial", "meshed, overloaded", "unbalanced", "two islands"])
def test_hessian(name, objective):
    problem, anchor = anchored(problem_of(NETWORKS[name]()).circuit.network, objective)
    ours = Modeller().near(problem, anchor.flow).hessian * np.outer(problem.step, problem.step)

    def gradient(candidate):
        return Modeller().near(problem, candidate.flow).gradient(candidate.flow) * problem.step

    assert_close(ours, differences(problem, anchor, gradient), 0.01)


def test_compensation_island_by_island_gives_pandapowers_flow_and_the_same_adjoint(monkeypatch):
    monkeypatch.setattr("vvcd.powerflow.factorisation._LEAST_BLOCK", 1)
    net = in_two_islands()
    problem = problem_of(net)
    settings = {"trafo.0": -3, "trafo.1": 2, "shunt.0": 3}
    network = problem.circuit.network
    x = np.array([settings.get(each.name, each.initial) for each in network.devices], float)
    flow = problem.evaluate(x).flow
    net.trafo["tap_pos"], net.shunt["step"] = [-3, 2], 3
    pp.runpp(net, numba=False)
    assert np.abs(flow.node_voltages[:5]) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    gradient = np.full(problem.circuit.size, 1e3 + 0j)
    adjoint = solve_adjoint(flow, gradient, np.zeros_like(gradient))
    assert adjoint == pytest.approx(Jacobian(flow).adjoint(gradient[None])[0], abs=1e-6)


def test_the_adjoint_on_y_equals_the_one_on_the_jacobian(network):
    problem, anchor = anchored(network)
    random, size = np.random.default_rng(0), problem.circuit.size
    gradient = 1e3 * (random.standard_normal(size) + 1j * random.standard_normal(size))
    before = problem.circuit.work.jacobians
    ours = solve_adjoint(anchor.flow, gradient, np.ones(size, complex))
    assert problem.circuit.work.jacobians - before == bool(len(problem.circuit.legs.held))
    theirs = Jacobian(anchor.flow).adjoint(gradient[None])[0]
    legs = problem.circuit.legs
    assert_close(legs.across(ours), legs.across(theirs), 1e-4)
