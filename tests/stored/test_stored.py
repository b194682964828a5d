"""What users pickled with an earlier release opens whole, and can be worked with."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from stored.samples_to_store import data

import admmkit as ak


@pytest.fixture(params=sorted(Path(__file__).parent.glob("version-*.pkl")), ids=lambda p: p.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_results_penalties_and_losses(stored):
    for penalty, loss, result in stored["solves"]:
        assert result.converged and not result.interrupted and "objective" in repr(result)
        for start in (None, result):
            again = ak.solve(*data(), penalty, loss=loss, warm_start=start)
            assert again.objective == pytest.approx(result.objective, rel=3e-6)


def test_fits_with_intercepts_centres_and_losses(stored):
    Phi, _ = data()
    for y, penalty, options, result in stored.get("fits", []):
        assert result.certified
        for start in (None, result):
            again = ak.solve(Phi, y, penalty, warm_start=start, **options)
            assert again.objective == pytest.approx(result.objective, rel=3e-6)
            np.testing.assert_allclose(again.intercept, result.intercept, atol=2e-2)


def test_estimators(stored):
    Phi, y = data()
    for model, predictions in stored["models"]:
        np.testing.assert_allclose(model.predict(Phi), predictions, rtol=1e-12)
        again = model.fit(Phi, y > 0 if predictions.dtype == bool else y)
        np.testing.assert_allclose(again.predict(Phi), predictions, atol=0.2)


def test_paths_and_cross_validations(stored):
    path, tuned = stored["path"], stored["tuned"]
    again = ak.solve_path(*data(), stored["sgf"], path.scales)
    np.testing.assert_allclose(again.coefs, path.coefs, atol=1e-2)
    assert repr(path) and repr(tuned)
    assert ak.solve(*data(), tuned.penalty).objective == pytest.approx(tuned.result.objective, 3e-6)
