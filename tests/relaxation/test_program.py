"""The program's bound must hold even when the solver is wrong."""

from math import inf

import highspy
import pytest

from vvcd.optimization.relaxation.program import Draft, Program


def cheapest_mix(needed):
    """x + 2y, with x + y at least `needed`, and both from 0 to 1."""
    draft = Draft()
    x, y = draft.add_column(0, 1), draft.add_column(0, 1)
    draft.cost += [(x, 1), (y, 2)]
    draft.add_row([(x, 1), (y, 1)], low=needed)
    return Program(draft)


def test_the_bound_is_the_optimum():
    result = cheapest_mix(1.5).solve(inf)
    assert result.bound == pytest.approx(2)
    assert list(result.values) == pytest.approx([1, 0.5])


def test_infeasibility_is_proven():
    assert cheapest_mix(2.5).solve(inf).bound == inf


def test_no_time_gives_no_bound():
    assert cheapest_mix(1.5).solve(0).bound == -inf


def test_an_overstated_optimum_is_not_believed(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getObjectiveValue", lambda self: 3.0)
    assert cheapest_mix(1.5).solve(inf).bound <= 2


def test_a_false_claim_of_infeasibility_is_not_believed(monkeypatch):
    status = highspy.HighsModelStatus.kInfeasible
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda self: status)
    assert cheapest_mix(1.5).solve(inf).bound == -inf
