"""cross_validate against scikit-learn's scores, and on signals whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut, cross_val_score

import admmkit as ak

rng = np.random.default_rng(0)
TRUTH = np.repeat([0.0, 2.0, 0.0, 0.0, -1.0, 0.0], 5)
PHI = rng.standard_normal((40, 30))
Y = PHI @ TRUTH + rng.standard_normal(40)
FUSED = ak.L1(1.0) + ak.Fusion(1.0)


class Squares(ak.Loss):
    def value(self, prediction, y):
        return np.sum(np.abs(prediction - y) ** 2) / 2

    def prox(self, v, y, step):
        return (v + step * y) / (1 + step)


@dataclass(frozen=True)
class OwnL1(ak.Penalty):
    weight: float

    def value(self, z):
        return self.weight * np.abs(z).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step * self.weight, step * self.weight)


def error(x):
    return np.mean(np.abs(x - TRUTH) ** 2)


@pytest.mark.parametrize(
    ("kind", "term", "loss"),
    [
        (np.array, ak.L1(1.0), None),
        (scipy.sparse.csr_array, OwnL1(1.0), None),
        (aslinearoperator, ak.L1(1.0), None),
        (np.array, ak.L1(1.0), Squares()),
        (aslinearoperator, ak.L1(1.0), Squares()),
    ],
)
def test_scores_and_choice_are_those_of_lasso_cv(kind, term, loss):
    tuned = ak.cross_validate(kind(PHI), Y, term, KFold(4), loss=loss, tol=1e-9)
    (scores,) = tuned.scores
    lasso = LassoCV(alphas=scores.factors / 40, cv=4, fit_intercept=False, tol=1e-9, max_iter=10**6)
    lasso.fit(PHI, Y)
    losses = lasso.mse_path_[::-1] / 2
    np.testing.assert_allclose(scores.mean, losses.mean(axis=1), rtol=1e-3)
    np.testing.assert_allclose(scores.standard_error, losses.std(axis=1, ddof=1) / 2, rtol=1e-2)
    assert scores.term is term
    assert scores.chosen == tuned.factors[0] == pytest.approx(40 * lasso.alpha_)
    np.testing.assert_allclose(tuned.result.x, lasso.coef_, atol=1e-3)


@pytest.mark.parametrize("weights", [(1e7, 1e-7), (1e-9, 1e-9), (1e5, 1e9)])
def test_weights_that_are_far_off(weights):
    tuned = ak.cross_validate(PHI, Y, ak.L1(weights[0]) + ak.Fusion(weights[1]))
    assert error(tuned.result.x) < 0.1 * error(np.linalg.lstsq(PHI, Y)[0])


def test_denoising_under_an_offset_that_no_term_sees():
    signal = np.repeat(TRUTH, 8) + 1e7
    noisy = signal + 0.5 * np.random.default_rng(1).standard_normal(signal.size)
    tuned = ak.cross_validate(None, noisy, ak.Fusion(1.0))
    assert np.mean((tuned.result.x - signal) ** 2) < 0.25 / 6


def test_an_image_with_missing_pixels():
    image = np.kron([[0.0, 3.0], [3.0, 1.0]], np.ones((6, 6)))
    noisy = image + 0.5 * np.random.default_rng(1).standard_normal(image.shape)
    noisy[::5, ::5] = np.nan
    penalty = ak.L1(1.0) @ pylops.Gradient(image.shape, kind="forward")
    tuned = ak.cross_validate(None, noisy, penalty, 3, loss=ak.SquaredLoss(np.isfinite(noisy)))
    assert np.mean((tuned.result.x - image) ** 2) < 0.25 / 2


@pytest.mark.parametrize(
    ("Phi", "y", "loss"),
    [
        (PHI, Y + 50 * (np.arange(40) == 3), ak.HuberLoss(1.0)),
        (PHI, Y + 50 * (np.arange(40) == 3), ak.AbsoluteLoss()),
        (PHI * (1 + 1j), Y * (1 + 1j), None),
        (PHI, np.column_stack([Y, Y]), None),
    ],
)
def test_other_losses_and_kinds_of_data(Phi, y, loss):
    tuned = ak.cross_validate(Phi, y, ak.Fusion(1e4), 4, loss=loss)
    assert error(tuned.result.x.T) < 0.5 * error(np.linalg.lstsq(PHI, Y)[0])


def test_a_ridge_has_no_lambda_max_but_is_tuned():
    (scores,) = ak.cross_validate(PHI, Y, ak.SquaredL2(1e9), KFold(4), tol=1e-9).scores
    ridges = [Ridge(0.75e9 * factor, fit_intercept=False) for factor in scores.factors]
    losses = [cross_val_score(r, PHI, Y, cv=4, scoring="neg_mean_squared_error") for r in ridges]
    np.testing.assert_allclose(scores.mean, -np.mean(losses, axis=1) / 2, rtol=1e-3)
    assert scores.factors[0] < scores.chosen < scores.factors[-1]


def test_labels():
    Phi = np.random.default_rng(1).standard_normal((80, 30))
    tuned = ak.cross_validate(Phi, Phi @ TRUTH > 0, ak.Fusion(1e4), 3, loss=ak.LogisticLoss())
    assert np.corrcoef(tuned.result.x, TRUTH)[0, 1] > 0.9


def test_constraints_and_zero_weights_are_left_alone():
    weights = np.where(np.arange(30) < 2, np.inf, 1.0)
    tuned = ak.cross_validate(PHI, Y, ak.Box(-5, 5) + ak.L1(weights) + ak.Fusion(0.0))
    (scores,) = tuned.scores
    assert tuned.factors.tolist() == [1, scores.chosen, 1]
    assert tuned.penalty == ak.Box(-5, 5) + ak.L1(scores.chosen * weights) + ak.Fusion(0.0)


def test_one_standard_error():
    best = ak.cross_validate(PHI, Y, ak.L1(1.0)).scores[0]
    simple = ak.cross_validate(PHI, Y, ak.L1(1.0), one_standard_error=True).scores[0]
    limit = (best.mean + best.standard_error)[best.mean.argmin()]
    assert best.chosen < simple.chosen == simple.factors[simple.mean <= limit].max()


SITES = np.random.default_rng(1).choice(list("abcdef"), 40)


@pytest.mark.parametrize(
    ("folds", "splitter"), [(GroupKFold(3), GroupKFold(3)), (6, LeaveOneGroupOut())]
)
def test_groups_are_held_out_whole(folds, splitter):
    listed = list(splitter.split(PHI, Y, SITES))
    (found,) = ak.cross_validate(PHI, Y, ak.L1(1.0), folds, groups=SITES, tol=1e-9).scores
    (expected,) = ak.cross_validate(PHI, Y, ak.L1(1.0), listed, tol=1e-9).scores
    assert found.chosen == expected.chosen
    assert found.mean.min() == pytest.approx(expected.mean.min(), rel=1e-3)


def test_a_count_of_folds_evens_out_groups_of_unequal_size():
    sites = np.repeat(np.arange(5), [5, 20, 5, 5, 5])
    halves = [(sites != 1, sites == 1), (sites == 1, sites != 1)]
    (found,) = ak.cross_validate(PHI, Y, ak.Fusion(1.0), 2, groups=sites, tol=1e-9).scores
    (expected,) = ak.cross_validate(PHI, Y, ak.Fusion(1.0), halves, tol=1e-9).scores
    assert found.mean.min() == pytest.approx(expected.mean.min(), rel=1e-3)


def test_the_seed_decides(capsys):
    first, again, other = (
        ak.cross_validate(PHI, Y, ak.L1(1.0), seed=seed, progress=True).scores[0].mean.tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert "best score" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("Phi", "y", "reason"),
    [
        (PHI[:, :5], PHI[:, :5].sum(axis=1), "smallest"),
        (PHI, Y - 0.99 * PHI @ np.linalg.lstsq(PHI, Y)[0], "largest"),
        (None, Y, "no weight predicts"),
    ],
)
def test_warns_at_the_edge(Phi, y, reason):
    with pytest.warns(UserWarning, match=f"edge.*{reason}"):
        ak.cross_validate(Phi, y, ak.L1(1.0))


@pytest.mark.filterwarnings("ignore:The best weight")
def test_one_warning_for_all_unfinished_solves():
    with pytest.warns(ak.ConvergenceWarning) as caught:
        ak.cross_validate(PHI, Y, FUSED, max_iter=2)
    assert sum(warning.category is ak.ConvergenceWarning for warning in caught) == 1


def test_ctrl_c_ends_the_search():
    def press(iterate):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ak.cross_validate(PHI, Y, FUSED, callback=press)


@pytest.mark.parametrize(
    "bad",
    [
        {"folds": 1},
        {"folds": 41},
        {"folds": 2.5},
        {"folds": [([0, 1], [1, 2])]},
        {"folds": [([0, 1], [40])]},
        {"folds": [([0, 1], [])]},
        {"one_standard_error": True, "folds": [([0, 1], [2])]},
        {"seed": -1},
        {"groups": np.arange(30)},
        {"groups": np.arange(40) % 4},
        {"groups": np.append(np.arange(39), np.nan)},
        {"groups": [None, *"abcde" * 7, *"abcd"]},
        {"groups": np.arange(40), "folds": [([0, 1], [2])]},
        {"loss": ak.NoiseBall(1.0)},
        {"penalty": ak.NonNegative()},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        ak.cross_validate(PHI, Y, **{"penalty": FUSED} | bad)


def test_a_weak_signal_is_not_lost_where_all_terms_are_zero():
    rng = np.random.default_rng(0)
    Phi = rng.normal(size=(40, 6))
    y = Phi @ [0.35, 0.35, 0, 0, 0, 0] + rng.normal(size=40)
    tuned = ak.cross_validate(Phi, y, ak.L1(1.0) + ak.Fusion(1.0))
    assert tuned.result.x.any() and tuned.scores[1].mean.min() < 0.98 * np.mean(y**2) / 2
