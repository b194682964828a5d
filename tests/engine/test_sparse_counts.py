"""Large sparse counts under another loss, against scikit-learn."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import LogisticRegression

import admmkit as ak
from admmkit.operators.maps import Matrix, rescaled


def counts(m=1200, n=6000, length=300):
    rng = np.random.default_rng(0)
    frequency = 1 / (np.arange(n) + 3.0)
    words = rng.choice(n, m * length, p=frequency / frequency.sum()).astype(np.int32)
    places = rng.integers(0, m, m * length, np.int32), words
    X = scipy.sparse.csr_array((np.ones(m * length), places), (m, n))
    score = X[:, 30:500] @ rng.normal(size=470)
    return X, np.sign(score - score.mean() + rng.normal(0, 5, m))


X, LABELS = counts()


@pytest.mark.parametrize("kind", ["ridge", "lasso"])
def test_logistic_regression(kind):
    penalty, loss = ak.SquaredL2(1.0) if kind == "ridge" else ak.L1(0.1), ak.LogisticLoss()
    options = {"solver": "newton-cg"}
    if kind == "lasso":
        has_ratio = LogisticRegression().l1_ratio is not None
        options = {"solver": "liblinear", "C": 10.0, "max_iter": 1000, "random_state": 0}
        options |= {"l1_ratio": 1} if has_ratio else {"penalty": "l1"}
    x = LogisticRegression(tol=1e-7, fit_intercept=False, **options).fit(X, LABELS).coef_.ravel()
    result = ak.solve(X, LABELS, penalty, loss=loss)
    assert result.objective == pytest.approx(loss.value(X @ x, LABELS) + penalty(x), rel=1e-6)
    if kind == "ridge":
        assert "recycling" in result.plan and "equilibrated" not in result.plan


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_products_and_rescaling_agree_with_scipy(layout):
    matrix = scipy.sparse.vstack([X, scipy.sparse.csr_array((3, X.shape[1]))]).asformat(layout)
    assert matrix.nnz > 200_000
    rng = np.random.default_rng(0)
    y, x = (rng.normal(size=size) for size in matrix.shape)
    A = rescaled(Matrix(matrix), y, x)
    np.testing.assert_allclose(A.forward(x), y * (matrix @ x**2), atol=1e-9)
    np.testing.assert_allclose(A.adjoint(y), x * (matrix.T @ y**2), atol=1e-9)
