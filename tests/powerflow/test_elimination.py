"""The order of elimination changes the time of a substitution, and nothing else."""

import numpy as np
import pytest
from scipy import sparse

from vvcd.powerflow.elimination import Factors, elimination_levels


@pytest.mark.parametrize("trans", ["N", "T"])
def test_two_meshed_islands_solve_as_they_do_densely(trans):
    random, size = np.random.default_rng(1), 40
    island = np.diag(np.full(size, 6 + 1j))
    for node in range(1, size):
        for other in random.integers(0, node, 1 + (node % 9 == 0)):
            island[node, other], island[other, node] = random.normal(size=2) - 1j
    matrix = sparse.csr_array(np.kron(np.eye(2), island))
    levels = elimination_levels(matrix)
    order = np.argsort(levels, kind="stable")
    rows = random.normal(size=(3, 2 * size)) + 0j
    dense = matrix.toarray() if trans == "N" else matrix.toarray().T
    solved = Factors(matrix[order][:, order], order).solve(rows, trans)
    assert solved == pytest.approx(np.linalg.solve(dense, rows.T).T)
    links = matrix.tocoo()
    assert (levels[links.row] != levels[links.col])[links.row != links.col].all()
