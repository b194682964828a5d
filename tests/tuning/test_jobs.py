"""Folds that are fitted side by side give the answer of folds that are fitted in turn."""

import pickle
import threading

import joblib
import numpy as np
import pytest
import scipy.sparse
from samples import sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak
from admmkit.estimators import PenalizedClassifierCV, PenalizedRegressorCV
from admmkit.linsolve.factor import factorise
from admmkit.tuning.jobs import runner

PHI, Y = sensed(45, 60)


def assert_same(this, that):
    assert np.array_equal(this.factors, that.factors)
    assert np.array_equal(this.result.x, that.result.x)
    assert all(
        np.array_equal(a.mean, b.mean) for a, b in zip(this.scores, that.scores, strict=True)
    )


def test_threads_change_nothing():
    assert_same(
        *(ak.cross_validate(PHI, Y, ak.L1(1.0) + ak.Fusion(1.0), 3, n_jobs=n) for n in (None, 2))
    )


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_processes_change_nothing(kind):
    arguments = kind(PHI), Y, ak.L1(1.0) @ ak.Difference(60), 2
    with joblib.parallel_config(backend="loky"):
        far = ak.cross_validate(*arguments, n_jobs=2)
    assert_same(far, ak.cross_validate(*arguments))


def test_a_sparse_factor_can_travel():
    star = scipy.sparse.vstack([np.ones((1, 200)), scipy.sparse.csr_array((199, 200))])
    factor = factorise((300 * scipy.sparse.eye_array(200) + star + star.T).tocsr())[0]
    b = np.arange(200.0)
    assert np.array_equal(pickle.loads(pickle.dumps(factor)).solve(b), factor.solve(b))


def test_failures_in_the_folds_are_counted():
    def complaint(n_jobs):
        with pytest.warns(ak.ConvergenceWarning) as caught:
            ak.cross_validate(PHI, Y, ak.L1(1.0), 3, max_iter=8, n_jobs=n_jobs)
        return str(caught.pop(ak.ConvergenceWarning).message)

    assert complaint(2) == complaint(None) and "solves did not converge" in complaint(2)


def test_the_estimators_pass_it_on():
    for model, y in (PenalizedRegressorCV, Y), (PenalizedClassifierCV, Y > 0):
        with pytest.raises(ValueError, match="n_jobs must be"):
            model(n_jobs=0).fit(PHI, y)


@pytest.mark.parametrize("backend", [{}, {"backend": "threading"}])
def test_no_count_follows_the_configuration_of_joblib(backend):
    def is_in_turn(n_jobs):
        return runner(n_jobs, True)(threading.get_ident, [(), ()]) == [threading.get_ident()] * 2

    assert is_in_turn(None)
    with joblib.parallel_config(n_jobs=2, **backend):
        assert not is_in_turn(None) and is_in_turn(1)
