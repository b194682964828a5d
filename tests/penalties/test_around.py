"""`p.around(c)`: its answers, and the capabilities that it carries over."""

import pickle

import numpy as np
import pylops
import pytest
from reference import assert_optimal, reference

import admmkit as ak
from admmkit.testing import check_penalty

M, N = 15, 24
rng = np.random.default_rng(0)
PHI, PRIOR, ROWS = rng.standard_normal((M, N)), rng.standard_normal(N), rng.standard_normal((4, N))
Y = PHI @ (PRIOR + np.repeat([0, 2, 0, 0], 6)) + 0.1 * rng.standard_normal(M)
WINDOWS = ak.Groups.windows(6, overlap=3)
SGF = ak.L1(0.3) + ak.GroupL2(1.0, 6) + ak.Fusion(1.0)
PENALTIES = {
    "l1": ak.L1(np.resize([0.5, 0.0, 2.0, np.inf], N)),
    "ridge": ak.SquaredL2(2.0),
    "fusion": ak.Fusion(1.5),
    "latent": ak.LatentGroup(1.0, WINDOWS),
    "union": ak.GroupUnion(1.0, WINDOWS),
    "box": ak.Box(-0.1, 0.7),
    "sum": SGF,
    "composition": 2 * ak.L1(0.5) @ np.diff(np.eye(N), 2, axis=0),
}
each_penalty = pytest.mark.parametrize("penalty", PENALTIES.values(), ids=list(PENALTIES))


@each_penalty
def test_agrees_with_clarabel_and_is_certified(penalty):
    assert assert_optimal(PHI, Y, penalty.around(PRIOR)).certified


@each_penalty
def test_every_capability_passes_its_check(penalty):
    check_penalty(penalty.around(PRIOR * (np.arange(N) % 3 == 0)), N)


def test_terms_with_one_centre_share_a_prox_and_take_compiled_steps():
    result = ak.solve(PHI, Y, (ak.L1(0.3) + ak.Fusion(1.0)).around(PRIOR))
    plain = ak.solve(PHI, Y - PHI @ PRIOR, ak.L1(0.3) + ak.Fusion(1.0))
    assert "1 block" in result.plan
    assert ("compiled" in result.plan) == ("compiled" in plain.plan)
    assert np.array_equal(result.x == PRIOR, plain.x == 0) and (plain.x == 0).any()


def test_terms_with_other_centres_do_not():
    penalty = ak.L1(0.3).around(PRIOR) + ak.Fusion(1.0).around(PRIOR[::-1]) + ak.L1(0.2)
    result = assert_optimal(PHI, Y, penalty)
    assert result.certified and "3 blocks" in result.plan


@pytest.mark.parametrize("steps", [3, 10, 30])
def test_the_gap_of_a_seminorm_holds_before_convergence(steps):
    penalty = ak.Fusion(1.5).around(PRIOR + 100)
    with pytest.warns(ak.ConvergenceWarning):
        result = ak.solve(PHI, Y, penalty, max_iter=steps, tol=1e-12)
    assert result.objective - result.gap <= reference(PHI, Y, penalty)[0] * (1 + 1e-9)


def test_columns_are_equilibrated():
    units = 10.0 ** np.resize([-3, 0, 3], N)
    result = ak.solve(PHI * units, Y, ak.L1(0.5 * units).around(PRIOR / units))
    # Clarabel needs the same problem in plain units.
    assert result.objective == pytest.approx(reference(PHI, Y, ak.L1(0.5).around(PRIOR))[0], 1e-6)
    assert result.certified and "equilibrated" in result.plan


@pytest.mark.parametrize("zero", [ak.Box(0, 0), ak.L1(np.inf)])
def test_an_equality_constraint(zero):
    b = np.array([1.0, -2.0, 0.3, 5.0])
    result = assert_optimal(PHI, Y, zero.around(b) @ ROWS + ak.L1(0.5))
    assert ROWS @ result.x == pytest.approx(b, 1e-6)


def test_complex_centres():
    assert_optimal(PHI, Y + 1j * Y[::-1], SGF.around(PRIOR * (1 - 2j)))
    assert ak.solve(PHI, Y + 1j, ak.NonNegative().around(1.0) + ak.L1(1.0)).x.min() == 1


def test_an_image_keeps_its_shape():
    image, prior = Y[:12].reshape(3, 4), PRIOR[:12].reshape(3, 4)
    variation = ak.L1(0.5) @ pylops.Gradient((3, 4), kind="forward")
    expected = prior + ak.solve(None, image - prior, variation, tol=1e-10).x
    assert ak.solve(None, image, variation.around(prior), tol=1e-10).x == pytest.approx(
        expected, abs=1e-3
    )


def test_a_plugin_with_only_a_value_and_a_prox():
    class Hinge(ak.Penalty):
        def value(self, z):
            return np.maximum(z, 0).sum()

        def prox(self, v, step):
            return v - np.clip(v, 0, step)

    result = ak.solve(None, [0.0, 2.5, 9.0], 2 * Hinge().around(2))
    assert result.x.tolist() == [0, 2, 7] and result.gap is None


def test_the_algebra():
    x, c, p = np.arange(3.0), np.array([1.0, 5.0, 2.0]), ak.L1(2.0) + ak.Fusion(1.0)
    assert (3 * p.around(c))(x) == 3 * p(x - c)
    assert p.around(c).around(1)(x) == p(x - c - 1)
    assert (p.around(c) @ (2 * np.eye(3)))(x) == p(2 * x - c)
    assert (p @ (2 * np.eye(3))).around(c)(x) == p(2 * (x - c))
    moved = p.around(c)
    c[0] = 7.0
    assert repr(moved) == "L1(2.0).around([1.0, 5.0, 2.0]) + Fusion(1.0).around([1.0, 5.0, 2.0])"
    assert pickle.loads(pickle.dumps(moved)) == moved != p.around(c)


def test_cross_validation_finds_the_prior_useful():
    tuned = ak.cross_validate(PHI, Y, (ak.L1(1.0) + ak.Fusion(1.0)).around(PRIOR))
    assert np.abs(tuned.result.x - PRIOR - np.repeat([0, 2, 0, 0], 6)).max() < 0.3


@pytest.mark.parametrize(
    ("centre", "error", "message"),
    [
        ([1, 2], ValueError, "centre has 2 entries, but the penalty is applied to 24"),
        (np.nan, ValueError, "centre must be finite"),
        ("prior", TypeError, "centre must be a number"),
        (1j, TypeError, "centre is complex"),
    ],
)
def test_bad_centres(centre, error, message):
    with pytest.raises(error, match=message):
        ak.solve(PHI, Y, ak.L1(1.0).around(centre))
