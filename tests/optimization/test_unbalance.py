import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import vvcd
from tests.formats.peers import opendss_unbalance_percent, solved_in_opendss
from tests.optimization.test_true_answers import read
from tests.support.networks import UNBALANCED, problem_of, unbalanced_network
from vvcd.optimization import methods
from vvcd.optimization.limits import UNBALANCE_WEIGHT
from vvcd.optimization.model import Modeller

REGULATORS = [f"transformer.reg{phase}" for phase in "abc"]
network = cache(unbalanced_network)


def with_limit(percent):
    return replace(network(), max_unbalance_percent=percent)


def true_percent(settings):
    return opendss_unbalance_percent(solved_in_opendss(UNBALANCED, settings))


@pytest.mark.parametrize("order", ["1.2.3", "1.3.2"])
def test_it_is_that_of_opendss_in_either_order_of_the_phases(tmp_path, order):
    model, path = read(tmp_path, UNBALANCED.read_text().replace("bus2=far ", f"bus2=far.{order} "))
    settings = dict(zip(REGULATORS, (12, -9, 2), strict=True))
    theirs = opendss_unbalance_percent(solved_in_opendss(path, settings))
    assert 2 < theirs == pytest.approx(vvcd.power_flow(model, settings).state.max_unbalance_percent)


def test_its_sensitivities_are_the_finite_differences():
    problem = problem_of(with_limit(0.01))
    anchor, limits = problem.evaluate(problem.origin), problem.limits
    [part] = Modeller().near(problem, anchor.flow).parts(problem, anchor, problem.high > 0)
    rows = len(part.island.voltages) + np.arange(len(limits.monitored.unbalance.buses))
    for k, move in enumerate(np.diag(0.002 * problem.step)):
        ahead, behind = (problem.evaluate(anchor.x + way * move).flow for way in (1, -1))
        expected = (limits.unbalance(ahead) - limits.unbalance(behind)) / 0.004
        ours = part.sensitivities_pu[rows, k] / UNBALANCE_WEIGHT
        assert ours == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_the_limit_holds_at_the_least_cost_of_all_positions():
    problem = problem_of(with_limit(1.1), objective="energy")
    free = np.isin(problem.controls.leads, [network().device_index[name] for name in REGULATORS])
    problem = replace(problem, present=np.array([2, 0, 4, -4, 3, 0.0]))
    problem = problem.within(problem.origin - 4, problem.origin + 4).holding(~free)
    positions = itertools.product(*map(np.arange, problem.low, problem.high + 0.5))
    best = min((problem.evaluate(np.array(x)) for x in positions), key=lambda each: each.value_kw)
    found = methods.solve(problem).after
    assert found.violation_pu == best.violation_pu == 0
    assert found.cost_kw == pytest.approx(best.cost_kw, rel=1e-4)


@pytest.mark.parametrize("percent", [1.2, 0.1])
def test_a_saving_never_buys_unbalance_beyond_the_limit_or_what_it_was(percent):
    unlimited = vvcd.optimise(with_limit(50), objective="energy")
    solution = vvcd.optimise(with_limit(percent), objective="energy")
    most = max(percent, solution.before.max_unbalance_percent)
    assert true_percent(solution.settings) <= most + 1e-4 < true_percent(unlimited.settings)
    assert solution.after.total_violation_pu == 0
    is_warned = any("unbalance is above" in warning for warning in solution.warnings)
    assert is_warned == (percent == 0.1)
