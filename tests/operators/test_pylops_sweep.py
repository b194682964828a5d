"""PyLops's operators as Φ and as A, on real and complex vectors, against the dense problem.

The problems are quadratic, so that the answer is one least-squares solve and depends on every
entry of the operator.
"""

import warnings

import numpy as np
import pylops
import pytest
from pylops import signalprocessing as sp
from pylops import waveeqprocessing as wave
from pylops.avo.poststack import PoststackLinearModelling

import admmkit as ak

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:.*(cast|Cast|Level value).*:UserWarning"),
]
N, IMAGE = 12, (3, 4)
TIMES, OFFSETS, SLOPES = np.arange(4) * 0.1, np.arange(3.0), np.array([-0.1, 0, 0.1])


def numbers(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *np.atleast_1d(shape)))
    return real + 1j * imaginary if np.dtype(dtype).kind == "c" else real


def forward(t):
    return pylops.FirstDerivative(N, kind="forward", dtype=t)


def diagonal(t):
    return pylops.Diagonal(numbers(N, t), dtype=t)


def product(shape, t):
    return pylops.MatrixMult(numbers(shape, t), dtype=t)


# Each takes a dtype, and stands for a matrix of that type.
MATRICES = {
    "Identity": lambda t: pylops.Identity(N, dtype=t),
    "wide Identity": lambda t: pylops.Identity(N - 3, N, dtype=t),
    "tall Identity": lambda t: pylops.Identity(N + 3, N, dtype=t),
    "Zero": lambda t: pylops.Zero(N, dtype=t),
    "Diagonal": diagonal,
    "MatrixMult": lambda t: product((7, N), t),
    "MatrixMult on columns": lambda t: pylops.MatrixMult(numbers((5, 3), t), (4,), dtype=t),
    "Restriction": lambda t: pylops.Restriction(N, [1, 4, 4, 9], dtype=t),
    "Regression": lambda t: pylops.Regression(np.linspace(0, 1, N), 2, dtype=t),
    "Flip": lambda t: pylops.Flip(N, dtype=t),
    "Roll": lambda t: pylops.Roll(N, shift=2, dtype=t),
    "Pad": lambda t: pylops.Pad(N, (1, 2), dtype=t),
    "Sum": lambda t: pylops.Sum(IMAGE, dtype=t),
    "Symmetrize": lambda t: pylops.Symmetrize(N, dtype=t),
    "Transpose": lambda t: pylops.Transpose(IMAGE, (1, 0), dtype=t),
    "FirstDerivative": forward,
    "SecondDerivative": lambda t: pylops.SecondDerivative(N, edge=True, dtype=t),
    "Laplacian": lambda t: pylops.Laplacian(IMAGE, dtype=t),
    "Gradient": lambda t: pylops.Gradient(IMAGE, kind="forward", dtype=t),
    "directional": lambda t: pylops.FirstDirectionalDerivative(IMAGE, np.ones(2), dtype=t),
    "CausalIntegration": lambda t: pylops.CausalIntegration(N, dtype=t),
    "Smoothing1D": lambda t: pylops.Smoothing1D(3, N, dtype=t),
    "Smoothing2D": lambda t: pylops.Smoothing2D((3, 3), IMAGE, dtype=t),
    "VStack": lambda t: pylops.VStack([forward(t), diagonal(t)]),
    "HStack": lambda t: pylops.HStack([forward(t), diagonal(t)]),
    "BlockDiag": lambda t: pylops.BlockDiag([forward(t), diagonal(t)]),
    "Block": lambda t: pylops.Block([[forward(t), diagonal(t)], [diagonal(t), forward(t)]]),
    "Kronecker": lambda t: pylops.Kronecker(product((2, 3), t), product((5, 4), t), dtype=t),
    "sum": lambda t: forward(t) - 2 * diagonal(t),
    "power": lambda t: forward(t) ** 2,
    "adjoint": lambda t: (forward(t) @ diagonal(t)).H,
    "transpose": lambda t: (forward(t) @ diagonal(t)).T,
    "conjugate": lambda t: diagonal(t).conj(),
    "columns": lambda t: forward(t).apply_columns(np.array([0, 2, 7])),
    "stored columns": lambda t: product((7, N), t).apply_columns(np.array([0, 2, 7])),
    "Memoize": lambda t: pylops.MemoizeOperator(forward(t) @ diagonal(t)),
    "Convolve1D": lambda t: sp.Convolve1D(N, numbers(3, t), offset=1, dtype=t),
    "Convolve1D by FFT": lambda t: sp.Convolve1D(N, numbers(3, t), method="fft", dtype=t),
    "Convolve2D": lambda t: sp.Convolve2D(IMAGE, numbers((3, 3), t), offset=(1, 1), dtype=t),
    "non-stationary": lambda t: sp.NonStationaryConvolve1D(
        N, numbers((2, 3), "d"), (2, 8), dtype=t
    ),
    "Interp": lambda t: sp.Interp(N, np.array([0.5, 3.2, 7.9]), kind="linear", dtype=t)[0],
    "sinc Interp": lambda t: sp.Interp(N, np.array([0.5, 3.2, 7.9]), kind="sinc", dtype=t)[0],
    "Bilinear": lambda t: sp.Bilinear(np.array([[0.5, 1.2], [2.1, 0.3]]), IMAGE, dtype=t),
    "DCT": lambda t: sp.DCT(N, dtype=t),
    "DWT": lambda t: sp.DWT(16, wavelet="db2", level=2, dtype=t),
    "DWT2D": lambda t: sp.DWT2D((4, 4), dtype=t),
    "Fredholm1": lambda t: sp.Fredholm1(numbers((2, 3, 4), t), 2, dtype=t),
    "Radon2D": lambda t: sp.Radon2D(TIMES, OFFSETS, SLOPES, engine="numpy", dtype=t),
}
# These have one type, and stand for a matrix of it.
ONE_TYPE = {
    "FFT": lambda: sp.FFT(N),
    "padded FFT by SciPy": lambda: sp.FFT(N, nfft=16, engine="scipy"),
    "FFT2D": lambda: sp.FFT2D(IMAGE),
    "FFTND": lambda: sp.FFTND((2, 2, 3)),
    "Shift": lambda: sp.Shift(N, 0.3, dtype="complex128"),
    "real Shift": lambda: sp.Shift(N, 0.3, real=True, dtype="float64"),
    "FourierRadon2D": lambda: sp.FourierRadon2D(TIMES, OFFSETS, SLOPES, 8),
    "ChirpRadon2D": lambda: sp.ChirpRadon2D(TIMES, OFFSETS, 0.1),
    "Sliding1D": lambda: sp.Sliding1D(sp.DCT(4), 20, N, 4, 2),
    "post-stack": lambda: PoststackLinearModelling(np.array([-1.0, 2, -1]), N),
    "PhaseShift": lambda: wave.PhaseShift(1.0, 0.1, 4, np.arange(3.0), np.arange(3.0) / 3),
    "MDC": lambda: wave.MDC(numbers((3, 2, 2), complex), 5, 1, twosided=False),
    "Blending": lambda: wave.BlendingContinuous(4, 1, 2, 0.1, np.array([0.0, 0.25])),
    "Kronecker of a real and a complex": lambda: pylops.Kronecker(
        product((2, 3), complex), product((5, 4), float)
    ),
    "Difference": lambda: ak.Difference(N) @ diagonal(float),
}
# These are linear over the real numbers only, and mean just what they compute.
REAL_LINEAR = {
    "Real": lambda: pylops.Real(N),
    "float64 Real": lambda: pylops.Real(N, dtype="float64"),
    "Imag": lambda: pylops.Imag(N),
    "Conj": lambda: pylops.Conj(N),
    "float64 Conj": lambda: pylops.Conj(N, dtype="float64"),
    "Real.H": lambda: pylops.Real(N).H,
    "Imag.H": lambda: pylops.Imag(N).H,
    "Real @ FFT": lambda: pylops.Real(N) @ sp.FFT(N),
    "FFT @ Real": lambda: sp.FFT(N) @ pylops.Real(N),
    "float64 after Real": lambda: forward(float) @ pylops.Real(N) @ sp.FFT(N).H,
    "Conj plus a diagonal": lambda: pylops.Conj(N) + diagonal(complex),
    "Real over Imag": lambda: pylops.VStack([pylops.Real(N), 2 * pylops.Imag(N)]),
    "toreal": lambda: diagonal(complex).toreal(adj=False),
    "toreal of a real": lambda: diagonal(float).toreal(),
    "inverse real FFT": lambda: sp.FFT(N - 1, real=True).H,
    "float64 after an inverse real FFT": lambda: forward(float) @ sp.FFT(N, real=True).H,
    "function for the real part": lambda: pylops.FunctionOperator(np.real, lambda y: y + 0j, N),
    "function for the conjugate": lambda: pylops.FunctionOperator(np.conj, np.conj, N),
}
# These are typed complex, and made for real input.
REAL_INPUT = {
    "real FFT": lambda: sp.FFT(N, real=True),
    "float64 FFT": lambda: sp.FFT(N, dtype="float64"),
    "real FFT after a float64": lambda: sp.FFT(N, real=True) @ forward(float),
    "real FFT there and back": lambda: sp.FFT(N, real=True).H @ sp.FFT(N, real=True),
    "both parts of a real FFT": lambda: pylops.VStack(
        [part(N // 2 + 1) @ sp.FFT(N, real=True) for part in (pylops.Real, pylops.Imag)]
    ),
}
# PyLops cannot put these behind another operator.
UNCHAINABLE = "columns", "stored columns"
# These take the real part of their input on purpose, so a Φ that starts with one has a real x.
HAS_REAL_MODEL = "real Shift", "PhaseShift", "MDC"


def columns_of(operator, unit=1.0):
    """Its products with `unit` times each unit vector."""
    with warnings.catch_warnings(action="ignore"):
        units = unit * np.eye(operator.shape[1])
        return np.column_stack([np.array(operator.matvec(e)) for e in units])


def complex_linear(matrix):
    return matrix, 1j * matrix


def stacked(z):
    return np.concatenate([z.real, z.imag])


def assert_dense_answer(operator, columns, role, data):
    """`columns` holds the images of the real unit vectors, and of the imaginary ones."""
    m, n = operator.shape
    y = numbers(m if role == "Phi" else n, data, seed=1)
    if role == "Phi":
        result = ak.solve(operator, y, ak.SquaredL2(1.0), tol=1e-10)
    else:
        result = ak.solve(None, y, ak.SquaredL2(1.0) @ operator, tol=1e-10)
    kinds = 2 if np.iscomplexobj(result.x) else 1
    matrix, identity = np.hstack(columns[:kinds]), np.hstack(complex_linear(np.eye(n))[:kinds])
    fitted, penalised = (matrix, identity) if role == "Phi" else (identity, matrix)
    system = np.vstack([stacked(fitted), stacked(penalised)])
    target = np.append(stacked(y), np.zeros(2 * len(penalised)))
    best = np.linalg.lstsq(system, target)[0]
    np.testing.assert_allclose(result.x.ravel(), identity @ best, atol=1e-4)
    assert result.objective == pytest.approx(np.sum((system @ best - target) ** 2) / 2, rel=1e-8)
    assert (ak.L1(1.0) @ operator)(result.x.ravel()) == pytest.approx(
        abs(matrix @ best).sum(), abs=1e-3
    )
    return result.x


def assert_stands_for(matrix, operator, role, data):
    x = assert_dense_answer(operator, complex_linear(matrix), role, data)
    is_complex = data is complex or (role == "Phi" and matrix.imag.any())
    assert np.iscomplexobj(x) or not (is_complex and matrix.any())


roles = pytest.mark.parametrize("role", ["Phi", "A"])
data_types = pytest.mark.parametrize("data", [float, complex])
no_lost_parts = pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")


@roles
@data_types
@no_lost_parts
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("name", MATRICES)
def test_an_operator_of_either_type(name, dtype, role, data):
    operator = MATRICES[name](dtype)
    assert_stands_for(columns_of(operator), operator, role, data)


@roles
@data_types
@no_lost_parts
@pytest.mark.parametrize("name", ONE_TYPE)
def test_an_operator_of_one_type(name, role, data):
    operator = ONE_TYPE[name]()
    assert_stands_for(columns_of(operator), operator, role, data)


@roles
@data_types
@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning:pylops.basicoperators.real")
@no_lost_parts
@pytest.mark.parametrize("name", REAL_LINEAR)
def test_a_real_linear_operator(name, role, data):
    operator = REAL_LINEAR[name]()
    x = assert_dense_answer(operator, (columns_of(operator), columns_of(operator, 1j)), role, data)
    assert np.iscomplexobj(x) or data is float or role == "Phi"


@roles
@no_lost_parts
@pytest.mark.parametrize("name", REAL_INPUT)
def test_an_operator_for_real_input(name, role):
    operator = REAL_INPUT[name]()
    assert np.isrealobj(assert_dense_answer(operator, (columns_of(operator),), role, float))


@pytest.mark.parametrize("name", [name for name in REAL_INPUT if "both parts" not in name])
def test_an_operator_for_real_input_refuses_a_complex_x(name):
    operator = REAL_INPUT[name]()
    with pytest.raises(ValueError, match=r"takes real vectors only, but x is complex.*real=True"):
        ak.solve(None, numbers(N, complex), ak.L1(1.0) @ operator)


@roles
@pytest.mark.parametrize("place", ["after an FFT", "before an FFT"])
@pytest.mark.parametrize("name", [*(n for n in MATRICES if n not in UNCHAINABLE), *ONE_TYPE])
def test_a_float64_operator_in_a_complex_chain_is_right_or_refused(name, place, role):
    part = MATRICES[name]("float64") if name in MATRICES else ONE_TYPE[name]()
    m, n = part.shape
    outer, inner = (part, sp.FFT(n).H) if place == "after an FFT" else (sp.FFT(m), part)
    matrix = columns_of(outer) @ columns_of(inner)
    try:
        x = assert_dense_answer(outer @ inner, complex_linear(matrix), role, complex)
    except (TypeError, ValueError) as error:
        assert "chain a complex dtype" in str(error) or "real=True" in str(error)
    else:
        is_for_real_x = name in HAS_REAL_MODEL and (place, role) == ("before an FFT", "Phi")
        assert np.iscomplexobj(x) or is_for_real_x or not matrix.any()
