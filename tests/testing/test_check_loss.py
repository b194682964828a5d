"""check_loss passes the built-in losses, and rejects a wrong one for each of its checks."""

from dataclasses import dataclass

import numpy as np
import pytest

import admmkit as ak
from admmkit.testing import check_loss

COUNTS = np.array([0, 3, 1, 12, 0, 5, 250, 1, 0.5, 2])
WEIGHTS, OFFSET = np.resize([0.5, 0.0, 2.0], 10), np.linspace(-1, 2, 10)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("name", "parameters", "y"),
    [
        ("squared", {}, COUNTS + 1j),
        ("huber", {"delta": 0.5}, COUNTS + 1j),
        ("absolute", {}, COUNTS),
        ("logistic", {}, COUNTS > 1),
        ("quantile", {"quantile": 0.1}, COUNTS),
        ("poisson", {}, COUNTS),
        ("poisson", {"offset": OFFSET}, COUNTS),
        ("poisson", {"link": "identity"}, COUNTS),
        ("poisson", {"link": "identity", "offset": OFFSET}, COUNTS),
    ],
)
def test_built_in_losses_pass(name, parameters, y, weights):
    check_loss(ak.loss(name, weights=weights, **parameters), y)


def test_a_constraint_passes():
    check_loss(ak.NoiseBall(1.0), COUNTS)


@dataclass(frozen=True, eq=False, repr=False)
class ForgetsRows(ak.Loss):
    shift: np.ndarray

    def value(self, prediction, y):
        return np.sum((prediction + self.shift - y) ** 2) / 2

    def prox(self, v, y, step):
        return (v + step * (y - self.shift)) / (1 + step)


def test_a_loss_with_rows_of_its_own_needs_select():
    with pytest.raises(AssertionError, match="write select"):
        check_loss(ForgetsRows(OFFSET), COUNTS)


RIGHT = ak.PoissonLoss()


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("prox", lambda self, v, y, step: RIGHT.prox(v, y, 2 * step), "does not minimise"),
        ("value", lambda self, p, y: RIGHT.value(p, np.abs(y, out=y)), "value raised.*read-only"),
        ("conjugate", lambda self, u, y: RIGHT.conjugate(u, y) - 1, "conjugate is"),
        ("dual_norm", lambda self, u, y: RIGHT.dual_norm(u, y) / 2, "dual_norm is too small"),
        ("jacobian", lambda self, v, y, step: RIGHT.jacobian(v, y, 1.0), "jacobian misses"),
        ("gradient", lambda self, p, y: y - np.exp(p), "gradient disagrees"),
    ],
)
def test_a_wrong_method_is_named(method, wrong, message):
    with pytest.raises(AssertionError, match=message):
        check_loss(type("Wrong", (ak.PoissonLoss,), {method: wrong})(), COUNTS + 1)


def test_bad_arguments():
    with pytest.raises(TypeError, match="loss must be an instance"):
        check_loss(ak.PoissonLoss, COUNTS)
    with pytest.raises(ValueError, match="y must be a flat array"):
        check_loss(RIGHT, 10)
