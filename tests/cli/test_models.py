"""Several columns, classes, counts and standardised columns, against scikit-learn."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn import linear_model

import admmkit as ak

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 3)) * [1, 10, 0.1] + 1
SCORES = X / [1, 10, 0.1] @ rng.standard_normal((3, 3)) + rng.standard_normal((40, 3))
WORDS = np.array(["elm", "ash", "oak"])[(SCORES - SCORES.mean(axis=0)).argmax(axis=1)]
COUNTS = rng.poisson(np.exp(X[:, 0] / 2))
FIT = "--phi t.csv:a..c --intercept --tol 1e-12"


@pytest.fixture(autouse=True)
def table(command):
    columns = dict(zip("abcuvw", np.c_[X, SCORES].T, strict=True))
    gappy = np.where(np.arange(40) == 5, np.nan, 1 + np.unique(WORDS, return_inverse=True)[1])
    pd.DataFrame(columns | {"tree": WORDS, "n": COUNTS, "kind": gappy}).to_csv("t.csv", index=False)


def assert_same(summary, model):
    assert np.array(summary["x"]) == approx(model.coef_.T, abs=1e-3)
    assert np.array(summary["intercept"]) == approx(model.intercept_, abs=1e-3)


def test_standardize_answers_in_the_units_of_phi(command):
    theirs = linear_model.Lasso(0.1, tol=1e-12).fit(X / X.std(axis=0), SCORES)
    theirs.coef_ /= X.std(axis=0)
    assert_same(command(f"{FIT} --y t.csv:u..w --penalty l1(4) --standardize"), theirs)
    assert "needs --phi" in command("--y t.csv:u L0 --standardize", status=2)


def test_joint_columns(command):
    summary = command(f"{FIT} --y t.csv:u..w --penalty 'group-l2(4, 3)' --joint")
    assert_same(summary, linear_model.MultiTaskLasso(0.1, tol=1e-12).fit(X, SCORES))


def test_the_joint_formulation_takes_its_dims_from_the_data(command):
    weights = {"lambda_e": 1, "lambda_g": 2, "lambda_f": 3, "groups": 2}
    model = " ".join(f"--set {key}={value}" for key, value in weights.items())
    summary = command(f"{FIT} --y t.csv:u,v --formulation joint-sgf-lasso {model} --joint")
    penalty = ak.formulation("joint-sgf-lasso", **weights, dims=(3, 2))
    expected = ak.solve(X, SCORES[:, :2], penalty, intercept=True, joint=True)
    assert summary["objective"] == approx(expected.objective)


def test_words_are_the_classes_of_the_multinomial_loss(command):
    model = "--loss multinomial --penalty squared-l2(1)"
    summary = command(f"{FIT} --y t.csv:tree {model}")
    assert_same(summary, linear_model.LogisticRegression(tol=1e-10, max_iter=999).fit(X, WORDS))
    command(f"{FIT} --y t.csv:tree {model} --names --out x.csv --plot x.png")
    written = pd.read_csv("x.csv", index_col="name")
    assert list(written) == summary["classes"] == ["ash", "elm", "oak"]
    assert written.loc["(intercept)"].tolist() == approx(summary["intercept"])
    assert Path("x.png").exists()


def test_a_missing_label_is_no_class(command):
    model = "--loss multinomial --penalty squared-l2(1) --skip-missing"
    theirs = linear_model.LogisticRegression(tol=1e-10, max_iter=999)
    theirs.fit(np.delete(X, 5, axis=0), np.delete(WORDS, 5))
    assert_same(command(f"{FIT} --y t.csv:kind {model}"), theirs)


def test_counts_and_quantiles(command):
    summary = command(
        f"{FIT} --y t.csv:n --loss poisson --loss-set link=log --penalty squared-l2(4)"
    )
    assert_same(
        summary, linear_model.PoissonRegressor(alpha=0.1, tol=1e-10, max_iter=999).fit(X, COUNTS)
    )
    model = "--loss quantile --loss-set quantile=0.8 --penalty l1(0.4) --tol 1e-9"
    theirs = linear_model.QuantileRegressor(quantile=0.8, alpha=0.01).fit(X, SCORES[:, 0])
    assert_same(command(f"{FIT} --y t.csv:u {model}"), theirs)


def test_reweighting_leaves_large_coefficients_unshrunk(command):
    summary = command(f"{FIT} --y t.csv:u --penalty l1(1e-2) --reweight mcp --standardize")
    assert summary["gap"] is None and "not convex" in summary["accuracy"]
    largest = np.argmax(np.abs(summary["x"]) * X.std(axis=0))
    residual = SCORES[:, 0] - X @ summary["x"] - summary["intercept"]
    assert X[:, largest] @ residual == approx(0, abs=1e-4)
    tuned = command("--phi t.csv:a..c --y t.csv:u --intercept --penalty l1 --reweight log --tune")
    assert "log reweighting" in tuned["plan"]
    assert "add --joint" in command(f"{FIT} --y t.csv:u,v --penalty l1(1) --reweight log", status=2)


def test_a_criterion_chooses_the_weights(command):
    given = "--y y.csv --penalty l1 --criterion"
    found = command(f"{given} discrepancy --noise 2", y="3 / -4 / 5")
    assert found["x"] == pytest.approx([1, -2, 3], abs=0.01)
    assert found["criterion"] == "discrepancy" and found["held_out_loss"] is None
    assert "--criterion sure needs --noise" in command(f"{given} sure --tune", 2)
    assert "--noise must be" in command(f"{given} sure --noise -1", 2)
    assert "reweighted" in command(f"{given} aic --reweight log", 2)
    assert "Add --criterion" in command("--y y.csv --penalty l1 --tune --noise 2", 2)
