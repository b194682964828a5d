"""Real 2- and 3-rank jobs on this machine. job.py plays the scenarios, and these judge them."""

import functools
import os
import pickle
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed.problems import CASES, COUNTS, PENALTY, PHI, SITES, WEIGHTS, Y
from reference import reference

import admmkit as ak

HERE = Path(__file__).parent
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_pylops_mpi = pytest.mark.skipif(not find_spec("pylops_mpi"), reason="needs pylops-mpi")


def launch(ranks, script, *arguments):
    if not (find_spec("mpi4py") and MPIEXEC):
        pytest.skip("needs mpi4py, and the mpiexec of the mpich wheel")
    settings = {
        "OPENBLAS_NUM_THREADS": "1",
        "MPIEXEC_TIMEOUT": "400",  # mpiexec itself ends a job that hangs, with all its ranks.
        # There may be more ranks than cores, so a waiting rank must not spin.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    }
    folders = str(HERE), os.getenv("PYTHONPATH")  # The ranks must import the admmkit under test.
    command = [MPIEXEC, "-n", str(ranks), sys.executable, HERE / script, *arguments]
    return subprocess.run(
        command,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))} | settings,
        capture_output=True,
        text=True,
        timeout=420,
    )


@pytest.fixture(scope="module", params=[2, 3], ids="{} ranks".format)
def job(request, tmp_path_factory):
    folder, size = tmp_path_factory.mktemp("job"), request.param
    ended = launch(size, "job.py", folder)
    files = sorted(folder.glob("*.pickle"))
    assert len(files) == size, ended.stdout[-500:] + ended.stderr[-3000:]
    ranks = [pickle.loads(file.read_bytes()) for file in files]

    def field(name, key):
        return [outcomes[name][key] for outcomes in ranks]

    def values(name):
        assert field(name, "error") == [None] * size
        return field(name, "value")

    return SimpleNamespace(size=size, ended=ended, field=field, values=values)


def identical(results):
    first, *others = results
    for other in others:
        np.testing.assert_equal(other.x, first.x)
        np.testing.assert_equal(other.history, first.history)
        for name in ("objective", "converged", "gap", "iterations", "products", "message"):
            assert getattr(other, name) == getattr(first, name)
    return first


@functools.cache
def optimum(name, is_complex=False):
    case = CASES[name]
    total = 0.0
    for k, y in enumerate(case.y.reshape(len(case.y), -1).T):
        loss = case.loss
        if np.ndim(getattr(loss, "weights", None)) == 2:
            loss = loss.with_weights(loss.weights[:, k])
        total += reference(case.Phi, y, case.penalty, loss, is_complex)[0]
    return total


def assert_solves_dense_case(result):
    assert result.converged
    cost = 0.5 * np.sum((PHI @ result.x - Y) ** 2) + PENALTY(result.x)
    assert cost == pytest.approx(optimum("dense"), rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_all_ranks_get_the_one_process_answer(job, name):
    case, result = CASES[name], identical(job.values(name))
    single = ak.solve(case.Phi, case.y, case.penalty, loss=case.loss, **case.options)
    assert result.converged
    assert job.field(name, "warnings") == [[]] * job.size
    assert result.objective == pytest.approx(optimum(name, np.iscomplexobj(single.x)), rel=1e-6)
    assert result.x.shape == ((3, 4) if name == "image" else single.x.shape)
    assert result.x.dtype == (np.float32 if name == "float32" else single.x.dtype)
    assert np.linalg.norm(result.x.ravel() - single.x.ravel()) <= 3e-3 * np.linalg.norm(single.x)


def test_orthonormal_rows_are_detected_across_ranks(job):
    assert "closed form" in job.values("orthonormal rows")[0].plan


def test_equal_options_need_not_be_spelt_alike(job):
    assert_solves_dense_case(identical(job.values("defaults spelt out")))


@pytest.mark.parametrize("name", ["own offsets", "all offsets"])
def test_a_loss_may_hold_data_for_the_rows(job, name):
    expected, _ = reference(PHI, COUNTS, PENALTY, ak.PoissonLoss(offset=WEIGHTS))
    assert identical(job.values(name)).objective == pytest.approx(expected, rel=1e-6)


def test_one_inexact_adjoint_leaves_the_answer_uncertified(job):
    result = identical(job.values("accepted adjoint"))
    assert result.converged and not result.certified
    assert result.objective == pytest.approx(optimum("dense"), rel=1e-3)


def test_a_path_is_that_of_one_process(job):
    single = ak.solve_path(PHI, Y, ak.Fusion(1.0), count=4, intercept=True)
    for path in job.values("path"):
        np.testing.assert_array_equal(path.coefs, job.values("path")[0].coefs)
        np.testing.assert_allclose(path.scales, single.scales, rtol=1e-5)
        np.testing.assert_allclose(path.objectives, single.objectives, rtol=1e-5)
    for (category, message), *others in job.field("unfinished path", "warnings"):
        assert category == "ConvergenceWarning" and "2 of 2 solves" in message and not others


@pytest.mark.parametrize("way", ["folds", "criterion"])
def test_weights_are_chosen_as_in_one_process(job, way):
    given, loss = (PHI, Y, ak.Fusion(1.0)), ak.SquaredLoss(WEIGHTS)
    if way == "folds":
        single = ak.cross_validate(*given, 2, groups=SITES, loss=loss)
    else:
        single = ak.choose_weights(*given, "sure", noise=0.3, intercept=True)
    for factors, scores, result in job.values(way):
        assert factors.tolist() == [single.factors[0], 1]
        assert scores.min() == pytest.approx(single.scores[0].mean.min(), rel=0.01)
        assert result.objective == pytest.approx(single.result.objective, rel=1e-5)


ERRORS = {
    "other scales": r"ValueError: The ranks disagree on scales",
    "interrupted path": r"KeyboardInterrupt",
    "no noise": r"ValueError: criterion .sure. needs noise",
    "jobs": r"ValueError: .*Leave out n_jobs.*rank {last} of",
    "NaN in y": r"ValueError: y_local must be finite.*rank {last} of",
    "short y": r"ValueError: Phi has shape.*rank {last} of",
    "no Phi": r"TypeError: Phi_local must hold.*rank {last} of",
    "no rows": r"ValueError: No rank has a row",
    "all weights": r"ValueError: .*weights of its own rows.*rank {last} of",
    "not a penalty": r"TypeError: penalty must be a Penalty.*rank {last} of",
    "penalty of the wrong size": r"ValueError: .*13",
    "unknown option": r"TypeError: solve has no option 'tolerance'",
    "negative tol": r"ValueError: tol must be.*rank {last} of",
    "not a communicator": r"TypeError: comm must be",
    "wrong adjoint": r"ValueError: Phi_local's adjoint is wrong.*rank {last} of",
    "other N": r"ValueError: .*columns of Phi_local: rank 0 has 12, but rank {last} has 11",
    "other columns": r"ValueError: .*columns of y_local: rank 0 has 2, but rank {last} has 3",
    "other weight": r"ValueError: The ranks disagree on penalty",
    "other array inside": r"ValueError: The ranks disagree on penalty.*with other numbers in it",
    "other groups": r"ValueError: The ranks disagree on penalty",
    "other operator": r"ValueError: The ranks disagree on penalty",
    "other loss": r"ValueError: The ranks disagree on loss",
    "other tol": r"ValueError: The ranks disagree on tol",
    "other start": r"ValueError: The ranks disagree on warm_start",
    "fails when probed": r"OSError: disk gone Raised on rank {last} of \d\.$",
    "fails in the set-up": r"OSError: disk gone Raised on rank {last} of \d\.$",
    "fails in an iteration": r"OSError: disk gone Raised on rank {last} of \d\.$",
    "fails in the last product": r"OSError: disk gone Raised on rank {last} of \d\.$",
    "callback fails": r"OSError: disk gone Raised on rank {last} of \d\.$",
    "fails oddly": r"(?s).*LocalError: only here.*rank {last} of",
    "exits": r"SystemExit",
}


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_on_one_rank_is_raised_on_all(job, name):
    for error in job.field(name, "error"):
        assert re.match(ERRORS[name].format(last=job.size - 1), str(error))


def test_only_an_uncaught_error_fails_the_job(job):
    if job.size == 2:
        assert job.ended.returncode == 0, job.ended.stderr
    else:
        assert job.ended.returncode == 1
        assert job.ended.stderr.count("left uncaught") >= 3


def test_products_are_those_of_each_operator(job):
    result, calls = job.values("counted")[-1]
    assert result.products == (calls.count("forward"), calls.count("adjoint"))


@pytest.mark.parametrize("where", ["all", "the first", "the last"])
def test_a_callback_on_any_rank_sees_x_and_can_stop(job, where):
    results, seen = zip(*job.values(f"callback on {where}"), strict=True)
    result = identical(results)
    assert result.iterations == 4 and "callback stopped" in result.message
    listeners = {"all": range(job.size), "the first": [0], "the last": [job.size - 1]}[where]
    assert [rank for rank in range(job.size) if seen[rank]] == list(listeners)
    for rank in listeners:
        assert [iteration for iteration, _ in seen[rank]] == [1, 2, 3, 4]
        np.testing.assert_allclose(seen[rank][-1][1], result.x, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["max_iter", "time_limit", "signal on one", "signal on all", "interrupt in an operator"]
)
def test_a_stopped_solve_warns_on_all_and_goes_on(job, name):
    stopped, finished = map(identical, zip(*job.values(name), strict=True))
    is_limit = name in ("max_iter", "time_limit")
    assert not stopped.converged and stopped.interrupted != is_limit
    assert (name if is_limit else "Interrupted") in stopped.message
    assert job.field(name, "warnings") == [[("ConvergenceWarning", stopped.message)]] * job.size
    assert_solves_dense_case(finished)


def test_ctrl_c_is_handed_back(job):
    assert all(job.values("handler restored"))


def test_a_start_at_the_solution_is_quick(job):
    cold, warm = job.values("restart")[-1]
    assert warm.converged and warm.iterations <= cold.iterations / 3


def test_there_is_one_progress_bar(job):
    first, *others = job.values("progress")
    assert "primal residual" in first and not any(others)


def test_other_communicators_solve_their_own_problems(job):
    for rank, result in enumerate(job.values("alone")):
        expected, _ = reference(PHI, Y, (rank + 1) * PENALTY)
        assert result.objective == pytest.approx(expected, rel=1e-6)


@needs_pylops_mpi
def test_pylops_mpi(job):
    assert_solves_dense_case(identical(job.values("stack, local y")))
    assert_solves_dense_case(identical(job.values("stack, distributed y")))
    assert all("30 rows of Phi in all" in error for error in job.field("stack, short y", "error"))
    assert all("only be an MPIVStack" in error for error in job.field("block diagonal", "error"))


@pytest.mark.parametrize(
    "script", ["example.py", pytest.param("example_pylops_mpi.py", marks=needs_pylops_mpi)]
)
def test_the_scripts_in_the_docs(script):
    ended = launch(2, script)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith("Converged")
    assert float(ended.stdout.split()[-1]) < 0.02


def test_a_missing_mpi4py_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    with pytest.raises(ImportError, match=r"admmkit\[mpi\]"):
        ak.distributed.solve(PHI, Y, PENALTY)
