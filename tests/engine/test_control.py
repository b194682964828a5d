"""Steering a solve: warm starts, callbacks, limits, progress, and the result."""

import pickle

import numpy as np
import pytest
from reference import reference
from samples import LGF, SGF, sensed

import admmkit as ak
from admmkit.engine.monitor import Monitor
from admmkit.engine.tangent.tangent import Tangent

PHI, Y = sensed()


@pytest.mark.parametrize("penalty", [SGF, LGF], ids=["sgf", "lgf"])
def test_x_has_exact_zeros_and_ties(penalty):
    x, expected = ak.solve(PHI, Y, 8 * penalty).x, reference(PHI, Y, 8 * penalty)[1]
    assert 0 < np.count_nonzero(x) < x.size
    assert np.all(x[np.abs(expected) < 1e-8] == 0)
    assert np.all(np.diff(x)[np.abs(np.diff(expected)) < 1e-8] == 0)


def test_x_meets_its_bounds_exactly_even_when_stopped_early():
    with pytest.warns(ak.ConvergenceWarning):
        x = ak.solve(PHI, Y, SGF + ak.Box(np.linspace(-1, 0.1, 60), 0.7), max_iter=3).x
    assert np.all((np.linspace(-1, 0.1, 60) <= x) & (x <= 0.7))


@pytest.mark.parametrize("loss", [None, ak.HuberLoss(0.3)])
@pytest.mark.parametrize("penalty", [ak.L1(0.2), SGF, LGF], ids=["l1", "sgf", "lgf"])
def test_a_warm_start_from_the_solution_is_done_at_once(penalty, loss):
    cold = ak.solve(PHI, Y, penalty, loss=loss)
    exact = ak.solve(PHI, Y, penalty, loss=loss, tol=1e-12)
    for start, most in ((cold, 3), (pickle.loads(pickle.dumps(cold)), 3), (exact.x, 10)):
        warm = ak.solve(PHI, Y, penalty, loss=loss, warm_start=start)
        assert warm.iterations <= most
        assert warm.objective == pytest.approx(exact.objective, rel=1e-6)


def test_a_warm_start_from_another_problem_changes_only_the_road():
    expected = ak.solve(PHI, Y, SGF, tol=1e-9).objective
    others = [ak.solve(*sensed(seed=1), SGF), ak.solve(PHI, Y, LGF), ak.solve(*sensed(50), 9 * SGF)]
    others += [ak.solve(1e5 * PHI, 1e-4 * Y, SGF), ak.solve(PHI, Y, SGF, loss=ak.AbsoluteLoss())]
    for start in [*others, np.full(60, 1e3)]:
        assert ak.solve(PHI, Y, SGF, warm_start=start).objective == pytest.approx(
            expected, rel=1e-6
        )


def test_no_state_leaks_between_solves():
    first, start = ak.solve(PHI, Y, SGF), ak.solve(PHI, Y, 2 * SGF)
    warm = [ak.solve(PHI, Y, SGF, warm_start=start).x for _ in range(2)]
    np.testing.assert_array_equal(*warm)
    np.testing.assert_array_equal(ak.solve(PHI, Y, SGF).x, first.x)


def test_the_callback_sees_every_iteration_and_changes_nothing():
    seen = []

    def scribble(iterate):
        seen.append((iterate.iteration, iterate.x.copy()))
        iterate.x[:] = np.nan

    result = ak.solve(PHI, Y, SGF, callback=scribble)
    assert [k for k, _ in seen] == list(range(1, result.iterations + 1))
    np.testing.assert_array_equal(seen[-1][1], result.x)
    np.testing.assert_array_equal(result.x, ak.solve(PHI, Y, SGF).x)


@pytest.mark.parametrize(
    ("options", "iterations", "reason"),
    [
        ({"max_iter": 4}, 4, "max_iter=4"),
        ({"time_limit": 1e-9}, 1, "time_limit"),
        ({"callback": lambda iterate: iterate.iteration == 3}, 3, "callback"),
    ],
)
def test_stopping_early_warns_and_reports_truthfully(options, iterations, reason):
    with pytest.warns(ak.ConvergenceWarning, match=f"{reason}.*warm_start") as caught:
        result = ak.solve(PHI, Y, SGF, **options)
    assert caught[0].filename == __file__
    assert (result.converged, result.iterations) == (False, iterations)
    assert result.objective == pytest.approx(
        0.5 * np.sum((PHI @ result.x - Y) ** 2) + SGF(result.x)
    )


def test_ctrl_c_keeps_the_columns_that_are_done():
    first = ak.solve(PHI, np.column_stack([Y, 0 * Y]), SGF)

    def press(iterate):
        if iterate.iteration == first.iterations + 1:
            raise KeyboardInterrupt

    with pytest.warns(ak.ConvergenceWarning, match="Interrupted"):
        result = ak.solve(PHI, np.column_stack([Y, Y[::-1], Y + 1]), SGF, callback=press)
    assert result.interrupted
    np.testing.assert_array_equal(result.x[:, 0], first.x[:, 0])


def test_progress_shows_the_residuals_only_when_asked(capsys):
    ak.solve(PHI, Y, SGF)
    assert capsys.readouterr() == ("", "")
    ak.solve(PHI, Y, SGF, progress=True)
    assert "primal residual" in capsys.readouterr().err


def test_history_and_plan():
    result = ak.solve(PHI, Y, SGF)
    assert result.history["iteration"][-1] == result.iterations
    assert result.history["objective"][-1] == result.objective
    assert result.history["primal_residual"][-1] < 1e-3 * result.history["primal_residual"][0]
    assert result.plan.splitlines() == [
        "2 blocks",
        "  Fusion then L1, merged into one exact prox, on x",
        "  GroupL2 on x",
        "x-update: direct, dense by Woodbury (30×30)",
        "steps taken in a compiled loop",
    ]


def test_a_round_of_newton_steps_ends_once_time_is_up(monkeypatch):
    rng = np.random.default_rng(0)
    twins = rng.standard_normal((60, 1)) + 0.01 * rng.standard_normal((60, 200))
    factorisations, counts = [], []
    at = Tangent.at
    monkeypatch.setattr(Tangent, "at", lambda *a, **k: factorisations.append(1) or at(*a, **k))
    monkeypatch.setattr(Monitor, "is_overdue", lambda self: bool(factorisations))

    def note(iterate):
        counts.append(len(factorisations))
        return counts.count(counts[-1]) >= 3 and counts[-1] > 0

    with pytest.warns(ak.ConvergenceWarning):
        ak.solve(twins, rng.standard_normal(60), ak.L1(1e-5) + ak.Fusion(1e-5), callback=note)
    assert np.diff(counts).max() == 1
