"""Matrices and operators of unusual make, and the messages about them."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import reference

import admmkit as ak

MATRIX, Y = np.tri(4), np.array([1.0, 3, 2, 5])


@pytest.mark.parametrize("dtype", [np.longdouble, np.clongdouble, np.int8, bool])
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_sparse_matrix_of_any_type(dtype, form):
    matrix = scipy.sparse.csr_array(MATRIX.astype(dtype)).asformat(form)
    result = ak.solve(matrix, Y, ak.L1(0.1) @ matrix)
    assert result.objective == pytest.approx(reference(MATRIX, Y, ak.L1(0.1) @ MATRIX)[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_a_read_only_sparse_matrix_with_repeats_is_left_alone(dtype):
    parts = np.array([1, 2, 3, 0], dtype), np.array([1, 0, 1, 0]), np.array([0, 3, 4])
    matrix = scipy.sparse.csr_array(parts)
    for part in matrix.data, matrix.indices, matrix.indptr:
        part.flags.writeable = False
    result = ak.solve(matrix, Y[:2], ak.L1(0.1))
    optimum, _ = reference(np.array([[2.0, 4], [0, 0]]), Y[:2], ak.L1(0.1))
    assert result.objective == pytest.approx(optimum) and matrix.nnz == 4


class Linop:
    """An operator in the manner of SigPy's: it is called on arrays, and its adjoint is `H`."""

    ishape = oshape = (2, 2)

    def __init__(self, matrix):
        self.matrix = matrix

    def __call__(self, x):
        return (self.matrix @ x.reshape(self.ishape).ravel()).reshape(self.oshape)

    @property
    def H(self):
        return Linop(self.matrix.T)


class Model:
    shape = (4, 4)
    forward = adjoint = staticmethod(np.copy)


@pytest.mark.parametrize("operand", [Linop(MATRIX), Model(), np.cumsum])
def test_another_librarys_operator_gets_a_hint(operand):
    with pytest.raises(TypeError, match=r"Phi must be .* pylops\.FunctionOperator\("):
        ak.solve(operand, Y, ak.L1(0.1))
    with pytest.raises(TypeError, match=r"in p @ A, must be .* pylops\.FunctionOperator\("):
        ak.L1(0.1) @ operand


def test_the_hint_can_be_pasted():
    with pytest.raises(TypeError, match="preconditioner must be") as refusal:
        ak.solve(MATRIX, Y, ak.L1(0.1), preconditioner=Linop(MATRIX))
    code = str(refusal.value).split("vectors: ")[1].split(", with dtype")[0]
    wrapped = eval(code, {"pylops": pylops, "np": np, "A": Linop(MATRIX)})
    optimum, _ = reference(MATRIX, Y, ak.L1(0.1))
    assert ak.solve(wrapped, Y, ak.L1(0.1)).objective == pytest.approx(optimum)


WITH_NUMPY_SIZES = pylops.Identity(4)
WITH_NUMPY_SIZES.shape = np.int64(4), np.int64(4)
WITH_NUMPY_SIZES.dims = WITH_NUMPY_SIZES.dimsd = (np.int64(4),)


@pytest.mark.parametrize(
    "call",
    [
        lambda A: ak.solve(A, Y, ak.L1(0.1), warm_start=np.ones(3)),
        lambda A: ak.solve(A, Y[:3], ak.L1(0.1)),
        lambda A: ak.solve(None, Y[:3], ak.L1(0.1) @ A),
        lambda A: ak.solve(None, Y[:3], ak.L1(0.1), preconditioner=A),
        lambda A: (ak.L1(0.1) @ A)(Y[:3]),
    ],
)
def test_shapes_print_as_plain_numbers(call):
    with pytest.raises(ValueError, match=r"\(4,( 4)?\)"):
        call(WITH_NUMPY_SIZES)
