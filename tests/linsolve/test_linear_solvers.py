"""Each strategy for the x-update is chosen where it should be, and gives the same answer."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import LGF, SGF, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 144
TREND = ak.L1(0.5) @ pylops.SecondDerivative(N)
GRID = ak.L1(0.2) @ pylops.Gradient((3, 48), kind="forward")
STAR = ak.L1(0.2) @ np.c_[-np.ones(N - 1), np.eye(N - 1)]
WIDE, TALL = sensed(40, N)[0], sensed(200, N)[0]
BLUR = scipy.sparse.diags_array([0.3, 1.0, 0.3], offsets=[-1, 0, 1], shape=(N, N))
ORTHONORMAL = aslinearoperator(3 * np.linalg.qr(WIDE.T)[0].T)


@pytest.mark.parametrize(
    ("Phi", "penalty", "expected"),
    [
        (None, SGF, "diagonal"),
        (None, TREND, "banded"),
        (BLUR, SGF, "banded"),
        (None, GRID, "banded"),
        (None, STAR, "sparse"),
        (TALL, SGF, f"dense ({N}×{N})"),
        (WIDE, LGF, "Woodbury (40×40)"),
        (WIDE, TREND + ak.L1(0.1), "Woodbury (40×40)"),
        (WIDE, TREND, f"dense ({N}×{N})"),
        (ORTHONORMAL, SGF, "closed form"),
        (ORTHONORMAL, LGF, "closed form"),
        (aslinearoperator(WIDE), SGF, "CG with a diagonal"),
        (aslinearoperator(WIDE), TREND, "CG with a banded"),
    ],
)
def test_the_choice_and_its_answer(Phi, penalty, expected, rng):
    y = np.repeat(rng.standard_normal(50), 4)[: N if Phi is None else Phi.shape[0]]
    assert expected in assert_optimal(Phi, y, penalty).plan
    assert "direct" in assert_optimal(Phi, y, penalty, linear_solver="direct").plan


def test_a_large_random_sparse_phi_is_solved_by_cg(rng):
    Phi = scipy.sparse.random_array((1500, 3000), density=0.002, rng=rng, format="csr")
    y = Phi @ np.repeat(rng.standard_normal(100), 30) + 0.1 * rng.standard_normal(1500)
    assert "CG" in assert_optimal(Phi, y, ak.Fusion(0.1)).plan


class Dense(ak.LinearSolver):
    description = "by NumPy"

    def __init__(self, system):
        units = np.eye(system.n)
        self.G = np.array([system.data_gram(unit) for unit in units])
        self.K = np.array([system.penalty_gram(unit) for unit in units])

    def solve(self, rhs, rho):
        return np.linalg.solve(self.G + rho * self.K, rhs)


class Wrong(Dense):
    def solve(self, rhs, rho):
        return super().solve(rhs, 2 * rho)


class Relaxation(ak.LinearSolver):
    """An inexact update: a few Gauss-Seidel sweeps from the last x."""

    is_iterative = True

    def __init__(self, system):
        super().__init__(system)
        self.exact, self.x = Dense(system), np.zeros(system.n)
        self.solve = self.exact.solve

    def start_from(self, x):
        self.x = np.zeros(self.system.n) if x is None else x

    def x_update(self, target, pull, rho, accuracy):
        matrix, rhs = self.exact.G + rho * self.exact.K, self.system.right_side(target, pull, rho)
        for _ in range(10):
            self.x = self.x + np.linalg.solve(np.tril(matrix), rhs - matrix @ self.x)
        return self.x


@pytest.fixture
def plugin():
    class Plugin:
        @ak.hookimpl
        def admmkit_linear_solvers(self):
            return {"by-hand": Dense, "wrong": Wrong, "relaxation": Relaxation}

    name = ak.register_plugin(Plugin())
    yield
    ak.unregister_plugin(name)


@pytest.mark.parametrize("loss", [None, ak.HuberLoss(0.2)])
def test_a_plugins_solver_is_used(plugin, loss):
    assert (
        "by-hand, by NumPy"
        in assert_optimal(*sensed(), LGF, loss=loss, linear_solver="by-hand").plan
    )


def test_a_plugins_solver_may_be_inexact(plugin):
    assert assert_optimal(*sensed(), LGF, linear_solver="relaxation").certified


def test_a_plugins_wrong_solver_is_caught(plugin):
    with pytest.raises(ValueError, match="'wrong' does not solve"):
        ak.solve(*sensed(), SGF, linear_solver="wrong")
