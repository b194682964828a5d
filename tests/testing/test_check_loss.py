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
        ("logistic", {"offset": OFFSET}, np.minimum(COUNTS / 4, 1)),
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


class Spread(ak.Loss):
    """Squares about the mean residual, which couples the rows."""

    def value(self, prediction, y):
        return y.size * np.var(prediction - y) / 2

    def gradient(self, prediction, y):
        return prediction - y - np.mean(prediction - y)


def test_a_loss_that_does_not_add_up_must_say_so():
    with pytest.raises(AssertionError, match="set is_additive = False"):
        check_loss(Spread(), COUNTS)
    check_loss(type("Declared", (Spread,), {"is_additive": False, "ignores_shift": True})(), COUNTS)


def test_a_wrong_gradient_is_named_though_the_prox_follows_it():
    wrong = type("Wrong", (Spread,), {"gradient": lambda self, p, y: p - y})
    with pytest.raises(AssertionError, match="gradient disagrees with value"):
        check_loss(wrong(), COUNTS)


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
        ("curvature", lambda self, p, y: 10 * np.exp(p), "curvature is about 10 times"),
        ("curvature", lambda self, p, y: np.exp(p) - y, "nowhere negative"),
        ("mean", lambda self, p: p**2, "must be an inverse link"),
        ("mean", lambda self, p: np.exp(p, out=p), "mean raised.*read-only"),
        ("ignores_shift", True, "ignores_shift is set"),
        ("is_in_units_of_y", True, "is_in_units_of_y is set"),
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
