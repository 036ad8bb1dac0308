"""What the relaxation refuses, and what it says where it has no bound."""

from dataclasses import replace

import numpy as np
import pytest

from tests.relaxation.networks import ZIP, Feeder, feasible, problem_of, random_feeder, relaxed
from vvcd.errors import InputError
from vvcd.network.builder import Branch
from vvcd.network.model import BranchKind
from vvcd.optimization.methods import solve


def with_phases(feeder):
    for node in feeder.nodes:
        node.phase = 1


def with_four_coupled_terminals(feeder):
    matrix = (1e4 - 2e4j) * (4 * np.eye(4) - 1)
    feeder.add_branch(Branch("odd.1", BranchKind.TRANSFORMER, [1, 2, 3, 4], [1, 2, 3, 4], matrix))


def with_a_corner(feeder):
    feeder.load(2, law=replace(ZIP, min_pu=0.97))


def with_a_second_tap_changer(feeder):
    feeder.devices.append(replace(feeder.devices[0], name="second"))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (with_phases, "balanced networks only"),
        (with_four_coupled_terminals, "odd.1, whose terminals do not form a star"),
        (with_a_corner, "load.7, whose voltage dependence has a corner"),
        (with_a_second_tap_changer, "tap.0, which has several tap changers"),
    ],
)
def test_what_it_cannot_model_is_refused_by_name(change, reason):
    change(feeder := random_feeder(0))
    with pytest.raises(InputError, match=f"^feeder: .*{reason}.*; use method sb-dcd"):
        relaxed(problem_of(feeder))


def test_the_energy_objective_is_refused():
    with pytest.raises(InputError, match="not the energy drawn"):
        relaxed(problem_of(random_feeder(0), objective="energy"))


@pytest.mark.parametrize("options", [{"method": "milp"}, {"start": "lp"}])
def test_limits_that_cannot_be_met_give_a_note_no_bound_and_the_least_violation(options):
    feeder = random_feeder(0)
    feeder.load(4, 14_000 + 9000j)
    problem = problem_of(feeder)
    assert not feasible(problem)
    answer = solve(problem, **options)
    assert answer.lower_bound_kw is None
    assert "no settings meet all the limits" in answer.notes[0]
    assert list(answer.after.x) == list(solve(problem).after.x)
    assert answer.after.violation_pu < answer.before.violation_pu


def test_a_band_that_falls_between_two_taps_is_proven_impossible():
    feeder = Feeder(0)
    feeder.tap(0, 1, rating_a=30)
    feeder.load(1, 100 + 0j)
    feeder.nodes[1].min_pu, feeder.nodes[1].max_pu = 1.003, 1.006
    result = relaxed(problem_of(feeder))
    assert result.lower_bound_kw is None
    assert "no settings meet all the limits" in result.notes[0]


def test_a_network_with_no_devices_and_no_load_is_bounded_by_its_own_loss():
    feeder = Feeder(0)
    feeder.line(0, 1)
    answer = solve(problem_of(feeder), "milp")
    assert 0.99 * answer.before.cost_kw <= answer.lower_bound_kw <= answer.before.cost_kw


def test_devices_at_the_source_make_no_difference_and_stay_where_they_are():
    feeder = Feeder(0)
    feeder.line(0, 1)
    feeder.load(1)
    feeder.bank(0)
    feeder.generator(0, 100)
    answer = solve(problem_of(feeder), "milp")
    assert list(answer.after.x) == [0, 0]
    assert answer.lower_bound_kw == pytest.approx(answer.before.cost_kw, rel=1e-4)
