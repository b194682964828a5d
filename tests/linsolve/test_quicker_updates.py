"""What CG turns to once it has proved slow: a banded factorisation."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import LGF, SGF, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 1500
TAPS = np.hanning(13) / 6
BLUR = scipy.sparse.diags_array(TAPS, offsets=range(-6, 7), shape=(N, N), format="csr")
SIGNAL = np.repeat(np.random.default_rng(0).normal(0, 5, N // 20), 20)


def measured(matrix):
    return matrix @ SIGNAL + 0.05 * np.random.default_rng(1).standard_normal(matrix.shape[0])


@pytest.mark.parametrize(
    "penalty",
    [0.01 * SGF, 0.01 * LGF, ak.L1(0.01) @ pylops.SecondDerivative(N)],
    ids=["sgf", "lgf", "trend"],
)
@pytest.mark.parametrize("matrix", [BLUR, BLUR[::2]], ids=["all rows", "half"])
def test_a_local_operator_is_factorised(matrix, penalty):
    result = assert_optimal(aslinearoperator(matrix), measured(matrix), penalty)
    assert "direct, banded (1500×1500), after a start by CG" in result.plan


def test_so_is_a_convolution_by_fft_with_weights():
    Phi = pylops.signalprocessing.Convolve1D(N, TAPS, offset=6, method="fft")
    loss = ak.SquaredLoss(np.arange(N) % 3)
    assert "banded (1500" in assert_optimal(Phi, measured(BLUR), 0.01 * SGF, loss=loss).plan


@pytest.mark.parametrize("column", [3, 101, 300])
def test_one_entry_off_the_band_is_not_overlooked(column):
    matrix = BLUR.tolil()
    matrix[450, column] = 0.5
    result = assert_optimal(aslinearoperator(matrix.tocsr()), measured(matrix), 0.01 * SGF)
    assert "direct" not in result.plan


def test_cg_is_kept_when_it_is_asked_for():
    result = ak.solve(aslinearoperator(BLUR), measured(BLUR), 0.01 * SGF, linear_solver="cg")
    assert "direct" not in result.plan


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
@pytest.mark.parametrize("offset", [0.0, 3.0])
def test_cg_costs_no_accuracy_at_any_scale(scale, offset):
    Phi, y = sensed(60, 90, correlation=0.9)
    Phi, penalty, options = scale * (Phi + offset), scale * SGF, {"certify": True, "tol": 1e-11}
    exact = ak.solve(Phi, y, penalty, **options)
    by_cg = ak.solve(Phi, y, penalty, linear_solver="cg", **options)
    assert by_cg.objective == pytest.approx(exact.objective, rel=1e-11)
