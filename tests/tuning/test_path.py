"""solve_path against scikit-learn's exact path, and against separate solves."""

import numpy as np
import pytest
import scipy.sparse
from samples import sensed
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import lasso_path

import admmkit as ak

rng = np.random.default_rng(0)
PHI = rng.standard_normal((40, 24))
Y = PHI @ np.repeat([0.0, 2.0, 0.0, -1.0], 6) + rng.standard_normal(40)
SGF = ak.L1(0.5) + ak.GroupL2(1.0, 6) + ak.Fusion(2.0)


def test_the_lasso_path():
    path = ak.solve_path(PHI, Y, ak.L1(1.0), tol=1e-12)
    assert path.scales == pytest.approx(np.abs(PHI.T @ Y).max() * np.geomspace(1, 0.01, 50))
    expected = lasso_path(PHI, Y, alphas=path.scales / 40, tol=1e-14)[1].T
    np.testing.assert_allclose(path.coefs, expected, atol=1e-5)
    assert path.converged.all()


@pytest.mark.parametrize(
    ("Phi", "y", "penalty", "loss"),
    [
        (PHI, Y, SGF, None),
        (scipy.sparse.csr_array(PHI), Y, SGF + ak.NonNegative(), None),
        (aslinearoperator(PHI), Y, SGF, ak.HuberLoss(1.0)),
        (None, Y, ak.Fusion(1.0), None),
        (PHI + 1j * PHI[::-1], Y * 1j, SGF, None),
        (PHI, np.column_stack([Y, Y[::-1]]), SGF, None),
        (PHI, Y > 0, ak.L1(1.0), ak.LogisticLoss()),
    ],
)
def test_rows_follow_the_scales_as_given(Phi, y, penalty, loss):
    scales = [0.5, 3, 1, 2, 2, 0.75, 8]
    path = ak.solve_path(Phi, y, penalty, scales, loss=loss, tol=1e-9)
    assert path.scales.tolist() == scales
    for scale, x, objective in zip(scales, path.coefs, path.objectives, strict=True):
        alone = ak.solve(Phi, y, scale * penalty, loss=loss, tol=1e-9)
        assert objective == pytest.approx(alone.objective, rel=1e-8)
        np.testing.assert_allclose(x, alone.x, atol=2e-3)


def test_the_default_path_starts_at_exact_zeros():
    coefs = ak.solve_path(PHI, Y, SGF, count=2, smallest=0.99).coefs
    assert not coefs[0].any()
    assert coefs[1].any()


def test_the_default_path_of_fusion_starts_at_an_exact_constant():
    for y in PHI.T[:8] + Y:
        assert np.ptp(ak.solve_path(PHI, y, ak.Fusion(1.0), count=1).coefs) == 0


def test_a_scale_of_zero_is_least_squares():
    path = ak.solve_path(PHI, Y, SGF, [2, 1, 0], tol=1e-12)
    np.testing.assert_allclose(path.coefs[-1], np.linalg.lstsq(PHI, Y)[0], atol=1e-5)


def test_warm_starts_save_iterations():
    path = ak.solve_path(PHI, Y, SGF)
    cold = sum(ak.solve(PHI, Y, scale * SGF).iterations for scale in path.scales)
    assert path.iterations.sum() < 0.7 * cold


def test_nothing_to_fit():
    assert not ak.solve_path(PHI, 0 * Y, SGF, count=3).coefs.any()


def test_one_warning_for_all_unfinished_solves():
    with pytest.warns(ak.ConvergenceWarning, match="of 4 solves") as caught:
        path = ak.solve_path(PHI, Y, SGF, [4, 3, 2, 1], max_iter=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert not path.converged.any()


@pytest.mark.parametrize(("limit", "value"), [("max_iter", 2), ("time_limit", 1e-9)])
def test_the_warning_names_the_limit_and_only_remedies_that_apply(limit, value):
    with pytest.warns(ak.ConvergenceWarning, match=f"{limit}={value} .* Raise {limit}") as caught:
        ak.solve_path(PHI, Y, SGF, [2, 1], **{limit: value})
    assert "warm_start" not in str(caught[0].message)


def test_the_warning_passes_on_any_other_cause():
    impossible = ak.Box(1, 2) + ak.Box(-2, -1) @ PHI[:1] ** 2
    with pytest.warns(ak.ConvergenceWarning, match="infeasible"):
        ak.solve_path(PHI, Y, impossible, [1])


def test_ctrl_c_ends_the_path():
    def press(iterate):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ak.solve_path(PHI, Y, SGF, [2, 1], callback=press)


@pytest.mark.parametrize(
    "bad",
    [{"scales": 5}, {"scales": []}, {"scales": [1, -1]}, {"count": 0}, {"smallest": 2}, {"tl": 1}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        ak.solve_path(PHI, Y, SGF, **bad)


def test_a_scale_of_zero_under_unequal_units():
    Phi = PHI * np.geomspace(1, 1e3, 24)
    path = ak.solve_path(Phi, Y, ak.L1(1.0), [1, 0])
    assert path.objectives[1] == pytest.approx(np.linalg.lstsq(Phi, Y)[1][0] / 2, rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
def test_df_counts_the_lassos_entries_and_the_fused_lassos_runs(intercept):
    Phi, y = sensed(60, 40)
    options = {"df": True, "count": 8, "intercept": intercept}
    lasso = ak.solve_path(Phi, y, ak.L1(1.0), **options)
    assert np.allclose(lasso.df, np.count_nonzero(lasso.coefs, axis=1) + intercept, atol=1e-3)
    fused = ak.solve_path(Phi, y, ak.Fusion(1.0), **options)
    runs = np.count_nonzero(np.diff(fused.coefs), axis=1) + 1
    assert np.allclose(fused.df, runs + intercept, atol=1e-3)


def test_df_of_a_ridge_is_its_trace_in_the_order_of_the_scales():
    (Phi, y), scales = sensed(30, 40), np.array([0.1, 5.0, 1.0])
    squares = np.linalg.svd(Phi, compute_uv=False) ** 2
    path = ak.solve_path(Phi, y, ak.SquaredL2(1.0), scales, df=True)
    assert np.allclose(path.df, (squares / (squares + scales[:, None])).sum(axis=1))
    assert ak.solve_path(Phi, y, ak.SquaredL2(1.0), scales).df is None


def test_df_is_refused_where_it_is_not_known():
    Phi, y = sensed()
    with pytest.raises(ValueError, match="reweight"):
        ak.solve_path(Phi, y, ak.L1(1.0), df=True, reweight="log")
