"""What has names is paired by them, or refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import admmkit as ak
from admmkit.estimators import PenalizedRegressor, PenalizedRegressorCV

rng = np.random.default_rng(0)
ROWS, NAMES = [f"r{k}" for k in range(20)], ["age", "dose", "mass"]
FRAME = pd.DataFrame(rng.normal(size=(20, 3)), ROWS, NAMES)
Y = FRAME @ [2, -1, 1] + rng.normal(size=20)
BY_NAME = {"mass": 9.0, "age": 0.0, "dose": 2.0}
CONTRAST = pd.DataFrame([[1.0, -2, 0]], columns=["mass", "age", "dose"])


@pytest.mark.parametrize(
    ("by_name", "by_position"),
    [
        (ak.L1(BY_NAME), ak.L1([0, 2, 9])),
        (2 * ak.SquaredL2(pd.Series(BY_NAME)), ak.SquaredL2([0, 4, 18])),
        (ak.Fusion({"mass": 9.0, "dose": 1.0}), ak.Fusion([1, 9])),
        (
            ak.GroupL2({"b": 9, "a": 1}, {"a": ["mass"], "b": ["age", "dose"]}),
            ak.GroupL2([9, 1], 2),
        ),
        (ak.L1([9, 2]).on(["mass", "dose"]), ak.L1([0, 2, 9])),
        (ak.L1(9.0) @ CONTRAST, ak.L1(9.0) @ np.array([[-2.0, 0, 1]])),
    ],
)
def test_a_penalty_follows_the_columns(by_name, by_position):
    right = ak.solve(FRAME.to_numpy(), Y.to_numpy(), by_position, tol=1e-12).x
    stored = pickle.loads(pickle.dumps(by_name))
    assert_allclose(ak.solve(FRAME, Y[::-1], stored, tol=1e-12).x, right, atol=1e-5)
    model = PenalizedRegressor(by_name, 1 / 20, fit_intercept=False).fit(FRAME, Y[::-1])
    assert_allclose(model.coef_, right, atol=1e-5)


def test_group_weights_follow_their_labels():
    labels = ["region", "region", "region", "age"]
    weights = pd.Series(labels).value_counts()
    x = ak.solve(None, [4, 0, 3, 2], ak.GroupL2(weights, labels)).x
    assert_allclose(x, [1.6, 0, 1.2, 1])


def test_a_tuned_penalty_keeps_its_names():
    tuned = PenalizedRegressorCV(ak.L1(BY_NAME), cv=3).fit(FRAME, Y)
    again = PenalizedRegressor(tuned.penalty_).fit(FRAME[NAMES[::-1]], Y)
    assert_allclose(again.coef_[::-1], tuned.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("Phi", "y", "penalty", "message"),
    [
        (FRAME, Y, ak.L1({"age": 1, "dose": 1, "weight": 1}), "no entry for 'mass'"),
        (FRAME, Y, ak.L1(pd.Series(1.0, ["age", "age", "dose", "mass"])), "repeats a name"),
        (FRAME.to_numpy(), Y, ak.L1(BY_NAME), "the columns have no names"),
        (FRAME, Y, ak.GroupL2(1.0, [["age", "height"]]), "no column is named 'height'"),
        (FRAME[:15], Y.iloc[::-1][:15], None, "some of them in other places"),
        (FRAME.drop("r3"), Y.drop("r8"), None, "some of them in other places"),
    ],
)
def test_names_that_do_not_pair_are_refused(Phi, y, penalty, message):
    with pytest.raises(ValueError, match=message):
        ak.solve(Phi, y, penalty)


@pytest.mark.parametrize("is_in_loss", [False, True])
def test_an_offset_is_asked_for_again(is_in_loss):
    offset = pd.Series(rng.uniform(3, 6, 20), ROWS)
    counts = rng.poisson(np.exp(offset + FRAME.age / 2))
    model = PenalizedRegressor(
        alpha=0.1, loss=ak.PoissonLoss(offset=offset if is_in_loss else None)
    )
    model.fit(FRAME, counts, offset=None if is_in_loss else offset[::-1])
    assert_allclose(model.predict(FRAME, offset[::-1]).sum(), counts.sum())
    assert model.score(FRAME, counts, offset=offset) > 0.9
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(FRAME)


def test_an_index_that_only_counts_is_paired_by_position():
    frame, y = FRAME.reset_index(drop=True), Y.reset_index(drop=True)[::-1]
    x = ak.solve(frame, y, None).x
    assert_allclose(x, np.linalg.lstsq(frame, y.to_numpy())[0], atol=1e-5)


def test_a_lagged_series_is_paired_by_position():
    lagged = ak.solve(FRAME[:-2], Y[2:], ak.L1(1.0))
    assert_allclose(lagged.x, ak.solve(FRAME[:-2], Y.to_numpy()[2:], ak.L1(1.0)).x)


def test_tables_of_weights_and_offsets_follow_the_columns_of_y():
    both = pd.DataFrame({"yield": Y, "cost": FRAME.age})
    held = pd.DataFrame(rng.uniform(1, 9, (20, 2)), ROWS, both.columns)
    fits = [
        ak.solve(FRAME, both, ak.L1(9.0), loss=ak.SquaredLoss(weights)).x
        for weights in (held.iloc[::-1, ::-1], held.to_numpy())
    ]
    assert_allclose(*fits)
    model = PenalizedRegressor(alpha=0.1).fit(FRAME, both, offset=held.iloc[:, ::-1])
    expected = PenalizedRegressor(alpha=0.1).fit(FRAME, both - held).predict(FRAME) + held
    assert_allclose(model.predict(FRAME, offset=held.iloc[:, ::-1]), expected)
