"""Offers from plugins, linearised steps, and the gap, on operators too large to factorise."""

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse
from reference import reference
from scipy.sparse.linalg import LinearOperator

import admmkit as ak
from admmkit import registry
from admmkit.engine.monitor import Monitor

RNG = np.random.default_rng(0)
DIMS = (104, 104)
IMAGE = np.kron(RNG.random((4, 4)), np.ones((26, 26))) + 0.1 * RNG.normal(size=DIMS)
VARIATION = ak.GroupL2(0.1, 2) @ ak.Gradient(DIMS)
SINES = 4 * np.sin(np.pi * np.arange(104) / 208) ** 2


def by_dct(rhs, rho):
    """The inverse of I + ρK, with K as the manual gives it."""
    spectrum = scipy.fft.dctn(rhs.reshape(DIMS)) / (1 + rho * (SINES[:, None] + SINES) / 4)
    return scipy.fft.idctn(spectrum).ravel()


@pytest.fixture
def offer(monkeypatch):
    """Makes a function the only solver on offer."""

    def install(function):
        class Solver(ak.LinearSolver):
            description = "on trial"
            solve = staticmethod(function)
            offer = classmethod(lambda cls, system: cls(system))

        class Offering:
            @ak.hookimpl
            def admmkit_linear_solvers(self):
                return {"trial": Solver}

        ak.register_plugin(Offering)
        alone = [plugin for plugin in registry.plugins() if plugin.name == "Offering"]
        monkeypatch.setattr(registry, "plugins", lambda: alone)
        return Solver

    yield install
    monkeypatch.undo()
    ak.unregister_plugin("Offering")


@pytest.fixture(scope="module")
def denoised():
    return ak.solve(None, IMAGE, VARIATION, linear_solver="cg", tol=1e-4)


def wrong_later():
    calls = iter(range(10**6))
    return lambda rhs, rho: by_dct(rhs, rho) * (1.0 if next(calls) < 3 else 1.01)


@pytest.mark.parametrize(
    ("function", "plan"),
    [
        (by_dct, "x-update: trial, on trial"),
        (lambda rhs, rho: by_dct(rhs, 2 * rho), "CG preconditioned by trial"),
        (wrong_later(), "CG preconditioned by trial"),
        (lambda rhs, rho: -rhs, "trial gave an impossible answer"),
        (lambda rhs, rho: rhs[1:], "trial gave an impossible answer"),
        (lambda rhs, rho: rhs * np.nan, "trial gave an impossible answer"),
        (lambda rhs, rho: 1e-20 * rhs, "trial was far out of scale"),
        (lambda rhs, rho: rhs * np.logspace(-8, 0, rhs.size), "trial was slower"),
        (lambda rhs, rho: rhs.fill(0), "trial raised ValueError"),
    ],
)
def test_no_offer_changes_the_answer(offer, denoised, function, plan):
    offer(function)
    result = ak.solve(None, IMAGE, VARIATION, tol=1e-4)
    assert plan in result.plan
    assert result.objective == pytest.approx(denoised.objective, rel=1e-4)


def test_an_offer_that_fails_is_named(offer):
    offer(by_dct).offer = lambda system: 1 / 0
    with pytest.warns(ak.PluginWarning, match="failed to offer the linear solver 'trial'"):
        assert ak.solve(None, IMAGE, VARIATION, tol=1e-2).converged


def test_a_preconditioner_for_the_documented_system_is_exact():
    calls = []

    def counted(residual, rho):
        calls.append(rho)
        return by_dct(residual, rho)

    result = ak.solve(None, IMAGE, VARIATION, preconditioner=counted, tol=1e-3)
    assert len(calls) <= result.iterations


def test_an_image_starts_a_flat_x(denoised):
    Phi = pylops.Restriction(IMAGE.size, np.arange(IMAGE.size))
    result = ak.solve(Phi, IMAGE.ravel(), VARIATION, warm_start=denoised.x, tol=1e-4)
    assert result.objective == pytest.approx(denoised.objective, rel=1e-4)
    with pytest.raises(ValueError, match="warm_start has shape"):
        ak.solve(Phi, IMAGE.ravel(), VARIATION, warm_start=IMAGE[1:])


def spectral(gains):
    """An operator with these singular values, and no structure that a probe could use."""
    n = gains.size
    signs = np.random.default_rng(1).choice([-1.0, 1.0], n)
    return LinearOperator(
        (n, n),
        lambda x: gains * scipy.fft.dct(signs * x, norm="ortho"),
        lambda y: signs * scipy.fft.idct(gains * y, norm="ortho"),
        dtype=float,
    )


N = 4096
SPIKES = RNG.normal(size=N) * (RNG.random(N) < 0.05)
BASIS = pylops.signalprocessing.DCT(N)


@pytest.mark.parametrize("penalty", [ak.L1(0.05), ak.L1(0.05) @ BASIS], ids=["on x", "orthogonal"])
@pytest.mark.parametrize("spike", [1.0, 3.0, 1e3])  # A large singular value that y does not show.
def test_linearised_steps_reach_the_answer_of_cg(penalty, spike):
    gains = np.r_[spike, np.linspace(0.4, 1, N - 1)]
    Phi = spectral(gains)
    y = Phi @ SPIKES * (gains < 2)
    result, by_cg = (ak.solve(Phi, y, penalty, linear_solver=name) for name in ("auto", "cg"))
    assert "linearised" in result.plan
    assert result.objective == pytest.approx(by_cg.objective, rel=1e-6)
    assert spike > 1 or sum(result.products) < sum(by_cg.products)


def test_the_gap_takes_no_products_once_time_is_up(monkeypatch):
    Phi = pylops.Diagonal(RNG.uniform(0.1, 1, IMAGE.size))

    def products():
        with pytest.warns(ak.ConvergenceWarning):
            return sum(ak.solve(Phi, IMAGE.ravel(), VARIATION, max_iter=3).products)

    with_gap = products()
    monkeypatch.setattr(Monitor, "is_overdue", lambda self: True)
    assert products() < with_gap - 10


@pytest.mark.parametrize(
    "penalty",
    [
        ak.Box(0, 1) + ak.SquaredL2(1e-3),
        ak.GroupL2(1e-3, 8),
        ak.L1(0.01) @ ak.Gradient((36, 36)),
    ],
    ids=["box and ridge", "groups", "variation"],
)
def test_columns_that_fade_away_do_not_spoil_equilibration(penalty):
    rng, bell = np.random.default_rng(0), np.exp(-(np.arange(-2.0, 3) ** 2) / 2)
    blur = pylops.signalprocessing.Convolve2D((36, 36), np.outer(bell, bell) / 6, offset=(2, 2))
    taper = np.exp(-(np.hypot(*np.mgrid[-18:18, -18:18]) ** 2) / 16)
    Phi = blur @ pylops.Diagonal(taper.ravel())
    y = Phi.matvec(np.kron(rng.random((6, 6)), np.ones((6, 6))).ravel()) + rng.normal(0, 0.01, 1296)
    result = ak.solve(Phi, y, penalty, linear_solver="cg", tol=1e-5, max_iter=1000)
    assert result.converged
    assert sum(result.products) < 15_000
    line = scipy.sparse.diags_array(list(bell), offsets=range(-2, 3), shape=(36, 36))
    stored = scipy.sparse.kron(line, line, format="csr") * (taper.ravel() / 6)
    assert result.objective == pytest.approx(reference(stored, y, penalty)[0], rel=2e-5)
