"""GroupUnion against its definition, solved by CVXPY with one variable for each group."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import admmkit as ak

N = 24
RANDOM = np.random.default_rng(0)
CASES = {
    "windows": (1.5, ak.Groups.windows(6, overlap=3)),
    "every window": (1.0, ak.Groups.windows(7, overlap=6)),
    "nested": (np.sqrt(np.arange(1, N + 1)), [range(k + 1) for k in range(N)]),
    "repeated": ([1, 1, 1 + 1e-7, 2], [range(14), range(14), range(14), range(10, N)]),
    "more groups than entries": (
        RANDOM.uniform(1, 1.3, 41),
        [*(RANDOM.choice(N, 9, replace=False) for _ in range(40)), range(N)],
    ),
    "zero weight": ([1, 0, 2], [range(12), range(8, 14), range(12, N)]),
    "infinite weight": ([1, np.inf, 2], [range(10), range(8, 16), range(14, N)]),
    "disjoint": (2.0, 5),
}


def union_of(weight, groups, n, is_complex=False):
    """x as a sum of parts, and the sum of their weighted norms."""
    members = ak.Groups(groups).members(n)
    x = cost = 0
    identity = scipy.sparse.eye_array(n, format="csc")
    for w, group in zip(np.broadcast_to(weight, len(members)), members, strict=True):
        if w < np.inf:
            part = cp.Variable(group.size, complex=is_complex)
            x, cost = x + identity[:, group] @ part, cost + w * cp.norm(part)
    return x, cost


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)


def data(m, n, is_complex=False):
    rng = np.random.default_rng(1)
    Phi = rng.normal(size=(m, n)) + (1j * rng.normal(size=(m, n)) if is_complex else 0)
    return Phi, Phi[:, 4:13] @ np.ones(9) + rng.normal(size=m)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("fusion", "is_complex"), [(0, False), (2.0, False), (0, True)])
def test_solves_agree_with_cvxpy(case, fusion, is_complex):
    Phi, y = data(15, N, is_complex)
    x, cost = union_of(*CASES[case], N, is_complex)
    cost += fusion * cp.norm1(cp.diff(x)) if fusion else 0
    best = minimum(cp.sum_squares(Phi @ x - y) / 2 + cost)
    result = ak.solve(Phi, y, ak.GroupUnion(*CASES[case]) + ak.Fusion(fusion), certify=True)
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.objective - result.gap <= best * (1 + 1e-8)


@pytest.mark.parametrize("case", CASES)
def test_value_is_the_cheapest_decomposition(case):
    z = np.random.default_rng(2).normal(size=N)
    z[10:14] = 0
    x, cost = union_of(*CASES[case], N)
    assert ak.GroupUnion(*CASES[case])(z) == pytest.approx(minimum(cost, [x == z]), rel=1e-7)


def test_it_is_the_group_lasso_on_repeated_columns():
    Phi, y = np.array([[1.0, 2, 0], [0, 1, 3], [1, 0, 1]]), [3.0, 4, 1]
    groups = [[0, 1], [1, 2]]
    union = ak.solve(Phi, y, ak.GroupUnion(1.0, groups), tol=1e-10).objective
    lifted = ak.solve(Phi[:, [0, 1, 1, 2]], y, ak.GroupL2(1.0, 2), tol=1e-10).objective
    assert union == pytest.approx(lifted, rel=1e-9)
    assert union < 0.9 * ak.solve(Phi, y, ak.LatentGroup(1.0, groups)).objective


def test_the_support_is_a_union_of_groups():
    x = ak.solve(None, [3, 3, 0.1, 0.1, 0.1], ak.GroupUnion(1.0, [[0, 1, 2], [2, 3, 4]])).x
    assert (x != 0).tolist() == [True, True, True, False, False]


def test_a_working_set_gives_the_same_optimum():
    Phi, y = data(100, 1200)
    penalty = ak.GroupUnion(120.0, ak.Groups.windows(8, overlap=4)) + ak.L1(5.0)
    picked, whole = (ak.solve(Phi, y, penalty, linear_solver=s) for s in ("auto", "direct"))
    assert "working set" in picked.plan
    assert picked.objective == pytest.approx(whole.objective, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_a_long_prox_meets_its_optimality_conditions(scale):
    v = scale * np.random.default_rng(3).normal(size=100_000)
    penalty = ak.GroupUnion(2.5 * scale, ak.Groups.windows(10, overlap=5))
    z = penalty.prox(v, 1.0)
    u = v - z
    largest = np.linalg.norm(np.lib.stride_tricks.sliding_window_view(u, 10)[::5], axis=1).max()
    assert largest == pytest.approx(2.5 * scale, rel=1e-12)
    assert u @ z == pytest.approx(penalty(z), rel=1e-10)


def test_an_entry_only_in_groups_of_infinite_weight_is_pinned():
    penalty = ak.GroupUnion([1, np.inf], [[0, 1], [1, 2]])
    assert penalty([3, 4, 0]) == pytest.approx(5)
    assert penalty([3, 4, 1]) == np.inf
    assert ak.GroupUnion(np.inf, [[0, 1], [1, 2]]).prox([1, 2, 3], 1.0).tolist() == [0, 0, 0]


def test_an_entry_in_no_group_is_an_error_with_a_remedy():
    with pytest.raises(ValueError, match=r"leave out \[2\].*weight 0"):
        ak.solve(None, np.ones(5), ak.GroupUnion(1.0, [[0, 3], [1, 4]]))
    free = ak.solve(None, np.ones(5), ak.GroupUnion([9, 9, 0], [[0, 1, 3], [1, 4], [2]]))
    assert free.x == pytest.approx([0, 0, 1, 0, 0])
