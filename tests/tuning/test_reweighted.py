"""`solve_reweighted`, against closed forms, conditions for a local minimum, and skglm."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak
from admmkit.cli.demo import block_smooth_signal, measure

rng = np.random.default_rng(0)
PHI = rng.standard_normal((60, 24)) / np.sqrt(60)
TRUTH = np.repeat([0.0, 4.0, 0.0, 0.0, -2.0, 0.0], 4)
Y = PHI @ TRUTH + 0.1 * rng.standard_normal(60)
SGF = ak.L1(0.05) + ak.GroupL2(0.3, 4) + ak.Fusion(0.2)
SETTLE = {"rounds": 200, "tol": 1e-12}


@pytest.mark.parametrize(
    ("form", "knee", "expected", "cost"),
    [
        ("mcp", 3.0, [0, 0.75, -2.25, 5], 0.75 - 0.75**2 / 6 + 2.25 - 2.25**2 / 6 + 1.5),
        ("scad", 3.7, [0, 0.5, -3.05 / 1.7, 5], 0.5 + 3.05 / 1.7 - (1.35 / 1.7) ** 2 / 5.4 + 2.35),
    ],
)
def test_the_thresholding_rules(form, knee, expected, cost):
    y = np.array([0.5, 1.5, -2.5, 5.0])
    result = ak.solve_reweighted(None, y, ak.L1(1.0), form=form, knee=knee, **SETTLE)
    assert result.x == pytest.approx(expected, abs=1e-5)
    assert result.objective == pytest.approx(np.sum((y - expected) ** 2) / 2 + cost)
    assert result.converged and not result.certified and result.gap is None
    assert "local" in result.message and "settled" in result.message


def test_the_log_objective_of_a_sum_falls_to_a_local_minimum():
    def objective(x):
        sizes = np.abs(x), np.linalg.norm(x.reshape(-1, 4), axis=1), np.abs(np.diff(x))
        terms = zip((0.05, 0.3, 0.2), (0.5, 1.0, 2.0), sizes, strict=True)
        return np.sum((PHI @ x - Y) ** 2) / 2 + sum(
            w * k * np.log1p(a / k).sum() for w, k, a in terms
        )

    results = [
        ak.solve_reweighted(PHI, Y, SGF, knee=[0.5, 1, 2], rounds=rounds, tol=1e-12)
        for rounds in (1, 2, 200)
    ]
    values = [objective(result.x) for result in results]
    assert [result.objective for result in results] == pytest.approx(values, 1e-12)
    assert objective(ak.solve(PHI, Y, SGF).x) > values[0] > values[1] > values[2]
    x = results[-1].x
    moves = [*np.eye(24), *np.repeat(np.eye(6), 4, axis=1)]
    assert min(objective(x + h * move) for move in moves for h in (1e-3, -1e-3)) > values[2]


def test_mcp_agrees_with_skglm():
    skglm = pytest.importorskip("skglm")
    model = skglm.MCPRegression(alpha=0.2 / 60, gamma=10 * 60, fit_intercept=False, tol=1e-12)
    result = ak.solve_reweighted(PHI, Y, ak.L1(0.2), form="mcp", knee=10 * 0.2, **SETTLE)
    assert result.x == pytest.approx(model.fit(PHI, Y).coef_, abs=1e-5)


@pytest.mark.parametrize("form", ["log", "mcp"])
def test_it_cuts_the_error_of_the_papers_experiment_fourfold(form):
    truth, draws = block_smooth_signal(), np.random.default_rng(70)
    penalty = ak.formulation("sgf-lasso", lambda_e=0.5, lambda_g=5.0, lambda_f=3.0, groups=10)
    problems = [measure(truth, 70, draws) for _ in range(10)]
    convex = np.mean([(ak.solve(*each, penalty).x - truth) ** 2 for each in problems])
    fits = [ak.solve_reweighted(*each, penalty, form=form).x for each in problems]
    assert np.mean((fits - truth) ** 2) < convex / 4


@pytest.mark.parametrize("form", ["log", "mcp", "scad"])
def test_the_defaults_are_free_of_scale(form):
    plain = ak.solve_reweighted(PHI, Y, SGF, form=form, tol=1e-10)
    scaled = ak.solve_reweighted(1e3 * PHI, 1e-4 * Y, 0.1 * SGF, form=form, tol=1e-10)
    assert 1e7 * scaled.x == pytest.approx(plain.x, abs=1e-3)


@pytest.mark.parametrize(
    ("Phi", "y", "penalty", "loss", "truth"),
    [
        (PHI, Y, ak.LatentGroup(0.3, ak.Groups.windows(4, overlap=2)), None, TRUTH),
        (aslinearoperator(PHI), Y, ak.L1(1.0) @ ak.Difference(24) + ak.Box(-9, 9), None, TRUTH),
        (PHI, (1 + 1j) * Y, 2 * SGF, None, (1 + 1j) * TRUTH),
        (PHI, Y + PHI @ np.arange(24), SGF.around(np.arange(24)), None, TRUTH + np.arange(24)),
        (PHI, Y, SGF + ak.SquaredL2(1e-3), ak.HuberLoss(0.2), TRUTH),
        (PHI, Y, ak.L1(np.r_[np.inf, 0, np.full(22, 0.3)]), None, TRUTH),
    ],
)
def test_any_sum_of_norms_is_less_biased(Phi, y, penalty, loss, truth):
    convex = ak.solve(Phi, y, penalty, loss=loss)
    result = ak.solve_reweighted(Phi, y, penalty, loss=loss)
    assert np.linalg.norm(result.x - truth) < 0.6 * np.linalg.norm(convex.x - truth)
    assert result.iterations > convex.iterations


def test_an_intercept_is_a_free_column():
    counts, loss = np.random.default_rng(1).poisson(np.exp(Y / 2 + 1)), ak.PoissonLoss()
    ours = ak.solve_reweighted(PHI, counts, ak.L1(1.0), loss=loss, intercept=True, tol=1e-10)
    free = ak.L1(np.r_[np.ones(24), 0])
    by_hand = ak.solve_reweighted(np.c_[PHI, np.ones(60)], counts, free, loss=loss, tol=1e-10)
    assert np.r_[ours.x, ours.intercept] == pytest.approx(by_hand.x, abs=1e-3)


def test_joint_columns_share_their_weights():
    y, rows = [[0.3, 0.4], [6.0, 8.0]], ak.GroupL2(1.0, 2)
    result = ak.solve_reweighted(None, y, rows, form="mcp", joint=True)
    assert result.x == pytest.approx(np.array([[0, 0], [6, 8]]), abs=1e-3)


def test_a_path_holds_the_reweighted_answers():
    path = ak.solve_path(PHI, Y, SGF, [4, 2, 1, 0], reweight="log", tol=1e-10)
    apart = [ak.solve_reweighted(PHI, Y, t * SGF, tol=1e-10).x for t in (4, 2, 1)]
    assert path.coefs == pytest.approx(np.array([*apart, np.linalg.lstsq(PHI, Y)[0]]), abs=1e-3)


def test_cross_validation_scores_the_reweighted_fits():
    train, test = np.arange(45), np.arange(45, 60)
    tuned = ak.cross_validate(PHI, Y, ak.L1(1.0), [(train, test)], reweight="mcp", tol=1e-9)
    fold = ak.solve_reweighted(PHI[train], Y[train], 0.75 * tuned.penalty, form="mcp", tol=1e-9)
    score = np.mean((PHI[test] @ fold.x - Y[test]) ** 2) / 2
    assert tuned.scores[0].mean.min() == pytest.approx(score, rel=1e-3)
    whole = ak.solve_reweighted(PHI, Y, tuned.penalty, form="mcp", tol=1e-9)
    assert tuned.result.x == pytest.approx(whole.x, abs=1e-3)
    with pytest.raises(ValueError, match='reweight must be "log"'):
        ak.cross_validate(PHI, Y, SGF, reweight=True)


def test_a_large_free_entry_does_not_move_the_knee():
    penalty = ak.L1([0.0, 1.0, 1.0])
    result = ak.solve_reweighted(None, [1e6, 0.5, 9.0], penalty, form="mcp")
    assert result.x.tolist() == [1e6, 0, 9]


def test_a_term_that_is_zero_but_for_the_error_of_the_solve_stays_so():
    bends = np.diff(np.eye(24), 2, axis=0)
    result = ak.solve_reweighted(PHI, Y, ak.L1(300.0) @ bends, form="mcp")
    assert np.abs(bends @ result.x).max() < 1e-6


def test_a_solve_that_does_not_converge_ends_the_rounds():
    with pytest.warns(ak.ConvergenceWarning, match="max_iter=3"):
        result = ak.solve_reweighted(PHI, Y, SGF, max_iter=3)
    assert not result.converged and result.iterations == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"form": "lp"}, 'form must be "log", "mcp" or "scad"'),
        ({"knee": [1, 2]}, "one for each of the penalty's 3 terms"),
        ({"knee": 0}, "knee must be a finite number above 0"),
        ({"rounds": 0}, "rounds must be an integer of at least 1"),
        ({"penalty": ak.SquaredL2(1.0)}, "no norm to reweight"),
        ({"y": np.c_[Y, Y]}, "one column at a time"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ak.solve_reweighted(**{"Phi": PHI, "y": Y, "penalty": SGF} | arguments)
