"""The band of reactive power, against finite differences, pandapower and exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import vvcd
from tests.formats.peers import solved_in_opendss
from tests.support.networks import (
    UNBALANCED,
    add_generator,
    add_line,
    add_transformer,
    in_pandapower,
    problem_of,
    random_network,
    small_feeder,
    unbalanced_network,
)
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.network.exchange import ExchangeBand
from vvcd.optimization import methods
from vvcd.optimization.model import Modeller
from vvcd.optimization.operating_constraints import Exchange, VoltageLevel


def two_substations():
    """The second has a load, a bank and a generator right at its source."""
    net = small_feeder(taps=3)
    grid, busbar, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, grid, 1.01)
    add_transformer(net, grid, busbar, taps=2)
    add_line(net, busbar, end, 6)
    pp.create_load(net, end, 3, 1.5)
    pp.create_load(net, grid, 1, 0.3)
    pp.create_shunt(net, end, -0.5, step=0, max_step=2)
    pp.create_shunt(net, grid, -0.2, step=0, max_step=1)
    add_generator(net, grid, 0.5, 0.2)
    net.ext_grid.loc[0, "vm_pu"] = 1.04
    return net


def banded(net, *band, **keys):
    network = convert_net(net) if isinstance(net, pp.pandapowerNet) else net
    return replace(network, exchange=ExchangeBand(*band, **keys))


def true_kva(net, settings, sources=slice(None)):
    found = in_pandapower(net, settings).res_ext_grid.loc[sources]
    return 1e3 * complex(np.sum(found.p_mw), np.sum(found.q_mvar))


@pytest.mark.parametrize("model", [two_substations, unbalanced_network])
@pytest.mark.parametrize("kind", ["kvar", "power factor", "level"])
def test_the_slopes_are_the_finite_differences(model, kind):
    problem = problem_of(banded(model()))
    monitored, anchor = problem.limits.monitored, problem.evaluate(problem.origin + 0.4)
    gauge = Exchange(monitored.connection, 0.33 * (kind != "kvar"))
    if kind == "level":
        gauge = VoltageLevel(monitored, np.random.default_rng(0).random(len(monitored.nodes)))
    slopes = Modeller().near(problem, anchor.flow).constraints.slopes(gauge) * problem.step
    for slope, move in zip(slopes, np.diag(0.002 * problem.step), strict=True):
        ahead, behind = (
            gauge.read(problem.evaluate(anchor.x + way * move).flow) for way in (1, -1)
        )
        assert slope == pytest.approx((ahead - behind) / 0.004, rel=2e-3, abs=1e-5 * slopes.max())


def test_the_kvar_are_those_of_opendss():
    solution = vvcd.optimise(banded(unbalanced_network(), None, 900, 1000))
    solved = solved_in_opendss(UNBALANCED, solution.settings, ["set tolerance=1e-7"])
    theirs_kvar = -solved.Circuit.TotalPower()[1]
    assert 900 <= theirs_kvar == pytest.approx(solution.after.source_kvar, abs=0.1)
    assert solution.after.source_kvar <= 1000 < solution.before.source_kvar


@pytest.mark.parametrize("method", ["sb-dcd", "milp"])
@pytest.mark.parametrize(("source", "least_kvar"), [(None, 5300), ("ext_grid.1", 1600)])
def test_it_holds_for_the_sum_of_the_sources_unless_one_is_named(source, least_kvar, method):
    net, chosen = two_substations(), 1 if source else slice(None)
    free = vvcd.optimise(banded(net, source))
    solution = vvcd.optimise(banded(net, source, least_kvar), method=method)
    drawn_kvar = true_kva(net, solution.settings, chosen).imag
    assert free.after.source_kvar < least_kvar - 0.01 <= drawn_kvar
    assert solution.after.source_kvar == pytest.approx(drawn_kvar, abs=0.01)
    assert solution.after.total_violation_pu == 0 and not solution.warnings
    if method == "milp":
        assert 0.99 * solution.after.loss_kw < solution.lower_bound_kw <= solution.after.loss_kw


def test_a_power_factor_holds_when_power_is_exported():
    net = small_feeder()
    net.sgen.loc[0, ["p_mw", "sn_mva", "min_q_mvar", "max_q_mvar"]] = 4, 5, -2, 2
    net.load[["p_mw", "q_mvar"]] *= 0.2

    def power_factor(**band):
        drawn_kva = true_kva(net, vvcd.optimise(banded(net, **band)).settings)
        return drawn_kva.real / abs(drawn_kva)

    assert power_factor(min_power_factor=0.999) < -0.999 + 1e-6 < power_factor() < 0


def everything(problem):
    ranges = map(np.arange, problem.low, problem.high + problem.step / 2, problem.step)
    return [problem.evaluate(np.array(x)) for x in itertools.product(*ranges)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["most", "least", "power factor", "beyond reach"])
def test_it_matches_exhaustive_search(seed, kind, searched={}):  # noqa: B006 - kept for each seed
    """The limits first, then the band, and then the loss."""
    net = random_network(seed)
    if seed not in searched:
        searched[seed] = everything(problem_of(net, q_step_kvar=200))
    least_pu = min(each.violation_pu for each in searched[seed])
    allowed = [each.flow for each in searched[seed] if each.violation_pu <= least_pu]
    connection = problem_of(net).limits.monitored.connection
    drawn_kva = np.array([connection.drawn_kva(flow) for flow in allowed])
    low, middle, high = np.quantile(drawn_kva.imag, [0.03, 0.6, 0.9])
    band = {
        "most": ExchangeBand(max_kvar=low),
        "least": ExchangeBand(min_kvar=middle, max_kvar=high),
        "power factor": ExchangeBand(
            min_power_factor=np.quantile(np.cos(np.angle(drawn_kva)), 0.97)
        ),
        # In a mesh the most kvar are drawn by a circulating current, which is not sought.
        "beyond reach": ExchangeBand(max_kvar=drawn_kva.imag.min() - 500)
        if seed % 2
        else ExchangeBand(min_kvar=drawn_kva.imag.max() + 500),
    }[kind]
    ranks = [
        (abs(band.excess_kvar(kva)), f.loss_kw) for kva, f in zip(drawn_kva, allowed, strict=True)
    ]
    outside_kvar, loss_kw = min(ranks)
    problem = problem_of(replace(convert_net(net), exchange=band), q_step_kvar=200)
    for method, start in (("sb-dcd", "auto"), ("sb-dcd", "lp"), ("milp", "auto")):
        answer = methods.solve(problem, method, start)
        found = answer.after
        assert problem.limits.total_violation_pu(found.voltages_pu) <= least_pu + 1e-9
        found_kvar = abs(band.excess_kvar(connection.drawn_kva(found.flow)))
        assert found_kvar <= 1.01 * outside_kvar + 1e-6, (method, start, found.x)
        if not outside_kvar:
            assert found.flow.loss_kw <= (1.02 if start == "lp" else 1.002) * loss_kw
            assert (answer.lower_bound_kw or 0) <= loss_kw


def test_a_band_beyond_reach_is_named():
    solution = vvcd.optimise(banded(small_feeder(), max_kvar=0))
    [warning] = solution.warnings
    assert f"{solution.after.source_kvar:,.1f} above its band" in warning
    assert (solution.settings["shunt.0"], solution.after.total_violation_pu) == (3, 0)


def test_least_loss_says_when_it_draws_more():
    network = unbalanced_network()
    for objective in ("loss", "energy"):
        solution = vvcd.optimise(network, objective=objective)
        extra = f"draw {solution.after.drawn_kw - solution.before.drawn_kw:.1f} kW more"
        is_said = any(extra in each and '"energy"' in each for each in solution.warnings)
        assert is_said == (objective == "loss")
