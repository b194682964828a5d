"""A path that is followed in windows has the answers that Clarabel finds scale by scale."""

import numpy as np
import pytest
from reference import reference
from samples import sensed

import admmkit as ak
from admmkit.problem import solving

PHI, Y = sensed(50, 80)
LABELS, WEIGHTS = np.median(Y) - 0.1 < Y, np.linspace(0.5, 2, 50)
LOGISTIC = ak.LogisticLoss(weights=WEIGHTS)


@pytest.fixture
def followed(monkeypatch):
    """How many scales each call of `follow` has proven."""
    counts, follow = [], solving.follow

    def counting(*arguments):
        counts.append(len(found := follow(*arguments)))
        return found

    monkeypatch.setattr(solving, "follow", counting)
    return counts


@pytest.mark.parametrize(
    "penalty",
    [
        ak.L1(1.0),
        ak.L1(np.linspace(0, 2, 80)),
        ak.L1(1.0) + ak.SquaredL2(0.5),
        ak.L1(1.0) + ak.Box(-0.5, 1),
    ],
    ids=["lasso", "free-entry", "elastic-net", "bounds"],
)
def test_a_logistic_path(penalty, followed):
    path = ak.solve_path(PHI, LABELS, penalty, loss=LOGISTIC, count=30, smallest=0.05)
    assert path.converged.all() and sum(followed) >= 24
    for k in 5, 17, 29:
        optimum = reference(PHI, LABELS, path.scales[k] * penalty, LOGISTIC)[0]
        assert np.isclose(path.objectives[k], optimum, rtol=1e-6, atol=0)
        loss = WEIGHTS @ np.logaddexp(0, -np.where(LABELS, 1, -1) * (PHI @ path.coefs[k]))
        assert np.isclose(path.objectives[k], loss + path.scales[k] * penalty(path.coefs[k]))


def test_a_time_limit_with_room_to_spare_changes_nothing(followed):
    options = {"loss": LOGISTIC, "count": 30, "smallest": 0.05}
    limited = ak.solve_path(PHI, LABELS, ak.L1(1.0), time_limit=600, **options)
    assert sum(followed) >= 24
    assert np.array_equal(limited.coefs, ak.solve_path(PHI, LABELS, ak.L1(1.0), **options).coefs)


def test_an_intercept(followed):
    path = ak.solve_path(PHI, LABELS, ak.L1(1.0), loss=LOGISTIC, intercept=True, smallest=0.05)
    weights = path.scales[-1] * np.append(np.ones(80), 0)
    optimum, x = reference(np.column_stack([PHI, np.ones(50)]), LABELS, ak.L1(weights), LOGISTIC)
    assert sum(followed) >= 40 and np.isclose(path.objectives[-1], optimum, rtol=1e-6, atol=0)
    assert np.isclose(path.intercepts[-1], x[-1], atol=1e-3)


def test_what_it_cannot_prove_is_left_to_admm():
    twins = np.hstack([PHI, PHI])  # The Hessian is singular on every set in use.
    path = ak.solve_path(twins, LABELS, ak.L1(1.0), loss=LOGISTIC, count=6, smallest=0.2)
    optimum = reference(PHI, LABELS, ak.L1(path.scales[-1]), LOGISTIC)[0]
    assert path.converged.all() and np.isclose(path.objectives[-1], optimum, rtol=1e-6, atol=0)


def test_a_subclass_does_not_inherit_a_wrong_gradient():
    class Doubled(ak.LogisticLoss):
        def value(self, prediction, y):
            return 2 * super().value(prediction, y)

        def prox(self, v, y, step):
            return super().prox(v, y, 2 * step)

    plain, doubled = (
        ak.lambda_max(PHI, LABELS, ak.L1(1.0), loss=f()) for f in (ak.LogisticLoss, Doubled)
    )
    assert np.isclose(doubled, 2 * plain)


@pytest.mark.parametrize(
    "penalty",
    [ak.GroupL2(1.0, 5), ak.L1(0.3) + ak.GroupL2(1.0, 5), ak.L1(1.0) + ak.Fusion(0.5)],
    ids=["group", "sparse-group", "fused"],
)
def test_windows_of_a_working_set(penalty, followed):
    Phi, y = sensed(40, 1200)
    path = ak.solve_path(Phi, y, penalty, count=24, smallest=0.1)
    assert path.converged.all() and sum(followed) >= 16
    for k in 9, 23:
        scaled, x = path.scales[k] * penalty, path.coefs[k]
        assert np.isclose(path.objectives[k], 0.5 * np.sum((Phi @ x - y) ** 2) + scaled(x))
        assert np.isclose(path.objectives[k], reference(Phi, y, scaled)[0], rtol=1e-6, atol=0)
