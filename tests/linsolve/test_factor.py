"""A factor inverts its matrix."""

import numpy as np
import pytest

from admmkit.linsolve.factor import factorise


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
