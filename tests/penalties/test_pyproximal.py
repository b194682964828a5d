"""PyProximal's operators as terms, against the same functions in CVXPY."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from pyproximal.projection import BoxProj, L1BallProj

import admmkit as ak
from admmkit.testing import check_penalty

N = 12
RANDOM = np.random.default_rng(0)
PHI, Y = RANDOM.normal(size=(16, N)), 3 * RANDOM.normal(size=16)
A, B, C = RANDOM.normal(size=(4, N)), RANDOM.normal(size=4), RANDOM.normal(size=N)
Q = np.linalg.qr(RANDOM.normal(size=(N, N)))[0]
x = cp.Variable(N)
X = cp.reshape(x, (3, 4), order="C")


def matrix_free(matrix):
    return pylops.FunctionOperator(lambda v: matrix @ v, lambda v: matrix.T @ v, *matrix.shape)


def isotropic_tv():
    down = cp.vstack([cp.diff(X, axis=0), np.zeros((1, 4))])
    across = cp.hstack([cp.diff(X, axis=1), np.zeros((3, 1))])
    return cp.sum(cp.norm(cp.vstack([down.flatten("C"), across.flatten("C")]), axis=0))


# Each is the operator, its value and its constraints.
CASES = {
    "L1": (pp.L1(2.0), 2 * cp.norm1(x)),
    "shifted L1": (pp.L1(2.0, g=C), 2 * cp.norm1(x - C)),
    "L2": (pp.L2(b=C, q=C, sigma=2.0), cp.sum_squares(x - C) + C @ x),
    "L2 of an operator": (pp.L2(matrix_free(A), B, q=C), cp.sum_squares(A @ x - B) / 2 + C @ x),
    "Euclidean": (pp.Euclidean(3.0), 3 * cp.norm(x)),
    "L21": (pp.L21(3, 2.0), 2 * cp.sum(cp.norm(X, axis=0))),
    "L21 plus L1": (pp.L21_plus_L1(2.0, 0.5), cp.norm1(x) + cp.norm(x)),
    "Huber": (pp.Huber(0.5), cp.sum(cp.huber(x, 0.5))),
    "circular Huber": (pp.HuberCircular(0.5), cp.huber(cp.norm(x), 0.5)),
    "Nuclear": (pp.Nuclear((3, 4), 4.0), 4 * cp.normNuc(X)),
    "Quadratic": (pp.Quadratic(pylops.MatrixMult(A.T @ A), C), cp.sum_squares(A @ x) / 2 + C @ x),
    "TV": (pp.TV((N,), 2.0), 2 * cp.tv(x)),
    "TV of an image": (pp.TV((3, 4), 2.0), 2 * isotropic_tv()),
    "Orthogonal": (pp.Orthogonal(pp.L1(2.0), pylops.MatrixMult(Q)), 2 * cp.norm1(Q @ x)),
    "Box": (pp.Box(-0.2, 0.4), 0, x >= -0.2, x <= 0.4),
    "Simplex": (pp.Simplex(N, 2.0), 0, x >= 0, cp.sum(x) == 2),
    "Simplex with no value": (pp.Simplex(N, 2.0, call=False), 0, x >= 0, cp.sum(x) == 2),
    "L1Ball": (pp.L1Ball(N, 2.0), 0, cp.norm1(x) <= 2),
    "EuclideanBall": (pp.EuclideanBall(C, 1.0), 0, cp.norm(x - C) <= 1),
    "NuclearBall": (pp.NuclearBall((3, 4), 1.0), 0, cp.normNuc(X) <= 1),
    "HalfSpace": (pp.HalfSpace(C, -9.0), 0, C @ x <= -9),
    "AffineSet": (pp.AffineSet(pylops.MatrixMult(A), B, niter=2), 0, A @ x == B),
    "Hankel": (pp.Hankel((3, 4)), 0, X[1:, :-1] == X[:-1, 1:]),
    "scaled set": (3.0 * pp.Box(0, 1), 0, x >= 0, x <= 1),
    "set plus a slope": (pp.Box(0, 1) + C, C @ x, x >= 0, x <= 1),
    "precomposed": (pp.L1().precomposition(2.0, C), cp.norm1(2 * x + C)),
    "VStack": (
        pp.VStack([pp.L1(2.0), pp.Box(0, 1)], nn=[5, 7]),
        2 * cp.norm1(x[:5]),
        x[5:] >= 0,
        x[5:] <= 1,
    ),
    "Sum": (pp.Sum([pp.L1(2.0), pp.Box(0, 1)]), 2 * cp.norm1(x), x >= 0, x <= 1),
    "weighted Sum": (
        pp.Sum([pp.L1(), pp.Euclidean(3.0)], [0.9, 0.1], use_parallel=True, use_original_tau=True),
        0.9 * cp.norm1(x) + 0.3 * cp.norm(x),
    ),
    "L21 plus L1, all L1": (pp.L21_plus_L1(2.0, 1.0), 2 * cp.norm1(x)),
    "L21 plus L1, all L21": (pp.L21_plus_L1(2.0, 0.0), 2 * cp.norm(x)),
    "scaled TV": (2.0 * pp.TV((N,)), 2 * cp.tv(x)),
    "scaled TV of an image": (2.0 * pp.TV((3, 4)), 2 * isotropic_tv()),
    "TV plus a slope": (pp.TV((N,)) + C, cp.tv(x) + C @ x),
    "precomposed TV": (pp.TV((N,)).precomposition(-2.0, C), cp.tv(C - 2 * x)),
    "rotated TV": (pp.Orthogonal(pp.TV((N,)), pylops.MatrixMult(Q), b=C), cp.tv(Q @ x + C)),
    "stacked TV": (
        pp.VStack([3.0 * pp.TV((5,)), pp.L1()], nn=[5, 7]),
        3 * cp.tv(x[:5]) + cp.norm1(x[5:]),
    ),
    "interleaved TV": (
        pp.VStack(
            [pp.TV((6,)), pp.L1()], restr=[pylops.Restriction(N, range(k, N, 2)) for k in (0, 1)]
        ),
        cp.tv(x[::2]) + cp.norm1(x[1::2]),
    ),
    "scaled L2 of an operator": (2.0 * pp.L2(matrix_free(A), B), cp.sum_squares(A @ x - B)),
    "Intersection": (
        pp.Intersection(3, 4, np.array([[0, 0.1, 0.2], [0.1, 0, 0.3], [0.2, 0.3, 0]])),
        0,
        cp.abs(X[0] - X[1]) <= 0.1,
        cp.abs(X[0] - X[2]) <= 0.2,
        cp.abs(X[1] - X[2]) <= 0.3,
    ),
    "shifted Intersection": (
        pp.Intersection(2, 6, 0.1).precomposition(1.0, C),
        0,
        cp.abs((x + C)[:6] - (x + C)[6:]) <= 0.1,
    ),
    "intersection of projections": (
        pp.GenericIntersectionProx([L1BallProj(N, 1.0), BoxProj(-0.1, 0.3)]),
        0,
        cp.norm1(x) <= 1,
        x >= -0.1,
        x <= 0.3,
    ),
    "simplices": (pp.Simplex(N, 2.0, (3, 4), axis=0), 0, x >= 0, cp.sum(X, axis=0) == 2),
}


@pytest.mark.parametrize("fusion", [0, 0.5])
@pytest.mark.parametrize("case", CASES)
def test_solves_agree_with_cvxpy(case, fusion):
    op, value, *constraints = CASES[case]
    objective = cp.sum_squares(PHI @ x - Y) / 2 + value + fusion * cp.tv(x)
    best = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    result = ak.solve(PHI, Y, ak.from_pyproximal(op) + ak.Fusion(fusion))
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("case", ["L1", "L2", "Huber", "Box", "EuclideanBall", "VStack", "Sum"])
def test_terms_pass_check_penalty(case):
    check_penalty(ak.from_pyproximal(CASES[case][0]), N)


def test_an_indicator_is_zero_or_infinite():
    box = ak.from_pyproximal(pp.Box(0, 1))
    assert (box([0.5, 1]), box([0.5, 2])) == (0, np.inf)


def test_complex_shrinkage_keeps_the_phase():
    assert ak.solve(None, [3 + 4j], ak.from_pyproximal(pp.L1())).x == pytest.approx([2.4 + 3.2j])


def test_the_operator_is_left_as_it_was():
    op = pp.VStack([pp.L1(), pp.L1Ball(7, 1.0)], nn=[5, 7])
    penalty = ak.from_pyproximal(op)
    before = pickle.loads(pickle.dumps(penalty))
    ak.solve(PHI, Y, penalty)
    assert (op.ops[0].count, op.ops[1].xtol) == (0, 1e-5)
    assert penalty == before != ak.from_pyproximal(pp.L1())


@pytest.mark.parametrize(
    "op", [pp.L0(1.0), pp.SCAD(1.0), 2.0 * pp.Log(1.0), pp.Nuclear((4, 3), np.arange(3.0))]
)
def test_what_is_not_convex_is_refused(op):
    with pytest.raises(ValueError, match="not convex"):
        ak.from_pyproximal(op)


def test_a_weight_that_changes_is_refused():
    with pytest.raises(ValueError, match="sigma is a function"):
        ak.from_pyproximal(pp.L1(lambda count: 1 / (1 + count)))


@pytest.mark.parametrize("op", [pp.L1().H, pp.Orthogonal(pp.L1(), pylops.MatrixMult(2 * Q))])
def test_a_prox_that_disagrees_with_its_value_is_refused(op):
    with pytest.raises(ValueError, match="does not minimise its value"):
        ak.solve(PHI, Y, ak.from_pyproximal(op))


def test_a_wrong_size_or_type_is_explained():
    with pytest.raises(ValueError, match="fails on 12 real entries"):
        ak.solve(PHI, Y, ak.from_pyproximal(pp.Nuclear((5, 5))))
    with pytest.raises(TypeError, match="must be a PyProximal operator"):
        ak.from_pyproximal(pp.L1)


def test_pyproximal_is_not_imported():
    script = "import sys, admmkit; admmkit.from_pyproximal; sys.exit('pyproximal' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("op", [pp.Euclidean(0.0), pp.L21(2, 0.0), pp.L21_plus_L1(0.0, 0.5)])
@pytest.mark.parametrize("y", [[0, 0, 0, 0], [0, 2, 0, -1]])
def test_a_zero_weight_leaves_x_free(op, y):
    np.testing.assert_allclose(ak.solve(None, y, ak.from_pyproximal(op)).x, y, atol=1e-9)


def test_a_ball_of_no_radius_is_its_centre():
    ball = ak.from_pyproximal(pp.EuclideanBall(C, 0.0))
    np.testing.assert_array_equal(ak.solve(A, B, ball).x, C)


# Each takes a radius, and comes with its constraints at a radius of 1.
SETS = {
    "L1Ball": (lambda r: pp.L1Ball(N, r), cp.norm1(x) <= 1),
    "Simplex": (lambda r: pp.Simplex(N, r), x >= 0, cp.sum(x) == 1),
    "compiled Simplex": (lambda r: pp.Simplex(N, r, engine="numba"), x >= 0, cp.sum(x) == 1),
    "NuclearBall": (lambda r: pp.NuclearBall((3, 4), r), cp.normNuc(X) <= 1),
    "EuclideanBall": (lambda r: pp.EuclideanBall(0.0, r), cp.norm(x) <= 1),
    "Intersection": (lambda r: pp.Intersection(2, 6, r), cp.abs(x[:6] - x[6:]) <= 1),
    "part of a rotation": (
        lambda r: pp.Orthogonal(pp.L1Ball(4, r), pylops.MatrixMult(Q[:4]), partial=True),
        cp.norm1(Q[:4] @ x) <= 1,
    ),
}


@pytest.mark.parametrize("radius", [1e-12, 1e-3, 1e9])
@pytest.mark.parametrize("case", SETS)
def test_a_set_of_any_size(case, radius):
    make, *constraints = SETS[case]
    best = cp.Problem(cp.Minimize(cp.sum_squares(PHI @ x - Y) / 2), constraints).solve(cp.CLARABEL)
    result = ak.solve(PHI, radius * Y, ak.from_pyproximal(make(radius)))
    assert result.objective / radius**2 == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("use_original_tau", [False, True])
@pytest.mark.parametrize("use_parallel", [False, True])
@pytest.mark.parametrize("weights", [None, [0.9, 0.1], [0.5, 0.3, 0.2], [3.0, 1.0, 1.0]])
def test_a_sum_has_the_weights_of_its_own_prox(weights, use_parallel, use_original_tau):
    parts = [pp.L1(0.1), pp.Euclidean(0.7), pp.L2()][: len(weights or "fg")]
    op = pp.Sum(parts, weights, 10_000, 1e-12, use_parallel, use_original_tau)
    found = ak.solve(None, C, ak.from_pyproximal(op), tol=1e-12).x
    np.testing.assert_allclose(found, op.prox(C, 1.0), atol=1e-5)


def test_a_scaled_tv_still_sees_an_image():
    scaled, plain = (
        ak.solve(None, C.reshape(3, 4), ak.from_pyproximal(op))
        for op in (0.5 * pp.TV((3, 4)), pp.TV((3, 4), 0.5))
    )
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-6)


def test_an_operator_that_is_split_keeps_its_own_prox():
    op = pp.GenericIntersectionProx([BoxProj(0, 2), BoxProj(-1, 1)])
    np.testing.assert_allclose(ak.from_pyproximal(op).prox(C, 1.0), C.clip(0, 1))


def test_the_nuclear_norm_of_a_complex_matrix():
    y = np.diag([3j, 1.0])
    found = ak.solve(None, y, ak.from_pyproximal(pp.Nuclear((2, 2), 2.0))).x
    np.testing.assert_allclose(found, np.diag([1j, 0]), atol=1e-3)


@pytest.mark.parametrize(
    ("op", "message"),
    [
        (pp.L1Ball(N, -1.0), "radius of -1.0"),
        (pp.TV((3, 4), wx=2.0), "wx"),
        (-1.0 * pp.TV((N,)), "at least 0"),
        (pp.L21_plus_L1(1.0, 3.0), "not convex"),
        (pp.L1Ball(N + 1, 1.0), "fails on 12 real entries"),
        (pp.VStack([pp.TV((5,)), pp.L1()], nn=[5, 5]), "cover 10 entries"),
    ],
)
def test_senseless_arguments_are_refused(op, message):
    with pytest.raises(ValueError, match=message):
        ak.solve(PHI, Y, ak.from_pyproximal(op))


def test_a_small_ball_that_a_shift_brings_to_the_origin():
    ball = ak.from_pyproximal(pp.EuclideanBall(C, 1e-9).precomposition(1.0, C))
    np.testing.assert_allclose(ak.solve(None, C, ball).x, 1e-9 * C / np.linalg.norm(C), rtol=1e-4)
