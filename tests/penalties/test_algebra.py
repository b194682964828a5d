"""The laws of the penalty algebra, and penalties as values."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import Hinge, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 12
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
numbers = st.floats(0.01, 10)
seeds = st.integers(0, 2**32 - 1)


def weights(count):
    return numbers | st.lists(numbers | st.just(0.0), min_size=count, max_size=count)


exchangeable = st.builds(ak.L1, numbers) | st.builds(ak.SquaredL2, numbers)
terms = st.one_of(
    st.builds(ak.L1, weights(N)),
    st.builds(ak.SquaredL2, weights(N)),
    st.builds(ak.Fusion, weights(N - 1)),
    st.builds(ak.GroupL2, weights(3), st.just(4)),
    st.builds(ak.LatentGroup, weights(5), st.just(ak.Groups.windows(4, overlap=2))),
    st.builds(Hinge, numbers),
)
penalties = st.lists(terms, min_size=1, max_size=3).map(sum)


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


@seeded
@given(penalties, penalties, numbers, seeds)
def test_sums_and_multiples_act_on_values(p, q, c, seed):
    x = normal(seed, N)
    assert (p + q)(x) == pytest.approx(p(x) + q(x))
    assert (c * (p + q))(x) == pytest.approx(c * p(x) + (q * c)(x))
    assert np.float64(c) * p == c * p == p * c
    assert sum(p.terms) == p
    assert (p + q) + p == p + (q + p)


@seeded
@given(penalties, penalties, seeds)
def test_composition_distributes_and_chains(p, q, seed):
    A, B, x = normal(seed, N, 7), normal(seed + 1, 7, 5), normal(seed + 2, 5)
    assert (p + q) @ A == p @ A + q @ A
    assert ((p + q) @ A @ B)(x) == pytest.approx((p + q)(A @ B @ x))
    assert (3 * (p @ A))(B @ x) == pytest.approx(3 * p(A @ B @ x))


@seeded
@given(penalties)
def test_penalties_pickle_hash_and_print_as_code(p):
    copy = pickle.loads(pickle.dumps(p))
    assert copy == p
    assert hash(copy) == hash(p)
    assert eval(repr(p), {name: getattr(ak, name) for name in ak.__all__} | {"Hinge": Hinge}) == p
    assert p != 2 * p or p(np.arange(1.0, N + 1)) == 0


@seeded
@given(penalties, st.integers(-25, 25), seeds)
def test_solutions_scale_with_phi(p, exponent, seed):
    Phi, y, c = normal(seed, 20, N), 5 * normal(seed + 1, 20), 2.0**exponent
    scaled = ak.solve(c * Phi, y, p @ (c * scipy.sparse.eye_array(N)), tol=1e-9)
    np.testing.assert_allclose(c * scaled.x, ak.solve(Phi, y, p, tol=1e-9).x, atol=1e-3)


@seeded
@given(weights(N), exchangeable, seeds)
def test_solutions_follow_a_permutation(w, other, seed):
    Phi, y = normal(seed, 20, N), 5 * normal(seed + 1, 20)
    rng = np.random.default_rng(seed)
    rows, columns, labels = rng.permutation(20), rng.permutation(N), rng.integers(0, 4, N)
    w = np.broadcast_to(w, N)
    plain = ak.solve(Phi, y, ak.L1(w) + ak.GroupL2(2.0, labels) + other, tol=1e-10)
    penalty = other + ak.GroupL2(2.0, labels[columns]) + ak.L1(w[columns])
    shuffled = ak.solve(Phi[rows][:, columns], y[rows], penalty, tol=1e-10)
    np.testing.assert_allclose(shuffled.x, plain.x[columns], atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "L1(0.5) + GroupL2(5.0, groups=10) + Fusion(3.0)",
        "LatentGroup(1.0, groups=Groups.windows(10, overlap=5))",
        "GroupL2([1.0, float('inf')], groups=['a', 'b', 'a'])",
        "GroupUnion(1.0, groups=[[0, 1], [1, 2]])",
        "Fusion(1.0, anchor=True) + NonNegative() + Box(-1.0, [1.0, 2.0])",
        "L1(2.0) @ Difference(5) + L1(1.0) @ Selection([[0, 1]], 5)",
        "SquaredL2(1.0) @ [[1.0, 2.0]]",
    ],
)
def test_repr_is_the_code(text):
    assert repr(eval(text, {name: getattr(ak, name) for name in ak.__all__})) == text


def test_values_match_their_formulas():
    x = np.array([3.0, -4.0, 0.0, 12.0])
    assert ak.L1([1, 2, np.inf, 0])(x) == 11
    assert ak.SquaredL2(2.0)(x) == 169
    assert ak.GroupL2([1, 2], 2)(x) == 29
    assert ak.LatentGroup(1.0, [[0, 1], [0, 1, 3]])(x) == 18
    assert ak.Fusion(1.0)(x) == 23
    assert ak.Fusion(1.0, anchor=True)(x) == 35
    assert (ak.NonNegative()(x), ak.Box(-4, 12)(x), ak.L1(np.inf)(x)) == (np.inf, 0, np.inf)
    assert ak.Fusion(1.0)(np.column_stack([x, 2 * x])) == 69


@pytest.mark.parametrize(
    "kind", [np.array, scipy.sparse.coo_matrix, aslinearoperator, pylops.MatrixMult]
)
def test_any_kind_of_operator_composes(kind):
    A, x = normal(0, 5, 8), normal(1, 8)
    assert (ak.L1(2.0) @ kind(A))(x) == pytest.approx(2 * np.abs(A @ x).sum())


def test_a_penalty_with_an_operator_survives_use_and_pickling():
    penalty = ak.L1(1.0) @ pylops.SecondDerivative(60) + ak.L1(1.0) @ ak.Difference(60)
    copy = pickle.loads(pickle.dumps(penalty))
    ak.solve(*sensed(), penalty)
    assert copy == penalty != ak.L1(1.0) @ pylops.FirstDerivative(60) + penalty.terms[1]


def test_penalties_are_immutable():
    weights, A = np.ones(3), np.eye(3)
    penalty = ak.L1(weights) @ A
    weights[0] = A[0, 0] = 9
    assert penalty(np.ones(3)) == 3
    with pytest.raises(AttributeError):
        ak.L1(1.0).weight = 2.0
    with pytest.raises(ValueError, match="read-only"):
        ak.L1(weights).weight[0] = 2.0


def test_a_scale_of_zero_keeps_constraints():
    result = ak.solve(None, [-1.0, 2.0, 3.0], 0 * (ak.L1([1, 1, np.inf]) + ak.NonNegative()))
    np.testing.assert_array_equal(result.x, [0, 2, 0])
