"""Each prox against brute force, and each merge of proxes against the unmerged problem."""

import itertools

import numpy as np
import pylops
import pytest
from reference import reference

import admmkit as ak
from admmkit.kernels import fusion

N = 12
WEIGHTS = np.random.default_rng(1).uniform(0, 2, N) * (np.arange(N) % 5 != 1)
PINNING = np.where(np.arange(N) % 4 == 2, np.inf, WEIGHTS)
TERMS = {
    "l1": ak.L1(0.4),
    "weighted-l1": ak.L1(WEIGHTS),
    "pinning-l1": ak.L1(PINNING),
    "ridge": ak.SquaredL2(0.7),
    "weighted-ridge": ak.SquaredL2(PINNING),
    "group": ak.GroupL2(1.5, 5),
    "scattered-group": ak.GroupL2([1.0, 0.0, 3.0], [[0, 7, 3], [1, 2], [11, 5]]),
    "singletons": ak.GroupL2(0.3, 1),
    "fusion": ak.Fusion(0.6),
    "weighted-fusion": ak.Fusion(PINNING[1:]),
    "positive": ak.NonNegative(),
    "box": ak.Box(-0.5, 1.5),
    "uneven-box": ak.Box(-WEIGHTS, 2.0),
}
V = 2 * np.random.default_rng(2).standard_normal(N) + 0.5


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("step", [0.1, 1.0, 20.0])
def test_prox_against_brute_force(name, step):
    expected = reference(None, V, step * TERMS[name])[1]
    np.testing.assert_allclose(TERMS[name].prox(V, step), expected, atol=2e-5)


def block_count(penalty):
    return int(ak.solve(None, V, penalty).plan.split()[0])


@pytest.mark.parametrize(
    "names",
    [
        *itertools.combinations(TERMS, 2),
        ("fusion", "l1", "box", "ridge"),
        ("positive", "weighted-l1", "group", "ridge"),
        ("fusion", "l1", "group"),
        ("fusion", "weighted-l1", "positive"),
    ],
    ids="+".join,
)
def test_sums_equal_the_unmerged_problem(names):
    penalty = sum(TERMS[name] for name in names)
    result = ak.solve(None, V, penalty, tol=1e-10)
    optimum, expected = reference(None, V, penalty)
    assert result.objective == pytest.approx(optimum, rel=1e-8)
    np.testing.assert_allclose(result.x, expected, atol=2e-4)


@pytest.mark.parametrize(
    ("names", "blocks"),
    [
        ("l1 fusion", 1),
        ("group weighted-l1", 1),
        ("positive ridge l1 fusion", 1),
        ("group fusion", 2),
        ("weighted-l1 fusion", 2),
        ("l1 group fusion", 2),
    ],
)
def test_the_planner_merges_what_is_exact(names, blocks):
    assert block_count(sum(TERMS[name] for name in names.split())) == blocks


@pytest.mark.parametrize(
    "D",
    [ak.Difference(N), np.diff(np.eye(N), axis=0), pylops.FirstDerivative(N, kind="forward")],
    ids=["Difference", "array", "FirstDerivative"],
)
def test_l1_of_differences_is_recognised_as_fusion(D):
    result = ak.solve(None, V, ak.L1(0.6) @ D)
    assert "Fusion on x" in result.plan
    np.testing.assert_allclose(result.x, ak.Fusion(0.6).prox(V, 1.0), atol=1e-14)


def assert_is_fusion_prox(v, weights, x):
    """The optimality conditions: the running sum is within its bounds, and on them at each jump."""
    running, jumps = np.cumsum(v - x), np.diff(x)
    weights, slack = np.broadcast_to(weights, jumps.size), 1e-12 * np.abs(v).sum()
    assert abs(running[-1]) <= slack
    assert np.all(np.abs(running[:-1]) <= weights + slack)
    at = np.flatnonzero(jumps)
    np.testing.assert_allclose(running[at], -np.sign(jumps[at]) * weights[at], atol=slack)


@pytest.mark.parametrize("seed", range(40))
def test_both_fusion_algorithms_are_exact(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 200))
    v = np.round(rng.standard_normal(n).cumsum(), seed % 3)
    weights = rng.choice([0, 0.1, 1, 30, np.inf], n - 1) if seed % 2 else rng.uniform(0, 5, 1)
    scanned, programmed = np.empty((2, n))
    fusion.fuse(v, weights, 1.0, 0.0, 0.0, scanned)
    fusion._dynamic_programme(v, weights, 1.0, programmed)
    assert_is_fusion_prox(v, weights, scanned)
    np.testing.assert_allclose(programmed, scanned, atol=1e-10)


@pytest.mark.parametrize("shape", ["ramp", "steps", "weighted"])
def test_long_signals_which_are_cut_in_pieces_or_reread(shape, rng):
    n = 1_500_000
    v = np.repeat(rng.normal(0, 5, n // 50), 50) + rng.standard_normal(n)
    weight = rng.uniform(0, 2, n - 1) if shape == "weighted" else 1.0
    if shape == "ramp":
        v, weight = np.linspace(0, 1, n) ** 2, 1000.0
    assert_is_fusion_prox(v, weight, ak.Fusion(weight).prox(v, 1.0))


def test_long_shrinkages_match_their_formulas(rng):
    v, w = rng.standard_normal((2, 400_000))
    np.testing.assert_allclose(
        ak.L1(w**2).prox(v, 0.5), np.sign(v) * np.maximum(abs(v) - w**2 / 2, 0)
    )
    rows, w = v.reshape(-1, 4), w[:100_000, None] ** 2
    expected = rows * np.maximum(1 - w / np.linalg.norm(rows, axis=1, keepdims=True), 0)
    np.testing.assert_allclose(ak.GroupL2(w.ravel(), 4).prox(v, 1.0), expected.ravel(), atol=1e-14)
