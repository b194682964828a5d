"""A tall Φ is reduced to its triangular factor only where that changes no answer."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso, lasso_path

import admmkit as ak

M, N = 4000, 16
RNG = np.random.default_rng(0)
PHI = RNG.standard_normal((M, N)) + RNG.standard_normal((M, 1))
Y = PHI[:, :5] @ RNG.standard_normal(5) + RNG.standard_normal(M)
TINY = RNG.standard_normal(M)


def with_column(column):
    return np.column_stack([PHI[:, :-1], column])


CASES = {
    "plain": (PHI, Y),
    "units": (PHI * np.geomspace(1e-6, 1e6, N), Y),
    "zero-column": (with_column(np.zeros(M)), Y),
    "near-twins": (with_column(PHI[:, 0] + 1e-4 * TINY), Y + TINY),
    "twins": (with_column(PHI[:, 0]), Y),
    "nearly-exact": (PHI, PHI[:, 0] + 1e-4 * TINY),
    "exact": (PHI, PHI[:, 0]),
    "complex": (PHI + 1j * PHI[::-1], Y + 1j * TINY),
}


@pytest.mark.parametrize("name", CASES)
def test_a_ridge_path_matches_least_squares(name):
    Phi, y = CASES[name]
    path = ak.solve_path(Phi, y, ak.SquaredL2(1.0), [1e2, 1e-6], tol=1e-9)
    norms = np.linalg.norm(Phi, axis=0) + 1e-3
    for weight, x, claimed in zip(path.scales, path.coefs, path.objectives, strict=True):
        rows, target = np.vstack([Phi, weight**0.5 * np.eye(N)]), np.append(y, np.zeros(N))
        best = np.linalg.lstsq(rows / norms, target)[0] / norms
        found, least = (0.5 * np.linalg.norm(rows @ each - target) ** 2 for each in (x, best))
        assert found <= least * (1 + 1e-9) and np.isclose(claimed, found, rtol=1e-10, atol=0)


def test_weights_and_an_intercept():
    weights = RNG.uniform(0, 2, M) * (np.arange(M) % 9 != 0)
    model = Lasso(200 / weights.sum(), tol=1e-14, max_iter=10**5).fit(PHI + 5, Y, weights)
    result = ak.solve(
        PHI + 5, Y, ak.L1(200.0), loss=ak.SquaredLoss(weights), intercept=True, tol=1e-11
    )
    assert result.certified and np.allclose(result.x, model.coef_, atol=1e-5)
    assert np.isclose(result.intercept, model.intercept_, atol=1e-4)


@pytest.mark.parametrize("rows", [12, 60, M])
def test_scales_that_are_stepped_together(rows):
    Phi, y = PHI[:rows], Y[:rows]
    path = ak.solve_path(Phi, y, ak.L1(1.0), count=40, smallest=1e-3)
    coefs = lasso_path(Phi, y, alphas=path.scales / rows, tol=1e-13, max_iter=10**6)[1].T

    def objectives(xs):
        return 0.5 * np.sum((xs @ Phi.T - y) ** 2, axis=1) + path.scales * np.abs(xs).sum(axis=1)

    assert path.converged.all() and not path.coefs[0].any()
    assert np.allclose(path.objectives, objectives(path.coefs), rtol=1e-11, atol=0)
    assert np.all(path.objectives <= objectives(coefs) * (1 + 1e-6))


def test_a_path_with_bounds_a_ridge_and_an_intercept():
    penalty = ak.L1(1.0) + ak.SquaredL2(0.5) + ak.Box(-0.3, 1)
    scales = [0, *np.geomspace(1e3, 1, 12), 10, 10]
    path = ak.solve_path(PHI[:200], Y[:200], penalty, scales, intercept=True)
    for scale, objective, b in zip(scales, path.objectives, path.intercepts, strict=True):
        alone = ak.solve(PHI[:200], Y[:200], scale * penalty, intercept=True, tol=1e-10)
        assert np.isclose(objective, alone.objective, rtol=1e-6, atol=0)
        assert np.isclose(b, alone.intercept, atol=1e-3)
