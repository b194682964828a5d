"""Several unknowns, and penalties on some entries, against Clarabel."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal, matrix_of

import admmkit as ak
from admmkit.engine.model.planner import Planner
from admmkit.operators.assembly import assembled
from admmkit.testing import check_penalty


def blocks_of(penalty, n, is_complex=False):
    return Planner(n, is_complex).blocks(penalty)


def draw(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_term(rng, n, is_complex):
    w = rng.uniform(0.2, 2)
    terms = [
        ak.L1(w),
        ak.L1(w * rng.uniform(0.5, 2, n)),
        ak.GroupL2(w, 3),
        ak.Fusion(w) + ak.L1(w / 4),
        ak.SquaredL2(w),
        ak.L1(w).around(draw(rng, n, is_complex)),
        ak.L1(w) @ np.diff(np.eye(n), 2, axis=0) + ak.SquaredL2(w / 10),
        ak.L1(w) + ak.GroupL2(w, 3).on(rng.permutation(n)[:6]),
    ]
    if not is_complex:
        terms += [ak.L1(w) + ak.NonNegative(), ak.Box(-0.3, 0.5), ak.Fusion(w)]
    return terms[rng.integers(len(terms))]


def random_parts(seed):
    """Φ, y, the penalty and the loss of a problem with two or three parts."""
    rng = np.random.default_rng(seed)
    m, is_complex = 3 * int(rng.integers(4, 8)), seed % 4 == 3
    sizes = [m if rng.random() < 0.5 else 3 * rng.integers(3, 9) for _ in range(2 + seed % 2)]
    images, penalty = [], 0
    for part, n in zip(ak.unknowns(*sizes), sizes, strict=True):
        A = draw(rng, (m, n), is_complex) / m**0.5
        left = [A, scipy.sparse.csr_array(A * (rng.random(A.shape) < 0.3)), pylops.Identity(m)]
        images.append(left[rng.integers(3 if n == m else 2)] @ part)
        penalty += random_term(rng, n, is_complex) @ part
    loss = ak.HuberLoss(1.0) if seed % 5 == 4 else None
    return sum(images[1:], images[0]), 3 * draw(rng, m, is_complex), penalty, loss


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_in_parts(seed):
    Phi, y, penalty, loss = random_parts(seed)
    assert_optimal(Phi, y, penalty, loss=loss)


@pytest.mark.parametrize("is_complex", [False, True])
def test_merged_terms_keep_every_capability(is_complex):
    a, b, c, d = ak.unknowns(6, 6, 6, 3)
    penalty = ak.L1(0.5) @ a + 2 * ak.L1(np.arange(6.0)) @ c + ak.GroupL2(1.0, 3) @ b
    penalty += ak.SquaredL2(2.0).around(1.0) @ d
    (block,) = blocks_of(penalty, 21, is_complex)
    assert len(block.atoms) == 3  # The two lassos are one.
    for atom in block.atoms:
        check_penalty(atom.penalty, 21, is_complex=is_complex)


@pytest.mark.parametrize(
    ("penalty", "count"),
    [
        (ak.Fusion(0.4).on(slice(6)) + ak.GroupL2(0.9, 2).on(slice(6, None)), 1),
        (ak.Fusion(0.4).on([9, 2, 5, 0]) + (ak.L1(0.3) + ak.Fusion(0.5)).on([1, 3, 4]), 1),
        (ak.L1(0.3) + ak.NonNegative().on([0, 5, 7]) + ak.Fusion(0.5).on(slice(8, 12)), 1),
        (ak.L1(0.3) + ak.Fusion(0.5).on([0, 4, 2, 9]), 2),
        (ak.Fusion(0.5) + ak.L1(0.3).on(slice(3, 9)), 2),
        (ak.GroupL2(0.8, 3).on(slice(6)) + ak.GroupL2(0.8, 3).on(slice(4, 10)), 2),
    ],
)
def test_terms_share_a_block_just_where_that_is_exact(penalty, count, rng):
    blocks = blocks_of(penalty, 12)
    assert len(blocks) == count
    for _ in range(3):
        assert_optimal(None, rng.standard_normal(12), penalty)
    for atom in blocks[0].atoms:
        check_penalty(atom.penalty, blocks[0].A.shape[0])


@pytest.mark.parametrize(
    "pick",
    [
        lambda at: pylops.Restriction(600, at),
        lambda at: scipy.sparse.eye_array(600, format="csr")[at],
        lambda at: pylops.Restriction(300, np.arange(300)) @ pylops.Restriction(600, at),
    ],
)
def test_selections_are_seen_whoever_built_them(pick, rng):
    first, second = np.split(rng.permutation(600), 2)
    penalty = ak.L1(1.0) @ pick(first) + ak.Fusion(1.0) @ pick(second)
    assert len(blocks_of(penalty, 600)) == 1


def test_operators_of_parts_are_assembled_as_they_act(rng):
    u, v = ak.unknowns((2, 3), 6)
    A, S = draw(rng, (4, 6), True), scipy.sparse.random_array((4, 6), density=0.5, rng=rng)
    R = pylops.Restriction((2, 6), [4, 0, 4], axis=1)
    for operator in [
        A @ (u - 2 * v),
        S @ u + A.real @ -v,
        ak.Difference(6) @ sum([u, v]),
        pylops.HStack([pylops.MatrixMult(A.real), pylops.Identity(4), pylops.Zero(4, 2)]),
        pylops.VStack([u, S @ v, R]),
        pylops.BlockDiag([pylops.MatrixMult(A.real), u.H]),
    ]:
        matrix = scipy.sparse.csr_array(assembled(operator)).toarray()
        np.testing.assert_allclose(matrix, matrix_of(operator), atol=1e-14)
    assert isinstance(assembled(A @ u + A @ v), np.ndarray)
    assert assembled(pylops.signalprocessing.FFT(6) @ v) is None


def test_parts_keep_their_zeros_and_ties(rng):
    X = rng.standard_normal((200, 16))
    y = X @ np.r_[1, 0, 0, 0, np.repeat([0.5, 2, 1], 4)] + 0.1 * rng.standard_normal(200)
    fused = ak.Fusion(15.0).on(slice(4, None))
    for penalty in (fused, fused + ak.L1(15.0).on(range(4))):
        x = assert_optimal(X, y, penalty).x
        assert np.count_nonzero(np.diff(x[4:])) == 2
    assert np.count_nonzero(x[:4]) == 1


def test_a_complex_sum_under_orthonormal_rows_has_a_closed_update(rng):
    level, waves = ak.unknowns(256, 256)
    F = pylops.signalprocessing.FFT(256)
    E = pylops.Restriction(256, np.arange(0, 256, 2), dtype=complex) @ F
    penalty = ak.GroupL2(1.0, 4) @ level + ak.L1(0.5) @ F @ waves
    y = draw(rng, 128, True)
    results = [ak.solve(Phi, y, penalty) for Phi in (E @ (level + waves), pylops.HStack([E, E]))]
    for result in results:
        assert result.certified
        assert "closed form" in result.plan
        assert result[waves].dtype == complex
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-6)


def test_parts_come_back_in_their_shapes(rng):
    image, spikes = ak.unknowns((3, 4), (3, 4))
    Phi, penalty = image + spikes, ak.SquaredL2(1.0) @ image + ak.L1(0.3) @ spikes
    y = rng.standard_normal((3, 4))
    result = pickle.loads(pickle.dumps(ak.solve(Phi, y, penalty, tol=1e-12)))
    expected = np.sign(y) * np.maximum(np.abs(y) - 0.6, 0)
    np.testing.assert_allclose(result[spikes], expected, atol=1e-5)
    np.testing.assert_allclose(result[Phi], (y + expected) / 2, atol=1e-5)
    assert ak.solve(Phi, rng.standard_normal((12, 5)), penalty)[image].shape == (3, 4, 5)
    path = ak.solve_path(Phi, y, penalty, [2.0, 1.0], tol=1e-12)
    np.testing.assert_allclose(path[spikes][1], expected, atol=1e-5)


def test_paths_and_tuning_in_parts(rng):
    smooth, sparse = ak.unknowns(12, 20)
    A, B = rng.standard_normal((60, 12)), rng.standard_normal((60, 20))
    y = A @ np.repeat([1.0, -1.0], 6) + 2 * B[:, 3] + 0.3 * rng.standard_normal(60)
    Phi, penalty = A @ smooth + B @ sparse, ak.Fusion(1.0) @ smooth + ak.L1(1.0) @ sparse
    most = ak.lambda_max(Phi, y, penalty)
    assert penalty(ak.solve(Phi, y, 1.001 * most * penalty, tol=1e-10).x) == 0
    assert penalty(ak.solve(Phi, y, 0.99 * most * penalty, tol=1e-10).x) > 0
    path = ak.solve_path(Phi, y, penalty, most * np.geomspace(1, 0.01, 12))
    last = assert_optimal(Phi, y, 0.01 * most * penalty)
    assert path.objectives[-1] == pytest.approx(last.objective, rel=2e-6)
    tuned = ak.cross_validate(Phi, y, penalty)
    assert np.argmax(np.abs(tuned.result[sparse])) == 3
    assert ak.solve_reweighted(Phi, y, 5 * penalty)[sparse][3] == pytest.approx(2, abs=0.15)


def test_a_working_set_of_parts(rng):
    groups, singles = ak.unknowns(900, 900)
    A = rng.standard_normal((80, 1800))
    y = A[:, [3, 4, 5, 1000]].sum(axis=1) + 0.1 * rng.standard_normal(80)
    penalty = ak.GroupL2(30.0, 3) @ groups + (ak.L1(20.0) + ak.NonNegative()) @ singles
    result = ak.solve(A, y, penalty)
    assert "working set" in result.plan
    assert result.certified
    whole = ak.solve(A, y, penalty, linear_solver="direct")
    assert result.objective == pytest.approx(whole.objective, rel=2e-6)


def test_no_working_set_where_half_of_x_is_never_zero(rng):
    smooth, spikes = ak.unknowns(2000, 2000)
    penalty = ak.Fusion(5.0) @ smooth + ak.L1(1.0) @ spikes
    assert "working set" not in ak.solve(smooth + spikes, rng.standard_normal(2000), penalty).plan


@pytest.mark.parametrize(
    "where", [[1, -1], slice(1, None, 3), np.array([0, 1, 0, 0, 1], dtype=bool), {4, 1}]
)
def test_every_way_to_say_where(where):
    penalty = 2 * (ak.L1([1.0, 10.0]) + ak.NonNegative()).on(where)
    assert penalty([-5, 1, -5, -5, 3]) == 62
    assert len(penalty.terms) == 2
    assert (
        eval(repr(penalty), vars(ak).copy() | {"L1": ak.L1, "NonNegative": ak.NonNegative})
        == penalty
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ak.unknowns(), "shape of each part"),
        (lambda: ak.unknowns(3, 0), "length or a shape"),
        (lambda: ak.unknowns(2.5), "length or a shape"),
        (lambda: ak.unknowns(3)[0] + ak.unknowns(3, 3)[0], "one call of unknowns"),
        (lambda: np.ones((2, 4)) @ ak.unknowns(3)[0], "one column for each"),
        (lambda: ak.solve(None, np.ones(3), None)[0], "part from unknowns"),
        (lambda: ak.solve(None, np.ones(3), None)[ak.unknowns(4)[0]], "x of 4 entries"),
        (lambda: ak.L1(1.0).on([0.5]), "indices, a slice, a mask"),
        (lambda: ak.L1(1.0).on([3])(np.ones(3)), "index 3"),
        (lambda: ak.L1(1.0).on([True, False])(np.ones(3)), "mask of 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
