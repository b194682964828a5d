"""Weights in the shape of x, and columns of y that each miss other samples."""

import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse

import admmkit as ak


@pytest.mark.parametrize("kind", [ak.L1, ak.SquaredL2])
@pytest.mark.parametrize("joint", [False, True])
def test_each_column_has_its_own_weights(kind, joint, rng):
    Phi, Y, W = rng.standard_normal((20, 8)), rng.standard_normal((20, 12)), 3 * rng.random((8, 12))
    penalty = kind(W) + ak.NonNegative()
    result = ak.solve(Phi, Y, penalty, joint=joint, intercept=True, tol=1e-10)
    each = [
        ak.solve(Phi, y, kind(w) + ak.NonNegative(), intercept=True, tol=1e-10)
        for y, w in zip(Y.T, W.T, strict=True)
    ]
    np.testing.assert_allclose(result.x.T, [one.x for one in each], atol=1e-4)
    misfit = np.sum((Phi @ result.x + result.intercept - Y) ** 2) / 2
    assert result.objective == pytest.approx(misfit + penalty(result.x))


@pytest.mark.parametrize("shape", [(5, 4), (3, 4, 2)])
def test_an_image_is_weighed_pixel_by_pixel(shape, rng):
    y, W = rng.standard_normal(shape), rng.random(shape)
    x = ak.solve(pylops.Identity(shape), y, ak.L1(W), tol=1e-12).x
    np.testing.assert_allclose(x, y - np.clip(y, -W, W), atol=1e-6)


def test_weights_of_another_shape_are_refused(rng):
    y = rng.standard_normal((5, 4))
    with pytest.raises(ValueError, match=r"shape \(4, 5\).*shape \(5, 4\)"):
        ak.solve(pylops.Identity((5, 4)), y, ak.L1(np.ones((4, 5))))
    with pytest.raises(ValueError, match="shape of x"):
        ak.solve(None, y, ak.L1(np.ones((5, 3))))


def test_missing_samples_cost_no_copy_of_phi_for_each_column(rng):
    Phi, Y = rng.standard_normal((300, 40)), rng.standard_normal((300, 60))
    is_seen = rng.random(Y.shape) < 0.8
    loss = ak.SquaredLoss(weights=is_seen)
    last = ak.solve(Phi[is_seen[:, -1]], Y[is_seen[:, -1], -1], ak.L1(5.0), tol=1e-10)
    ak.solve(Phi, Y[:, :2], ak.L1(5.0), loss=ak.SquaredLoss(weights=is_seen[:, :2]), tol=1e-10)
    tracemalloc.start()
    result = ak.solve(Phi, Y, ak.L1(5.0), loss=loss, tol=1e-10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 * Phi.nbytes
    np.testing.assert_allclose(result.x[:, -1], last.x, atol=1e-5)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_columns_are_stepped_together_under_any_kind_of_phi(form, rng):
    Phi = np.triu(np.tril(rng.standard_normal((40, 40)), 2), -2)
    Y = rng.standard_normal((40, 20))
    result = ak.solve(form(Phi), Y, ak.L1(0.3))
    assert "stepped together" in result.plan
    assert result.objective == pytest.approx(ak.solve(Phi, Y, ak.L1(0.3)).objective, rel=2e-6)
