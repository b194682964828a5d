"""Φ and A known only through their products, as PyLops's users have them."""

import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse
from pylops.avo.poststack import PoststackLinearModelling
from pylops.signalprocessing import DCT, FFT, FFT2D, Convolve1D, Convolve2D, Radon2D
from pylops.utils.wavelets import ricker
from reference import matrix_of, reference
from scipy.sparse.linalg import LinearOperator

import admmkit as ak

N = 40
PENALTY = ak.L1(0.05) + ak.Fusion(0.1)
KERNEL = np.hanning(7) / 3
IMAGE = (6, 8)

pytestmark = pytest.mark.filterwarnings("ignore:A new implementation of convmtx:FutureWarning")


def blur(dtype="float64", n=N):
    return Convolve1D(n, KERNEL.astype(dtype), offset=3, dtype=dtype)


def sampled(transform):
    """Half of the outputs of `transform`."""
    size = transform.shape[0]
    kept = np.sort(np.random.default_rng(1).permutation(size)[: size // 2])
    return pylops.Restriction(size, kept, dtype=transform.dtype) @ transform


def measure(Phi):
    """Noisy data from a blocky signal, flat."""
    n = Phi.shape[1]
    clean = Phi.matvec(np.array([0.0, 2.0, 0.0, -1.0])[4 * np.arange(n) // n])
    return clean + 0.05 * np.random.default_rng(0).standard_normal(clean.size)


def assert_optimal(result, matrix, y, penalty, within=1e-6):
    """x itself, and not only the reported objective, must match the explicit problem's optimum."""
    x, y = result.x.ravel().astype(np.result_type(result.x, float)), y.ravel()
    optimum, _ = reference(matrix, y, penalty, is_complex=np.iscomplexobj(x))
    cost = 0.5 * np.linalg.norm((x if matrix is None else matrix @ x) - y) ** 2 + penalty(x)
    assert cost == pytest.approx(optimum, rel=within)
    assert result.objective == pytest.approx(optimum, rel=within)


class Watched(LinearOperator):
    """Counts an operator's products, and passes the one numbered `at` through `spoil`."""

    def __init__(self, inner, spoil=None, at=0):
        super().__init__(inner.dtype, inner.shape)
        self.inner, self.spoil, self.at = inner, spoil, at
        self.calls, self.types = [0, 0], set()

    def _apply(self, v, adjoint):
        self.calls[adjoint] += 1
        self.types.add(v.dtype.name)
        out = self.inner.rmatvec(v) if adjoint else self.inner.matvec(v)
        return self.spoil(out) if sum(self.calls) == self.at else out

    def _matvec(self, x):
        return self._apply(x, False)

    def _rmatvec(self, y):
        return self._apply(y, True)


def interrupt(_):
    raise KeyboardInterrupt


def radon():
    times, offsets, slopes = np.arange(11) * 0.004, np.arange(5) * 2.0, np.linspace(-1e-3, 1e-3, 4)
    return Radon2D(times, offsets, slopes, kind="linear", engine="numpy")


def poststack(**options):
    return PoststackLinearModelling(ricker(np.arange(5) * 0.004, f0=30)[0], **options)


OPERATORS = {
    "Convolve1D": blur,
    "Restriction @ DCT": lambda: sampled(DCT(N)),
    "Restriction @ real FFT": lambda: sampled(FFT(N, real=True)),
    "Restriction @ FFT": lambda: sampled(FFT(N)),
    "Radon2D": radon,
    "post-stack trace": lambda: poststack(nt0=N),
    "post-stack section": lambda: poststack(nt0=14, spatdims=3),
    "explicit post-stack section": lambda: poststack(nt0=14, spatdims=3, explicit=True),
    "Convolve2D": lambda: Convolve2D(IMAGE, np.outer([1, 2, 1], [1, 3, 2]) / 24, offset=(1, 1)),
    "Restriction of an image": lambda: pylops.Restriction(IMAGE, [0, 2, 3, 7], axis=1),
    "FFT2D": lambda: FFT2D(IMAGE),
    "real FFT2D": lambda: FFT2D(IMAGE, real=True),
    "Gradient": lambda: pylops.Gradient(IMAGE, kind="forward"),
}
TAKE_COMPLEX = ("Restriction @ FFT", "FFT2D")


@pytest.mark.parametrize("name", OPERATORS)
def test_pylops_operator_as_phi(name):
    Phi = OPERATORS[name]()
    y = measure(Phi).reshape(Phi.dimsd)
    result = ak.solve(Phi, y, PENALTY)
    assert result.x.shape == Phi.dims
    assert np.iscomplexobj(result.x) == (name in TAKE_COMPLEX)
    assert_optimal(result, matrix_of(Phi), y, PENALTY)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("is_revealed", [True, False], ids=["multiplied out", "by products"])
def test_pylops_operator_in_a_penalty(name, is_revealed, monkeypatch):
    if not is_revealed:  # As a large one would be treated.
        monkeypatch.setattr("admmkit.engine.model.planner._SMALL_OPERATOR", 0)
        monkeypatch.setattr("admmkit.linsolve.choose._LARGEST_MULTIPLIED_OUT", 0)
    A = OPERATORS[name]()
    y = measure(pylops.Identity(A.shape[1])).reshape(A.dims)
    result = ak.solve(None, y, ak.L1(0.2) @ A)
    assert result.x.shape == A.dims and result.x.dtype == float
    assert_optimal(result, None, y, ak.L1(0.2) @ matrix_of(A))


def test_real_x_under_a_complex_phi():
    Phi = sampled(FFT(N))
    y = measure(Phi)
    result = ak.solve(Phi, y, PENALTY, real=True)
    assert result.x.dtype == float
    assert_optimal(result, matrix_of(Phi), y, PENALTY)


def test_a_real_operator_keeps_the_imaginary_part_of_y():
    y = measure(blur()) + 1j * measure(blur())[::-1]
    result = ak.solve(blur(), y, PENALTY)
    assert result.x.dtype == complex
    assert_optimal(result, matrix_of(blur()), y, PENALTY)


def test_flat_data_give_a_flat_x():
    Phi = OPERATORS["Convolve2D"]()
    assert ak.solve(Phi, measure(Phi), PENALTY).x.shape == (Phi.shape[1],)


SINGLE = {
    "blur": (lambda: blur("float32"), "float32"),
    "DCT": (lambda: sampled(DCT(N, dtype="float32")), "float32"),
    "FFT": (lambda: sampled(FFT(N, engine="scipy", dtype="complex64")), "complex64"),
}


@pytest.mark.parametrize("name", SINGLE)
def test_single_precision_is_kept(name):
    build, dtype = SINGLE[name]
    Phi, y = Watched(build()), measure(build()).astype(dtype)
    result = ak.solve(Phi, y, PENALTY)
    assert Phi.types == {dtype} and result.x.dtype == dtype
    assert_optimal(result, matrix_of(build()), y, PENALTY, within=2e-6)  # tol, and x's rounding.


@pytest.mark.parametrize("name", SINGLE)
def test_single_precision_stops_at_what_it_can_reach(name):
    Phi = SINGLE[name][0]()
    y = measure(Phi)
    with pytest.warns(ak.ConvergenceWarning, match="float32"):
        result = ak.solve(Phi, y, PENALTY, tol=1e-12)
    assert not result.converged and result.iterations < 1000
    assert_optimal(result, matrix_of(Phi), y, PENALTY, within=2e-6)


def test_single_precision_in_a_penalty():
    A, y = Watched(blur("float32")), measure(blur())
    result = ak.solve(None, y, ak.L1(0.2) @ A)
    assert A.types == {"float32"}
    assert_optimal(result, None, y, ak.L1(0.2) @ matrix_of(blur()))


@pytest.mark.parametrize(
    "build",
    [
        lambda: sampled(DCT(N)),
        lambda: 3 * sampled(DCT(N)),
        lambda: sampled(FFT(N)),
        lambda: sampled(DCT(N, dtype="float32")),
    ],
    ids=["DCT", "scaled DCT", "FFT", "float32 DCT"],
)
@pytest.mark.parametrize(
    "penalty",
    [PENALTY + ak.GroupL2(0.1, 5), ak.LatentGroup(0.1, ak.Groups.windows(10, 5)) + ak.Fusion(0.1)],
    ids=["sgf", "lgf"],
)
def test_orthonormal_rows_need_no_cg(build, penalty):
    Phi = build()
    y = measure(Phi)
    result = ak.solve(Phi, y, penalty)
    # Fusion of complex numbers has no exact prox, so there the penalties leave a system to solve.
    if not np.iscomplexobj(result.x):
        assert "closed form" in result.plan and "CG" not in result.plan
    assert_optimal(result, matrix_of(Phi), y, penalty, within=2e-6)


def test_orthonormal_complex_rows_need_no_cg():
    Phi = sampled(FFT(N))
    assert "closed form" in ak.solve(Phi, measure(Phi), ak.L1(0.05)).plan


@pytest.mark.parametrize("form", ["operator", "matrix", "sparse", "callable"])
def test_a_given_preconditioner_is_used(form):
    matrix, y, penalty = matrix_of(blur()), measure(blur()), ak.L1(0.05)
    gram = matrix.T @ matrix
    inverse = np.linalg.inv(gram + 0.1 * np.eye(N))
    preconditioner = {
        "operator": pylops.MatrixMult(inverse),
        "matrix": inverse,
        "sparse": scipy.sparse.csr_array(inverse),
        "callable": lambda r, rho: np.linalg.solve(gram + rho * np.eye(N), r),
    }[form]
    result = ak.solve(blur(), y, penalty, preconditioner=preconditioner, max_iter=2000)
    assert "the given preconditioner" in result.plan
    assert_optimal(result, matrix, y, penalty)


def test_an_exact_preconditioner_saves_products():
    matrix, y = matrix_of(blur()), measure(blur())

    def exact(r, rho):
        return np.linalg.solve(matrix.T @ matrix + rho * np.eye(N), r)

    with pytest.warns(ak.ConvergenceWarning):
        plain, helped = (
            ak.solve(blur(), y, ak.L1(0.05), preconditioner=given, max_iter=30)
            for given in (None, exact)
        )
    assert sum(helped.products) < 0.7 * sum(plain.products)


@pytest.mark.parametrize(
    "preconditioner",
    [-np.eye(N), np.diag((-1.0) ** np.arange(N)), lambda r, rho: r * np.nan, np.eye(N + 1)],
    ids=["negative", "indefinite", "NaN", "wrong shape"],
)
def test_a_bad_preconditioner_is_named(preconditioner):
    with pytest.raises(ValueError, match="preconditioner"):
        ak.solve(blur(), measure(blur()), PENALTY, preconditioner=preconditioner)


@pytest.mark.parametrize("at", [1, 2, 3, 40, 41])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_from_phi_is_named(at, bad):
    Phi = Watched(blur(), lambda out: np.append(out[1:], bad), at)
    with pytest.raises(ValueError, match=r"Phi's r?matvec returned NaN or infinity"):
        ak.solve(Phi, measure(blur()), PENALTY)


def test_nan_from_a_penalty_operator_is_named():
    A = Watched(blur(), lambda out: out * np.nan, 5)
    with pytest.raises(ValueError, match=r"penalty's operator's r?matvec returned NaN"):
        ak.solve(None, measure(blur()), ak.L1(1.0) @ A)


@pytest.mark.parametrize("fault", ["scaled", "not flipped", "not conjugated"])
def test_a_wrong_adjoint_is_refused_before_iterating(fault):
    right = sampled(FFT(N)) if fault == "not conjugated" else Convolve1D(N, np.array([1, 2.0]))
    adjoint = {
        "scaled": lambda y: 1.01 * right.rmatvec(y),
        "not flipped": right.matvec,
        "not conjugated": matrix_of(right).T.dot,
    }[fault]
    wrong = LinearOperator(right.shape, right.matvec, adjoint, dtype=right.dtype)
    with pytest.raises(ValueError, match="Phi's adjoint is wrong"):
        ak.solve(wrong, measure(right), PENALTY, callback=pytest.fail)
    with pytest.raises(ValueError, match="operator's adjoint is wrong"):
        ak.solve(None, np.ones(N), ak.L1(1.0) @ wrong, callback=pytest.fail)


@pytest.mark.parametrize("real", [False, True])
def test_a_real_restriction_of_an_fft_is_explained(real):
    transform = FFT(N, real=real)
    Phi = pylops.Restriction(transform.shape[0], np.arange(0, 20, 2)) @ transform
    # Which of the two it is depends on whether PyLops's adjoint refuses or drops imaginary parts.
    with pytest.raises((TypeError, ValueError), match="chain a complex dtype"):
        ak.solve(Phi, measure(Phi), PENALTY)


def test_a_missing_adjoint_is_named():
    with pytest.raises(TypeError, match="no adjoint"):
        ak.solve(LinearOperator((N, N), blur().matvec), np.ones(N), PENALTY)


def careless(habit, dtype):
    """An operator with a bad habit, and its matrix."""
    matrix = matrix_of(blur()) * (1 + 1j if dtype is complex else 1)
    if habit == "returns its input":
        return LinearOperator((N, N), lambda x: x, lambda y: y, dtype=dtype), np.eye(N)
    buffer = np.empty(N, dtype=dtype)

    def product(entries, is_adjoint):
        def apply(v):
            if habit == "reuses its output":
                buffer[:] = entries @ v
                return buffer
            if habit == "overwrites in the adjoint" and not is_adjoint:
                return entries @ v
            v[:] = entries @ v
            return v

        return apply

    forward, adjoint = product(matrix, False), product(matrix.conj().T, True)
    return LinearOperator((N, N), forward, adjoint, dtype=dtype), matrix


HABITS = ["returns its input", "reuses its output", "overwrites", "overwrites in the adjoint"]


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_careless_operators(habit, dtype):
    operator, matrix = careless(habit, dtype)
    y = measure(blur()).astype(dtype)
    kept = y.copy()
    assert_optimal(ak.solve(operator, y, PENALTY), matrix, y, PENALTY)
    assert_optimal(ak.solve(None, y, ak.L1(0.2) @ operator), None, y, ak.L1(0.2) @ matrix)
    np.testing.assert_array_equal(y, kept)


def test_a_real_operator_that_reuses_its_output_on_complex_data():
    operator, matrix = careless("reuses its output", float)
    y = measure(blur()) + 1j * measure(blur())[::-1]
    assert_optimal(ak.solve(operator, y, PENALTY), matrix, y, PENALTY)


@pytest.mark.parametrize(
    ("build", "shape_y", "options"),
    [
        (blur, np.asarray, {}),
        (lambda: sampled(DCT(N)), np.asarray, {"certify": True}),
        (blur, lambda y: y * (1 + 1j), {}),
        (blur, np.asarray, {"linear_solver": "direct"}),
        (blur, np.asarray, {"loss": ak.HuberLoss(0.1)}),
        (blur, np.asarray, {"loss": ak.SquaredLoss(np.arange(N) % 3)}),
        (blur, lambda y: np.column_stack([y, -y]), {}),
        (blur, lambda y: np.column_stack([y, y]), {"loss": ak.SquaredLoss(1 + np.eye(N, 2))}),
    ],
    ids=["cg", "closed form", "complex", "direct", "huber", "weights", "columns", "column weights"],
)
def test_every_product_is_counted(build, shape_y, options):
    Phi = Watched(build())
    result = ak.solve(Phi, shape_y(measure(build())), PENALTY, **options)
    assert result.products == tuple(Phi.calls)


@pytest.mark.parametrize("role", ["Phi", "orthonormal Phi", "A"])
def test_a_large_operator_is_never_multiplied_out(role):
    n = 20_000
    wide = Convolve1D(n, np.hanning(31) / 15, offset=15)
    inner = sampled(DCT(n)) if role == "orthonormal Phi" else wide
    operator, y = Watched(inner), measure(inner)
    Phi, penalty = (None, ak.L1(0.05) @ operator) if role == "A" else (operator, PENALTY)
    ak.solve(Phi, y, penalty, tol=1e-2)  # Compiling would count as memory.
    operator.calls = [0, 0]
    tracemalloc.start()
    try:
        assert ak.solve(Phi, y, penalty, tol=1e-4).converged
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sum(operator.calls) < n / 4
    assert peak < 200 * 8 * n


def assert_goes_on(stopped, y):
    """A stopped result must be sound, and lead to the optimum."""
    matrix = matrix_of(blur())
    cost = 0.5 * np.sum((matrix @ stopped.x - y) ** 2) + PENALTY(stopped.x)
    assert not stopped.converged and stopped.objective == pytest.approx(cost)
    finished = ak.solve(blur(), y, PENALTY, warm_start=stopped)
    assert_optimal(finished, matrix, y, PENALTY)
    return finished


def test_ctrl_c_in_a_callback_loses_nothing():
    y = measure(blur())
    cold = ak.solve(blur(), y, PENALTY)
    late = cold.iterations * 3 // 4
    with pytest.warns(ak.ConvergenceWarning, match="Interrupted"):
        stopped = ak.solve(
            blur(), y, PENALTY, callback=lambda it: it.iteration == late and interrupt(it)
        )
    assert stopped.interrupted and stopped.iterations == late
    assert assert_goes_on(stopped, y).iterations < cold.iterations


@pytest.mark.parametrize("share", [0.2, 0.3, 0.5, 0.7, 0.9])
def test_ctrl_c_in_an_operator_loses_nothing(share):
    y = measure(blur())
    at = int(share * sum(ak.solve(blur(), y, PENALTY).products))
    with pytest.warns(ak.ConvergenceWarning, match="Interrupted"):
        stopped = ak.solve(Watched(blur(), interrupt, at), y, PENALTY)
    assert stopped.interrupted
    assert_goes_on(stopped, y)


@pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")
def test_ctrl_c_after_the_last_iteration_loses_nothing():
    y = measure(blur())
    whole = ak.solve(blur(), y, PENALTY, max_iter=10)
    try:
        stopped = ak.solve(Watched(blur(), interrupt, sum(whole.products)), y, PENALTY, max_iter=10)
    except KeyboardInterrupt:
        pytest.fail("Ctrl-C during the final duality gap threw the result away.")
    np.testing.assert_allclose(stopped.x, whole.x)


def test_time_limit_loses_nothing():
    y = measure(blur())
    with pytest.warns(ak.ConvergenceWarning, match="time_limit"):
        stopped = ak.solve(blur(), y, PENALTY, time_limit=0)
    assert stopped.iterations == 1 and not stopped.interrupted
    assert_goes_on(stopped, y)


def test_progress_shows_the_residuals(capsys):
    ak.solve(blur(), measure(blur()), PENALTY, progress=True)
    assert "primal residual" in capsys.readouterr().err
