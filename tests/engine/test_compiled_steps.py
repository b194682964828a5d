"""Compiled steps are the same steps, for every penalty and every exact x-update."""

from dataclasses import dataclass

import numba
import numpy as np
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import LGF, SGF, Hinge, sensed

import admmkit as ak
from admmkit.testing import check_penalty

pytestmark = pytest.mark.usefixtures("without_sweeps")

WIDE, TALL = sensed(30, 60), sensed(80, 60)
ORTHONORMAL = np.linalg.qr(WIDE[0].T)[0].T
RAMP = np.linspace(0.1, 1, 60)
PROBLEMS = {
    "Woodbury": WIDE,
    "normal equations": TALL,
    "closed form": (3 * ORTHONORMAL, WIDE[1]),
    "column-major": (np.asfortranarray(WIDE[0]), WIDE[1]),
    "diagonal": (scipy.sparse.diags_array(RAMP), TALL[1][:60]),
    "eigenvectors, wide": (WIDE[0], np.c_[WIDE[1], WIDE[1][::-1]]),
    "eigenvectors, tall": (TALL[0], np.c_[TALL[1], TALL[1][::-1]]),
}
PENALTIES = {
    "sgf": SGF,
    "lgf": LGF,
    "weights": ak.L1(RAMP) + ak.SquaredL2(RAMP[::-1]) + ak.Fusion(RAMP, anchor=True),
    "labels": ak.GroupL2(0.3, np.arange(60) % 7) + 2 * ak.SquaredL2(0.1),
    "ungrouped entries": ak.GroupL2([0.3, 0.5], [[4, 1, 9], [20, 30]]) + ak.L1(0.1),
    "bounds": ak.Box(-RAMP, 2.0) + ak.Fusion(0.3),
}


def assert_same_steps(Phi, y, penalty, monkeypatch, loss=None):
    """Five steps come before the second check, so neither run has changed ρ."""
    with pytest.warns(ak.ConvergenceWarning):
        compiled = ak.solve(Phi, y, penalty, loss=loss, max_iter=5, tol=1e-12)
        monkeypatch.setattr("admmkit.engine.methods.compiled._LONGEST_STATE", 0)
        plain = ak.solve(Phi, y, penalty, loss=loss, max_iter=5, tol=1e-12)
    assert "compiled" in compiled.plan and "compiled" not in plain.plan
    np.testing.assert_allclose(compiled.x, plain.x, rtol=0, atol=1e-8)
    np.testing.assert_allclose(compiled.gap, plain.gap, rtol=1e-6)
    setting_up = int(loss is not None and Phi is TALL[0])  # The update then projects a target.
    assert compiled.products == (plain.products.forward, plain.products.adjoint + setting_up)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_they_match_the_plain_steps(problem, penalty, monkeypatch):
    assert_same_steps(*PROBLEMS[problem], PENALTIES[penalty], monkeypatch)


@pytest.mark.parametrize("penalty", ["labels", "ungrouped entries"])
def test_they_match_on_complex_numbers(penalty, monkeypatch):
    Phi, y = WIDE[0] + 1j * WIDE[0][::-1], WIDE[1] * (1 - 2j)
    assert_same_steps(Phi, y, PENALTIES[penalty] + ak.SquaredL2(RAMP), monkeypatch)


LOSSES = {
    "logistic": lambda weights: ak.LogisticLoss(weights=weights),
    "huber": lambda weights: ak.HuberLoss(0.3, weights=weights),
    "absolute": lambda weights: ak.AbsoluteLoss(weights=weights),
    "quantile": lambda weights: ak.QuantileLoss(0.8, weights=weights),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("problem", ["Woodbury", "normal equations", "closed form"])
def test_they_match_under_other_losses(problem, loss, monkeypatch):
    Phi, y = PROBLEMS[problem]
    y, weights = np.sign(y) if loss == "logistic" else y, np.linspace(1, 3, y.size)
    assert_same_steps(Phi, y, 0.3 * SGF, monkeypatch, LOSSES[loss](weights))


def test_a_subclass_of_a_loss_keeps_its_own_prox():
    class Twice(ak.AbsoluteLoss):
        def value(self, prediction, y):
            return 2 * super().value(prediction, y)

        def prox(self, v, y, step):
            return super().prox(v, y, 2 * step)

        def dual_norm(self, u, y):
            return super().dual_norm(u / 2, y)

    doubled = ak.solve(*TALL, SGF, loss=ak.AbsoluteLoss(weights=2.0)).objective
    assert ak.solve(*TALL, SGF, loss=Twice()).objective == pytest.approx(doubled, rel=2e-6)


def test_a_callback_sees_every_step_and_changes_none():
    seen = []
    watched = ak.solve(*WIDE, SGF, callback=lambda iterate: seen.append(iterate.iteration))
    assert seen == list(range(1, watched.iterations + 1))
    np.testing.assert_array_equal(watched.x, ak.solve(*WIDE, SGF).x)


@numba.njit
def hinge(v, step, reals, integers, out):
    if reals[0] < 0:
        raise ValueError("a negative hinge")
    for j in range(v.size):
        out[j] = v[j] - min(max(v[j], 0.0), step * reals[0])


@dataclass(frozen=True)
class CompiledHinge(Hinge):
    def prox_kernel(self):
        return hinge, [self.weight], []


def test_a_plugin_gets_them_by_declaring_a_kernel():
    check_penalty(CompiledHinge(0.7), 20)
    assert "compiled" in assert_optimal(*WIDE, 2 * CompiledHinge(0.2) + ak.Fusion(0.4)).plan
    assert "compiled" not in assert_optimal(*WIDE, 2 * Hinge(0.2) + ak.Fusion(0.4)).plan


def test_what_a_kernel_raises_reaches_the_caller():
    with pytest.raises(ValueError, match="a negative hinge"):
        ak.solve(*WIDE, CompiledHinge(-1.0))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda v, step, reals, integers, out: v / 2, "must write to out"),
        (lambda v, step, out: None, "cannot be compiled"),
    ],
)
def test_a_kernel_of_the_wrong_form_is_refused(function, message):
    class Wrong(Hinge):
        def prox_kernel(self):
            return numba.njit(function), [], []

    with pytest.raises(TypeError, match=message):
        ak.solve(*WIDE, Wrong(1.0))


@pytest.mark.parametrize("problem", ["Woodbury", "normal equations", "closed form"])
def test_ctrl_c_while_the_loop_compiles(problem, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    optimum = ak.solve(*PROBLEMS[problem], SGF).objective
    monkeypatch.setattr("admmkit.engine.methods.compiled.take_steps", interrupt)
    with pytest.warns(ak.ConvergenceWarning):
        result = ak.solve(*PROBLEMS[problem], SGF)
    assert result.interrupted and not result.x.any()
    assert result.gap >= result.objective - optimum
