"""Input on which other solvers have failed their users, each with its right answer."""

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal, reference
from samples import LGF, SGF, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

pytestmark = pytest.mark.filterwarnings("error")
PHI, Y = sensed()
each_penalty = pytest.mark.parametrize("penalty", [ak.L1(0.2), SGF, LGF], ids=["l1", "sgf", "lgf"])
each_kind = pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])


@each_penalty
@each_kind
@pytest.mark.parametrize(("on_y", "on_Phi"), [(1e8, 1), (1e-8, 1), (1, 1e6), (1, 1e-6)])
def test_x_scales_with_the_data(penalty, kind, on_y, on_Phi):
    plain = ak.solve(kind(PHI), Y, penalty)
    scaled = ak.solve(kind(on_Phi * PHI), on_y * Y, on_y * on_Phi * penalty)
    assert scaled.objective / on_y**2 == pytest.approx(plain.objective, rel=1e-6)
    np.testing.assert_allclose(scaled.x * on_Phi / on_y, plain.x, atol=1e-3)
    assert abs(scaled.iterations - plain.iterations) <= 0.25 * plain.iterations


@each_penalty
@each_kind
@pytest.mark.parametrize("m", [30, 90])
@pytest.mark.parametrize("smallest", [1e-6, 1e-3, 1])
def test_column_norms_that_span_a_million(penalty, kind, m, smallest, rng):
    Phi, y = sensed(m)
    assert_optimal(kind(Phi * smallest * rng.permutation(np.logspace(0, 6, 60))), y, penalty)


@each_penalty
@pytest.mark.parametrize("rho", [1e-4, 1e-2, 1e2, 1e4])
@pytest.mark.parametrize("linear_solver", ["auto", "cg"])
def test_any_starting_rho(penalty, rho, linear_solver):
    assert assert_optimal(PHI, Y, penalty, rho=rho, linear_solver=linear_solver).iterations < 300


@each_penalty
@each_kind
def test_nothing_to_fit(penalty, kind):
    for y, scale in ((0 * Y, 1), (Y, 1000), (Y, 1.01 * ak.lambda_max(PHI, Y, penalty))):
        result = ak.solve(kind(PHI), y, scale * penalty)
        assert result.converged
        assert not result.x.any()


def test_a_constant_y_with_an_intercept():
    result = ak.solve(np.c_[np.ones(30), PHI], np.full(30, 7.0), ak.L1(np.r_[0, np.ones(60)]))
    assert result.x[0] == pytest.approx(7)
    assert not result.x[1:].any()


@each_kind
@pytest.mark.parametrize("penalty", [None, sum([]), ak.L1(0.0)])
def test_an_exact_fit(kind, penalty):
    Phi, y = sensed(30, 30)
    result = ak.solve(kind(Phi), y, penalty)
    np.testing.assert_allclose(result.x, np.linalg.solve(Phi, y), rtol=1e-7)


def test_an_exact_fit_in_the_penaltys_null_space():
    line = np.linspace(-1, 2, 60)
    result = ak.solve(PHI, PHI @ line, ak.L1(1.0) @ pylops.SecondDerivative(60))
    np.testing.assert_allclose(result.x, line, atol=1e-9)


@each_kind
def test_zero_weights_give_least_squares(kind):
    Phi, y = sensed(100, 20)
    result = ak.solve(kind(Phi), y, 0 * SGF)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(Phi, y)[0], atol=1e-5)


def test_a_group_with_a_free_entry_can_still_vanish():
    weights = np.where(np.arange(60) == 57, 0.0, 0.2)
    assert not assert_optimal(PHI, Y, ak.L1(weights) + ak.GroupL2(2.0, 5)).x[55:].any()


@pytest.mark.parametrize(
    "pin",
    [
        ak.GroupL2(np.r_[np.inf, np.ones(11)], 5),
        ak.LatentGroup([np.inf, 1.0], [range(5), range(3, 60)]),
        ak.L1(np.r_[np.full(5, np.inf), np.zeros(55)]),
    ],
)
def test_an_infinite_weight_pins_its_part(pin):
    assert not assert_optimal(PHI, Y, pin + ak.Fusion(0.3)).x[:5].any()


def test_the_prox_at_zero():
    for penalty in (ak.GroupL2(1.0, 2), ak.GroupL2([0, np.inf], 2), ak.L1(np.inf), ak.Fusion(1.0)):
        np.testing.assert_array_equal(penalty.prox(np.zeros(4), 1.0), np.zeros(4))


def test_an_entry_in_no_group():
    groups, y = [[0, 3], [1, 4]], np.array([3.0, 0.1, 0.2, 4.0, 0.1])
    np.testing.assert_allclose(ak.solve(None, y, ak.GroupL2(1.0, groups)).x, [2.4, 0, 0.2, 3.2, 0])
    with pytest.raises(ValueError, match=r"leave out \[2\]"):
        ak.solve(None, y, ak.GroupUnion(1.0, groups))


def test_singleton_groups_are_the_lasso():
    Phi, y = sensed(10, 800)
    lasso = reference(Phi, y, ak.L1(0.5))[0]
    assert ak.solve(Phi, y, ak.GroupL2(0.5, 1)).objective == pytest.approx(lasso, rel=1e-6)


@pytest.mark.parametrize(
    "penalty",
    [
        ak.GroupL2(0.5, 10),
        ak.LatentGroup(0.5, ak.Groups.windows(10, overlap=4)),
        ak.LatentGroup(0.5, [range(12), range(12), range(12, 23)]),
    ],
)
def test_groups_that_do_not_divide_n(penalty):
    assert_optimal(*sensed(15, 23), penalty)


def test_the_two_kinds_of_overlap_differ():
    (Phi, y), groups = sensed(8, 3), [[0, 1], [1, 2]]
    union = ak.solve(Phi, y, ak.GroupUnion(1.0, groups)).objective
    assert union == pytest.approx(
        reference(Phi[:, [0, 1, 1, 2]], y, ak.GroupL2(1.0, 2))[0], rel=1e-6
    )
    assert assert_optimal(Phi, y, ak.LatentGroup(1.0, groups)).objective > 1.01 * union


@each_penalty
@each_kind
@pytest.mark.parametrize("m", [30, 90])
def test_zero_constant_and_repeated_columns(penalty, kind, m):
    Phi, y = sensed(m)
    Phi[:, 0], Phi[:, 7], Phi[:, 2] = 0.0, 1.0, Phi[:, 1]
    assert_optimal(kind(Phi), y, penalty)


@each_kind
def test_a_phi_of_zeros(kind):
    assert not ak.solve(kind(0 * PHI), Y, SGF).x.any()


@each_kind
@pytest.mark.parametrize("m", [30, 90])
@pytest.mark.parametrize("penalty", [ak.Fusion(0.3), ak.L1(0.3) @ pylops.SecondDerivative(60)])
def test_a_singular_problem_has_a_minimiser(kind, m, penalty):
    Phi, y = sensed(m)
    result = assert_optimal(kind(Phi - Phi.mean(axis=1, keepdims=True)), y, penalty)
    assert np.abs(result.x).max() < 100


@each_penalty
@each_kind
@pytest.mark.parametrize("shape", [(5, 1), (5, 2), (1, 7), (1, 1)])
def test_short_problems(penalty, kind, shape):
    Phi, y = sensed(*shape)
    assert_optimal(kind(Phi), y + 2, penalty)


def test_known_answers():
    np.testing.assert_allclose(ak.solve(None, [1, 2, 10], ak.Fusion([1, 0.5])).x, [1.75, 1.75, 9.5])
    np.testing.assert_allclose(ak.solve(None, [3 + 4j], ak.L1(1)).x, [2.4 + 3.2j])
    np.testing.assert_allclose(
        ak.solve(np.eye(3), [1, 2, 10], ak.Fusion([1, 0.5])).x, [1.75, 1.75, 9.5]
    )
    np.testing.assert_array_equal(ak.solve(None, [5], ak.L1(1) @ ak.Difference(1)).x, [5])


def test_l1_of_the_identity_is_the_lasso():
    composed = ak.solve(PHI, Y, ak.L1(0.2) @ pylops.Identity(60))
    np.testing.assert_array_equal(composed.x, ak.solve(PHI, Y, ak.L1(0.2)).x)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.float32),
        lambda a: (np.abs(a) * 200).clip(0, 255).astype(np.uint8),
        lambda a: a > 0,
        lambda a: a.astype(">f8"),
        np.ndarray.tolist,
        lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a, index=np.arange(len(a))[::-1]),
        read_only,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        np.asfortranarray,
        np.ma.array,
    ],
)
def test_types_give_the_float64_answer_and_stay_untouched(convert):
    Phi, y = convert(PHI), convert(Y)
    before = np.array(Phi, dtype=float), np.array(y, dtype=float)
    result = ak.solve(Phi, y, SGF, tol=1e-10)
    assert result.x.dtype == np.float64
    assert result.objective == pytest.approx(reference(*before, SGF)[0], rel=1e-8)
    np.testing.assert_array_equal(Phi, before[0])
    np.testing.assert_array_equal(y, before[1])


def test_a_sparse_phi_with_repeated_entries_is_read_whole_and_left_alone():
    Phi = scipy.sparse.csr_array((np.array([200, 200, 1], np.uint8), [0, 0, 1], [0, 2, 3]))
    result = ak.solve(Phi, [400.0, 3.0], None)
    np.testing.assert_allclose(result.x, [1, 3])
    assert Phi.data.tolist() == [200, 200, 1]


def test_sparse_dense_and_cg_agree_with_sample_weights_and_an_intercept(rng):
    Phi = np.c_[np.ones(30), PHI * (rng.random(PHI.shape) < 0.4)]
    penalty, loss = ak.L1(np.r_[0, np.full(60, 0.2)]), ak.SquaredLoss(rng.uniform(0, 2, 30))
    for kind in (np.asarray, scipy.sparse.csc_matrix, aslinearoperator):
        for linear_solver in ("direct", "cg"):
            assert_optimal(kind(Phi), Y + 5, penalty, loss=loss, linear_solver=linear_solver)


@pytest.mark.parametrize("loss", [ak.SquaredLoss, lambda w: ak.AbsoluteLoss(weights=w)])
def test_missing_samples_with_zero_weight(loss, rng):
    y = np.repeat([0.0, 2.0, -1.0], 40) + 0.3 * rng.standard_normal(120)
    y[rng.random(120) < 0.2] = y[:3] = np.nan
    assert_optimal(None, y, ak.Fusion(1.0) + ak.L1(0.01), loss=loss(np.isfinite(y)))
