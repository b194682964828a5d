"""Where an operator loses imaginary parts: on purpose, or by accident."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import FFT
from reference import assert_optimal, matrix_of

import admmkit as ak

N = 16
Y = [1, 1j] @ np.random.default_rng(0).standard_normal((2, N))
D, F = pylops.FirstDerivative(N, kind="forward"), FFT(N)
# This one takes the real part by itself, so NumPy has nothing to warn of.
QUIET = pylops.FunctionOperator(lambda x: 2 * x.real, lambda y: 2 * y.real, N)


def test_the_real_part_alone_is_penalised():
    penalty = ak.L1(1.0) @ pylops.Real(1)
    result = ak.solve(None, [3 + 4j], penalty)
    assert result.x == pytest.approx([2 + 4j], abs=1e-5) and penalty([3 + 4j]) == 3


def test_a_bound_on_the_real_part():
    x = ak.solve(None, Y, ak.NonNegative() @ pylops.Real(N), tol=1e-9).x
    np.testing.assert_allclose(x, np.maximum(Y.real, 0) + 1j * Y.imag, atol=1e-5)


LOSSY = {
    "after": (D @ F.H, "FirstDerivative"),
    "before": (F @ D, "FirstDerivative"),
    "between real FFTs": (FFT(30, real=True).H @ D @ F, "FirstDerivative"),
    "in a stack": (pylops.VStack([D, F]), "FirstDerivative"),
    "in a function": (
        pylops.FunctionOperator(lambda x: D @ (F @ x), lambda y: F.H @ (D.H @ y), N),
        "FirstDerivative",
    ),
    "quietly": (QUIET @ F, "FunctionOperator"),
    "quietly in a sum": (QUIET + F, "FunctionOperator"),
}


@pytest.mark.parametrize("action", ["ignore", "error"])
@pytest.mark.parametrize("name", LOSSY)
def test_an_accident_is_refused_and_the_part_is_named(name, action):
    operator, part = LOSSY[name]
    calls = [
        lambda: ak.solve(None, Y, ak.L1(0.5) @ operator),
        lambda: ak.solve(operator, np.ones(operator.shape[0]), ak.L1(0.5)),
        lambda: (ak.L1(0.5) @ operator)(Y),
    ]
    for call in calls:
        refusal = pytest.raises((TypeError, ValueError), match=f"its part <.*{part}.*complex dtype")
        with refusal, warnings.catch_warnings(action=action, category=np.exceptions.ComplexWarning):
            call()


def test_the_remedies_work():
    complex_D = pylops.FirstDerivative(N, kind="forward", dtype="complex128")
    optimum = assert_optimal(None, Y, ak.L1(0.5) @ D @ F.H).objective
    assert ak.solve(None, Y, ak.L1(0.5) @ (complex_D @ F.H)).objective == pytest.approx(optimum)
    Phi = F @ pylops.Pad(N - 1, (1, 0)) @ pylops.Symmetrize(N // 2)
    with pytest.raises(ValueError, match=r"its part <.*Symmetrize.*real=True"):
        ak.solve(Phi, Y, ak.L1(0.5))
    assert_optimal(Phi, Y, ak.L1(0.5), real=True)


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
def test_a_real_operator_may_cast_inside():
    def blur(x):
        return np.fft.ifft(np.fft.fft(x) * np.cos(2 * np.pi * np.arange(N) / N)).astype(float)

    operator = pylops.FunctionOperator(blur, blur, N)
    expected = ak.solve(matrix_of(operator), Y, ak.L1(0.5)).objective
    assert ak.solve(operator, Y, ak.L1(0.5)).objective == pytest.approx(expected, rel=2e-6)


def test_overlapping_trials_leave_the_warning_filters_alone():
    """The first thread to begin its trial is the first to end it, unlike nested blocks."""
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def solve(began, waits_for):
        def product(v):
            began.set()
            assert waits_for.wait(300)
            return v

        ak.solve(pylops.FunctionOperator(product, product, N), Y.real, ak.L1(0.1))

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool, pytest.warns(np.exceptions.ComplexWarning):
        inside = list(warnings.filters)
        first = pool.submit(solve, first_began, second_began)
        assert first_began.wait(300)
        try:
            Y.astype(float)  # This thread's warning is not hidden meanwhile.
        finally:
            second = pool.submit(solve, second_began, first_ended)
            first.exception()
            first_ended.set()
        first.result(), second.result()
        assert warnings.filters == inside
    assert warnings.filters == before
