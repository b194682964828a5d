"""Turn the arrays, sparse matrices and operators that users pass into real linear maps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, as_pairs, brief, frozen, plain_shape, require_finite
from admmkit.names import axes_of, named
from admmkit.operators.assembly import assembled, factored, own_matrix
from admmkit.operators.gradient import as_differences
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import EPSILON, Gather, Identity, LinearMap, PairedMatrix, simplest
from admmkit.operators.matrix_free import MatrixFree
from admmkit.operators.parts import is_operator

# What other libraries call the products of their operators.
_PRODUCT_NAMES = "H", "adjoint", "adj", "adj_op", "A_adjoint", "forward", "matvec", "rmatvec"


def as_operand(operand: Any) -> Any:
    """The right side of ``p @ A``, checked. A matrix is copied, so that p cannot change."""
    if isinstance(operand, LinearMap) or is_operator(operand):
        return operand
    matrix = as_matrix(operand, "A, in p @ A,")
    require_finite_matrix(matrix, "A")
    return named(frozen(matrix), axes_of(operand)) if isinstance(matrix, np.ndarray) else matrix


def _is_foreign_operator(operand: Any) -> bool:
    """Whether it has products, but not under the names that PyLops and SciPy use."""
    if hasattr(operand, "__array__") or scipy.sparse.issparse(operand) or is_operator(operand):
        return False
    return any(hasattr(operand, name) for name in _PRODUCT_NAMES)


def _how_to_wrap(operand: Any, name: str) -> str:
    forward, adjoint, sizes = "forward", "adjoint", "rows, columns"
    if hasattr(operand, "ishape") and hasattr(operand, "oshape"):  # As SigPy's Linop has.
        forward = "lambda x: A(x.reshape(A.ishape)).ravel()"
        adjoint = "lambda y: A.H(y.reshape(A.oshape)).ravel()"
        sizes = "np.prod(A.oshape), np.prod(A.ishape)"
    return (
        f"{name} must be a matrix, or an operator with shape, matvec and rmatvec, not "
        f"{brief(operand)}. Wrap its products on flat vectors: "
        f'pylops.FunctionOperator({forward}, {adjoint}, {sizes}), with dtype="complex128" if x is '
        "complex."
    )


def as_matrix(operand: Any, name: str) -> Any:
    """A double-precision array, which may be the caller's, or a canonical CSR copy."""
    if type(operand) is not np.ndarray and (callable(operand) or _is_foreign_operator(operand)):
        raise TypeError(_how_to_wrap(operand, name))
    matrix = operand if scipy.sparse.issparse(operand) else as_numbers(operand, name)
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} must be a 2-D array, a sparse matrix or a linear operator, but has shape "
            f"{matrix.shape}. Reshape a single column with [:, None], or a single row with [None]."
        )
    if isinstance(matrix, np.ndarray):
        return matrix if matrix.flags.forc else np.ascontiguousarray(matrix)
    kind = np.complex128 if matrix.dtype.kind == "c" else np.float64
    matrix = scipy.sparse.csr_array(matrix.astype(kind, copy=True))
    matrix.check_format()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def require_finite_matrix(matrix: Any, name: str) -> None:
    remedy = "Replace those entries, or drop their rows or columns."
    if not isinstance(matrix, np.ndarray):
        require_finite(matrix.data, f"{name}.data", remedy)
        return
    with np.errstate(all="ignore"):  # Column sums see every entry in one fast pass.
        suspect = not np.isfinite(np.ones(matrix.shape[0]) @ matrix).all()
    if suspect:
        require_finite(matrix, name, remedy)


def apply_chain(operators: Sequence[Any], x: Vector) -> Vector:
    """A₁A₂⋯x, for real or complex x."""
    for operand in reversed(operators):
        if operand.shape[1] != x.size:
            raise ValueError(
                f"x has {x.size} entries, but the penalty's operator has shape "
                f"{plain_shape(operand.shape)}. In p @ A, A needs one column for each entry of x."
            )
        A, is_complex = Operand(operand, "A").as_map(x.dtype.kind == "c")
        x = A.forward(np.array(as_pairs(x)))
        x = x.view(complex) if is_complex else x
    return x


class Operand:
    """A matrix or operator of the user's, with what probing says of it.

    Attributes
    ----------
    takes_complex, gives_complex : bool
        Whether its input, and its output, have imaginary parts. A real FFT only gives them.
    is_single : bool
        Whether it works in single precision.
    precision : float
        The relative rounding error of a product.
    tally : list of int
        How often an operator's matvec and rmatvec have been called.
    """

    def __init__(
        self, operand: Any, name: str, *, check_entries: bool = True, adjoint_tol: float = 0.0
    ) -> None:
        self.name, self._source = name, _stored_form(operand, name)
        self.shape = int(self._source.shape[0]), int(self._source.shape[1])
        self._operator = free = (
            MatrixFree(self._source, name, adjoint_tol) if is_operator(self._source) else None
        )
        if free is not None:
            self.takes_complex, self.gives_complex = free.takes_complex, free.gives_complex
            self.is_single, self.precision, self.tally = free.is_single, free.precision, free.tally
            return
        kind = getattr(self._source, "dtype", None)
        self.takes_complex = self.gives_complex = kind == np.complex128
        self.is_single, self.precision, self.tally = False, EPSILON, [0, 0]
        if check_entries:
            self.check_entries()

    @property
    def has_exact_adjoint(self) -> bool:
        """False if the trials so far have needed `adjoint_tol`."""
        return self._operator is None or self._operator.has_exact_adjoint

    @property
    def matrix(self) -> Any:
        """Its entries, if they are stored."""
        source = None if self._operator else self._source
        return source.matrix if isinstance(source, LinearMap) else source

    def check_entries(self) -> None:
        if self._operator is None and not isinstance(self._source, LinearMap):
            require_finite_matrix(self._source, self.name)

    def as_map(self, complex_in: bool, complex_out: bool = False) -> tuple[LinearMap, bool]:
        """The real map for real or complex input, and whether its output is complex."""
        if self._operator is not None:
            return self._operator.as_map(complex_in, complex_out)
        source, complex_out = self._source, complex_out or complex_in or self.gives_complex
        if isinstance(source, LinearMap) and not complex_out:
            return source, False
        if isinstance(source, Gather) and complex_in:
            if isinstance(source, Identity):
                return Identity(2 * self.shape[1]), True
            pairs = (2 * source.indices[:, None] + np.arange(2, dtype=np.int32)).ravel()
            return Gather(pairs, 2 * self.shape[1]), True
        if isinstance(source, GridDifferences) and complex_in:
            return replace(source, width=2), True
        matrix = source.explicit if isinstance(source, LinearMap) else source
        if complex_in and isinstance(matrix, np.ndarray):
            return PairedMatrix.of(matrix), True
        return simplest(_on_pairs(matrix, complex_in) if complex_out else matrix), complex_out


def _stored_form(operand: Any, name: str) -> Any:
    """The matrix behind `operand` where that costs no products, or else the operator itself."""
    if isinstance(operand, LinearMap):
        return operand
    if is_operator(operand):
        if (grid := as_differences(operand)) is not None:
            return grid.explicit if grid.is_better_stored else grid
        matrix = own_matrix(operand)
        if matrix is None and (matrix := assembled(operand)) is None:
            return factored(operand)
        operand = matrix
    return as_matrix(operand, name)


def _on_pairs(matrix: Any, complex_in: bool) -> Any:
    """The real matrix that does to (real, imaginary) pairs what `matrix` does to numbers."""
    keep = slice(None) if complex_in else slice(1)
    one, i = np.eye(2)[:, keep], np.array([[0.0, -1.0], [1.0, 0.0]])[:, keep]
    if isinstance(matrix, np.ndarray):
        return np.kron(matrix.real, one) + np.kron(matrix.imag, i)
    parts = scipy.sparse.kron(matrix.real, one, "csr"), scipy.sparse.kron(matrix.imag, i, "csr")
    total = scipy.sparse.csr_array(parts[0] + parts[1])
    total.eliminate_zeros()
    return total
