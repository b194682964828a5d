"""Total generalised variation, against its definition in CVXPY."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from admmkit_imaging import GeneralizedVariation, TotalVariation

import admmkit as ak

DIMS, FIRST, SECOND = (5, 4), 0.3, 0.2
TGV = GeneralizedVariation(FIRST, SECOND, DIMS)


def definition(image):
    down, right = (np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)]) for n in DIMS)
    D, E = np.kron(down, np.eye(DIMS[1])), np.kron(np.eye(DIMS[0]), right)
    v, w = (cp.Variable(image.size, complex=image.is_complex()) for _ in "vw")
    mixed = (E.T @ v + D.T @ w) / 2
    rest, strain = [D @ image - v, E @ image - w], [D.T @ v, mixed, mixed, E.T @ w]
    first, second = (cp.sum(cp.norm(cp.vstack(rows), axis=0)) for rows in (rest, strain))
    return FIRST * first + SECOND * second


@pytest.mark.parametrize("case", ["plain", "complex", "intercept", "matrix", "operator", "twice"])
def test_solves_agree_with_cvxpy(case):
    rng = np.random.default_rng(0)
    Phi, y, scales = rng.standard_normal((30, 20)), rng.standard_normal(30), 1 + rng.random(20)
    y = y + 1j * rng.standard_normal(30) if case == "complex" else y
    x, b = cp.Variable(20, complex=case == "complex"), cp.Variable() * (case == "intercept")
    operator = pylops.FunctionOperator(lambda x: scales * x, lambda x: scales * x, 20)
    penalty, prior = {
        "matrix": (TGV @ np.diag(scales), definition(cp.multiply(scales, x))),
        "operator": (TGV @ operator, definition(cp.multiply(scales, x))),
        "twice": (TGV + 2 * TGV.around(scales), definition(x) + 2 * definition(x - scales)),
    }.get(case, (TGV, definition(x)))
    best = cp.Problem(cp.Minimize(cp.sum_squares(Phi @ x + b - y) / 2 + prior)).solve(cp.CLARABEL)
    result = ak.solve(Phi, y, penalty, intercept=case == "intercept")
    assert result.x.shape == (20,)
    assert result.objective == pytest.approx(best, rel=1e-5)
    misfit = np.linalg.norm(Phi @ result.x + result.intercept - y) ** 2 / 2
    assert misfit + penalty(result.x) == pytest.approx(best, rel=1e-5)


def test_a_ramp_is_not_turned_into_steps():
    ramp = np.linspace(0, 1, 24) * np.ones((12, 1))
    y = ramp + 0.05 * np.random.default_rng(0).standard_normal(ramp.shape)
    priors = GeneralizedVariation(0.05, 0.1, ramp.shape), TotalVariation(0.05, ramp.shape)
    smooth, stepped = (ak.solve(None, y, prior, tol=1e-4).x - ramp for prior in priors)
    assert np.linalg.norm(smooth) < 0.8 * np.linalg.norm(stepped)


def test_a_path_goes_on_from_the_hidden_field():
    y = np.random.default_rng(0).standard_normal(DIMS)
    path = ak.solve_path(None, y, TGV, scales=[2.0, 1.0])
    assert path.objectives[-1] == pytest.approx(ak.solve(None, y, TGV).objective, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GeneralizedVariation(-1, 1, DIMS), "first must be"),
        (lambda: GeneralizedVariation(1, [1, 2], DIMS), "second must be"),
        (lambda: GeneralizedVariation(1, 1, 20), "dims must be"),
        (lambda: ak.solve(None, np.ones(7), TGV), "hold 20 entries"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_check_penalty_looks_behind_the_hidden_unknowns():
    class Overstated(GeneralizedVariation):
        def value(self, z):
            return 100 * super().value(z)

    ak.testing.check_penalty(TGV, 20)
    with pytest.raises(AssertionError, match="minimum"):
        ak.testing.check_penalty(Overstated(FIRST, SECOND, DIMS), 20)


def test_at_lambda_max_only_a_constant_is_left():
    y = np.random.default_rng(0).standard_normal(DIMS)
    top = ak.lambda_max(None, y, TGV)
    above, below = (ak.solve(None, y, share * top * TGV, tol=1e-10).x for share in (1.01, 0.95))
    assert np.ptp(above) < 1e-5 < 1e-3 < np.ptp(below)


def test_standardize_keeps_the_field_in_the_solve():
    rng = np.random.default_rng(0)
    Phi, y = rng.standard_normal((30, 20)) * (1 + rng.random(20)), rng.standard_normal(30)
    result = ak.solve(Phi, y, TGV, standardize=True)
    assert result.certified
    assert result.objective == pytest.approx(
        ak.solve(Phi / Phi.std(axis=0), y, TGV).objective, 1e-5
    )
