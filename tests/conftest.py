import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def without_sweeps(monkeypatch):
    """For tests of ADMM itself, on problems that would otherwise take coordinate sweeps."""
    monkeypatch.setattr("admmkit.engine.drive.descent.splits_into_pieces", lambda task: False)
