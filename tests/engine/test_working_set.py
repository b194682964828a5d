"""Wide problems, which are solved on a growing set of columns."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse
from reference import assert_optimal, reference
from samples import LGF, SGF, Hinge, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 1500
PHI, Y = sensed(70, N, correlation=0.5, active=0.01)
FREE = np.where(np.arange(N) % 400 == 7, 0.0, 1.0)
PENALTIES = {
    "lasso": ak.L1(0.5),
    "free-entries": ak.L1(0.5 * FREE),
    "scattered-groups": ak.GroupL2(1.0, np.arange(N) % 300),
    "fused": ak.L1(0.2) + ak.Fusion(1.0),
    "anchored": ak.L1(0.2) + ak.Fusion(1.0, anchor=True),
    "sgf": 2 * SGF,
    "lgf": 2 * LGF,
    "positive-net": ak.L1(0.3) + ak.SquaredL2(0.1) + ak.NonNegative(),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_agrees_with_clarabel(name):
    assert "working set" in assert_optimal(PHI, Y, PENALTIES[name]).plan


@pytest.mark.parametrize(
    "loss", [ak.HuberLoss(0.3), ak.AbsoluteLoss(), ak.LogisticLoss()], ids=repr
)
def test_other_losses(loss):
    y = np.sign(Y) if isinstance(loss, ak.LogisticLoss) else Y
    assert "working set" in assert_optimal(PHI, y, SGF, loss=loss).plan


@pytest.mark.parametrize("name", PENALTIES)
def test_certify(name):
    result = ak.solve(PHI, Y, PENALTIES[name], certify=True, tol=1e-9)
    whole = ak.solve(PHI, Y, PENALTIES[name], linear_solver="direct", tol=1e-10)
    assert result.gap <= 1e-9 * result.objective
    assert result.objective == pytest.approx(whole.objective, rel=1e-9)


@pytest.mark.parametrize("name", ["lasso", "sgf", "lgf"])
@pytest.mark.parametrize("scale", [0.1, 1, 10])
@pytest.mark.parametrize(
    "kind", [np.asfortranarray, lambda Phi: scipy.sparse.csr_array(Phi * (Phi > 0.05))]
)
def test_larger_problems_are_within_tol_of_a_certified_answer(name, scale, kind):
    Phi, y = sensed(300, 3000, active=0.02)
    Phi, penalty = kind(Phi), scale * PENALTIES[name]
    proven = ak.solve(Phi, y, penalty, linear_solver="direct", certify=True, tol=1e-7)
    result = ak.solve(Phi, y, penalty)
    assert result.objective <= proven.objective * (1 + 1e-6)
    assert result.gap >= result.objective - proven.objective


def test_a_round_that_stalls_does_not_end_the_solve():
    with pytest.warns(ak.ConvergenceWarning, match="limit of double precision"):
        result = ak.solve(PHI, Y, SGF, tol=1e-17)
    assert result.objective == pytest.approx(ak.solve(PHI, Y, SGF, tol=1e-11).objective, rel=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_heavily_overlapping_groups_as_in_gene_pathways(seed):
    rng = np.random.default_rng(seed)
    popularity = rng.pareto(1.0, N) + 1
    groups = [rng.choice(N, 40, replace=False, p=popularity / popularity.sum()) for _ in range(150)]
    Phi = PHI * np.exp(rng.standard_normal(N))
    top = np.abs(Phi.T @ Y).max()
    assert_optimal(Phi, Y, ak.LatentGroup(0.01 * top, groups) + ak.Fusion(0.1 * top))


@pytest.mark.parametrize("ridge", [10.0, 100.0])
@pytest.mark.parametrize("other", [ak.NonNegative(), ak.Fusion(0.1)], ids=repr)
@pytest.mark.parametrize("groups", [5, ak.Groups.windows(6, overlap=3)], ids=["apart", "overlap"])
def test_a_heavy_ridge_cannot_hide_missing_columns(ridge, other, groups):
    # Its multiplier can soak up the gradient for many sweeps, during which no entry moves.
    assert_optimal(PHI, Y, other + ak.SquaredL2(ridge) + ak.LatentGroup(3.0, groups))


def test_a_start_at_the_answer_keeps_the_set_small():
    x = ak.solve(PHI, Y, 4 * SGF, tol=1e-12).x
    assert "working set" in ak.solve(PHI, Y, 4 * SGF, warm_start=x).plan


def test_nothing_to_fit():
    result = ak.solve(PHI, Y, 1000 * SGF)
    assert not result.x.any()
    assert result.gap <= 1e-6 * result.objective


def test_stopping_early_and_going_on():
    seen = []
    with pytest.warns(ak.ConvergenceWarning):
        early = ak.solve(PHI, Y, SGF, max_iter=9, callback=lambda it: seen.append(it.x))
    assert [x.shape for x in seen] == [(N,)] * 9
    final = ak.solve(PHI, Y, SGF, tol=1e-9)
    assert early.gap >= early.objective - final.objective > 0
    for start in (early, early.x):
        assert ak.solve(PHI, Y, SGF, warm_start=start).objective == pytest.approx(
            final.objective, rel=1e-6
        )
    assert ak.solve(PHI, Y, SGF, warm_start=final).iterations <= 5


@pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")
def test_a_limit_holds_even_at_the_end_of_a_round():
    optimum = ak.solve(PHI, Y, SGF, tol=1e-9).objective
    for last in range(1, 40):
        for options in ({"max_iter": last}, {"callback": lambda it, k=last: it.iteration == k}):
            result = ak.solve(PHI, Y, SGF, **options)
            assert (result.iterations, result.converged) == (last, False)
            assert result.gap >= result.objective - optimum


def test_the_plan_names_a_plugin_that_lacks_restrict():
    @dataclass(frozen=True)
    class Restrictable(Hinge):
        def restrict(self, kept):
            return self

    plan = assert_optimal(PHI, Y, Hinge(0.3) + ak.L1(0.4)).plan
    assert "working set" in plan and "Hinge(weight=0.3) declares no `restrict`" in plan
    plan = assert_optimal(PHI, Y, Restrictable(0.3) + ak.L1(0.4)).plan
    assert "working set" in plan and "declares" not in plan


def test_a_two_method_plugin_that_couples_its_entries():
    class Fused(ak.Penalty):
        value, prox = staticmethod(ak.Fusion(1.0).value), staticmethod(ak.Fusion(1.0).prox)

    result = ak.solve(PHI, Y, Fused() + ak.L1(0.2))
    assert "working set" in result.plan
    assert result.objective == pytest.approx(reference(PHI, Y, PENALTIES["fused"])[0], rel=1e-6)


ONES, ROWS = np.ones((1, N)), np.random.default_rng(1).normal(size=(3, N))
CURVATURE = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(N - 2, N))
BEHIND_OPERATORS = {
    "sum-to-zero": ak.Box(0, 0) @ (ONES / N**0.5),
    "simplex": ak.Box(5, 5) @ ONES + ak.NonNegative(),
    "three-rows": ak.Box([1, -np.inf, 2], [1, -3, 4]) @ ROWS,
    "rows-as-operator": ak.L1(0.3) @ aslinearoperator(ROWS),
    "curvature": ak.L1(0.1) @ CURVATURE,
    "one-far-entry": ak.Box(1, 2) @ (2 * np.eye(1, N, 1234)),  # No first set can meet it.
}


@pytest.mark.parametrize("name", BEHIND_OPERATORS)
def test_terms_behind_operators(name):
    assert "working set" in assert_optimal(PHI, Y, ak.L1(0.5) + BEHIND_OPERATORS[name]).plan


@pytest.mark.parametrize("radius", [0.0, 0.1, 0.5])
def test_a_noise_ball_that_few_columns_cannot_reach(radius):
    result = assert_optimal(PHI, Y, ak.L1(1.0), loss=ak.NoiseBall(radius * np.linalg.norm(Y)))
    assert "working set" in result.plan


def test_constraints_that_no_columns_can_meet():
    with pytest.warns(ak.ConvergenceWarning, match="infeasible"):
        result = ak.solve(PHI, Y, ak.L1(0.5) + ak.NonNegative() + ak.Box(-1, -1) @ ONES)
    assert result.status == "infeasible"


@pytest.mark.parametrize("name", ["lasso", "scattered-groups", "sgf"])
@pytest.mark.parametrize("kind", [np.asarray, lambda Phi: scipy.sparse.csr_array(Phi)])
def test_complex_data(name, kind):
    Phi = PHI[:35, :800] + 1j * PHI[35:, :800]
    y = Phi[:, 100:110].sum(axis=1) * (3 + 2j) + 0.1 * Y[:35]
    penalty = ak.GroupL2(1.0, np.arange(800) % 300) if "groups" in name else PENALTIES[name]
    result = ak.solve(kind(Phi), y, penalty)
    whole = ak.solve(Phi, y, penalty, linear_solver="direct", certify=True, tol=1e-8)
    assert "working set" in result.plan
    assert result.objective == pytest.approx(whole.objective, rel=1e-6)
    assert result.objective == pytest.approx(
        np.linalg.norm(Phi @ result.x - y) ** 2 / 2 + penalty(result.x), rel=1e-12
    )


def test_more_free_segments_than_rows_are_still_proven():
    Phi = PHI * 10 ** np.random.default_rng(0).uniform(-1.5, 1.5, N)
    result = assert_optimal(Phi, Y, ak.GroupL2(0.3, 30))
    assert result.certified and np.count_nonzero(result.x) > len(Y)
