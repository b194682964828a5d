"""Wide problems, which are solved on a growing set of columns."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import LGF, SGF, Hinge, sensed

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


def test_a_plugin_opts_in_by_declaring_restrict():
    @dataclass(frozen=True)
    class Restrictable(Hinge):
        def restrict(self, kept):
            return self

    assert "working set" not in ak.solve(PHI, Y, Hinge(0.3) + ak.L1(0.4)).plan
    assert "working set" in assert_optimal(PHI, Y, Restrictable(0.3) + ak.L1(0.4)).plan
