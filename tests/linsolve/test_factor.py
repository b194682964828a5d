"""A factor inverts its matrix."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu

import admmkit as ak
from admmkit.linsolve.factor import Pencil, factorise
from admmkit.linsolve.ordering import SUPERLU, envelope, factor_entries


@pytest.mark.parametrize("n", [5, 64, 150])
@pytest.mark.parametrize("columns", [(), (1,), (7,)])
def test_a_dense_factor_solves_for_any_number_of_columns(n, columns, rng):
    root = rng.standard_normal((n, n)) * np.geomspace(1, 1e6, n)
    matrix, x = root.T @ root + np.eye(n), rng.standard_normal((n, *columns))
    b = matrix @ x
    given = b.copy()
    found = factorise(matrix)[0].solve(given)
    assert np.all(np.abs(matrix @ found - b) <= 1e-12 * np.abs(matrix) @ np.abs(x))
    np.testing.assert_array_equal(given, b)


def blur(m, half):
    offsets = np.arange(-half, half + 1)
    return scipy.sparse.diags_array(
        list(1 / (1 + offsets**2)), offsets=offsets.tolist(), shape=(m, m)
    )


def tree(n):
    """The differences along the edges of a binary tree, which no order makes a narrow band."""
    eye, children = scipy.sparse.eye_array(n, format="csr"), np.arange(1, n)
    return eye[children] - eye[(children - 1) // 2]


@pytest.mark.parametrize("columns", [(), (3,)])
@pytest.mark.parametrize("ridge", [0.0, 1e-12])
def test_stacked_unknowns_are_interleaved_into_a_band(columns, ridge, rng):
    m = 200
    Phi = scipy.sparse.hstack([blur(m, 4), scipy.sparse.eye_array(m)], format="csr")
    K = scipy.sparse.block_diag([scipy.sparse.diags_array(1 + rng.random(m)), blur(m, 1)], "csr")
    pencil, b = Pencil(Phi.T @ Phi, K, False, ridge), rng.standard_normal((2 * m, *columns))
    assert pencil.structure == "banded"
    for rho in (0.1, 30.0):
        expected = np.linalg.solve((Phi.T @ Phi + rho * K).toarray(), b)
        np.testing.assert_allclose(pencil.at(rho).solve(b), expected, rtol=1e-6)


def test_the_entries_of_a_factor_are_counted_without_making_it(rng):
    root = scipy.sparse.random_array((300, 300), density=0.01, rng=rng)
    matrix = (root @ root.T + scipy.sparse.eye_array(300)).tocsc()
    assert factor_entries(matrix, np.inf) == splu(matrix, **SUPERLU).L.nnz
    assert 1000 < factor_entries(matrix, 1000) < 1300


def test_direct_is_judged_by_its_real_factor(rng):
    n = 60_000
    D = tree(n)
    assert envelope(D.T @ D) > 1e8
    with pytest.warns(ak.ConvergenceWarning):
        result = ak.solve(
            None, rng.standard_normal(n), ak.L1(1.0) @ D, linear_solver="direct", max_iter=2
        )
    assert "direct, sparse" in result.plan
