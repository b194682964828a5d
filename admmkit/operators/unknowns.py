"""Several unknowns as the parts of one x, and the operators that are built from them."""

from itertools import accumulate
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, brief, plain_shape
from admmkit.operators.parts import is_operator


def unknowns(*shapes: Any) -> tuple["Unknown", ...]:
    """Split x into parts, and return for each the PyLops operator that picks it.

    The parts lie end to end in x, each flattened. Their operators add, subtract and scale, and take
    a matrix or a PyLops operator on the left, so that they state both Φ and the penalties.
    ``result[part]`` is then that part of the solution, in its shape.

    Parameters
    ----------
    *shapes : int or tuple of int
        The length or the shape of each part.

    Examples
    --------
    >>> import admmkit as ak
    >>> level, spikes = ak.unknowns(4, 4)
    >>> penalty = ak.Fusion(10.0) @ level + ak.L1(0.3) @ spikes
    >>> ak.solve(level + spikes, [1, 1, 9, 1], penalty)[spikes].round(1)
    array([0. , 0. , 7.6, 0. ])
    """
    if not shapes:
        raise TypeError("unknowns needs the shape of each part, as in unknowns(100, (20, 30)).")
    dims = [_as_shape(shape) for shape in shapes]
    starts = list(accumulate(map(prod, dims), initial=0))
    return tuple(
        Unknown(each, start, starts[-1]) for each, start in zip(dims, starts, strict=False)
    )


def _as_shape(given: Any) -> tuple[int, ...]:
    sizes = tuple(given) if isinstance(given, tuple | list) else (given,)
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise ValueError(
            f"Each argument of unknowns must be a length or a shape, such as image.shape, not "
            f"{brief(given)}."
        )
    return plain_shape(sizes)


class OfUnknowns(pylops.LinearOperator):
    """An operator on the parts of x. Unlike others of PyLops, it takes a matrix on its left."""

    __array_ufunc__ = None  # NumPy then leaves `array @ self` to `__rmatmul__`.

    def __add__(self, other: Any) -> Any:
        if is_operator(other) and plain_shape(other.shape) != plain_shape(self.shape):
            raise ValueError(
                f"Operators of shapes {plain_shape(self.shape)} and {plain_shape(other.shape)} "
                "cannot be added. Take all parts from one call of unknowns, and bring them to one "
                "length by a matrix on the left."
            )
        total = super().__add__(other)
        return total if total is NotImplemented else Expression(total)

    def __radd__(self, other: Any) -> Any:
        return self if isinstance(other, Integral) and other == 0 else NotImplemented  # For `sum`.

    def __neg__(self) -> "Expression":
        return Expression(super().__neg__())

    def __rmul__(self, factor: Any) -> Any:
        return Expression(super().__rmul__(factor)) if np.isscalar(factor) else NotImplemented

    def __rmatmul__(self, matrix: Any) -> "Expression":
        if not scipy.sparse.issparse(matrix):
            matrix = as_numbers(matrix, "The matrix on the left of an unknown")
        if matrix.ndim != 2 or matrix.shape[1] != self.shape[0]:
            raise ValueError(
                f"A matrix of shape {matrix.shape} cannot be applied to a part with "
                f"{self.shape[0]} entries. It must be 2-D, with one column for each."
            )
        matrix = matrix.astype(np.result_type(matrix.dtype, float), copy=False)
        return Expression(pylops.MatrixMult(matrix, dtype=matrix.dtype) @ self)


class Expression(OfUnknowns):
    """What PyLops's algebra has built from unknowns, which is `args[0]`."""

    def __init__(self, built: pylops.LinearOperator) -> None:
        self.args = (built,)
        super().__init__(
            dtype=built.dtype, dims=built.dims, dimsd=built.dimsd, clinear=built.clinear
        )

    def _matvec(self, x: Vector) -> Vector:
        return self.args[0].matvec(x)

    def _rmatvec(self, y: Vector) -> Vector:
        return self.args[0].rmatvec(y)


class Unknown(OfUnknowns):
    """x ↦ the part of shape `dimsd` that begins at the entry `start`, for an x of length n."""

    def __init__(self, dimsd: tuple[int, ...], start: int, n: int) -> None:
        self.at = slice(start, start + prod(dimsd))
        super().__init__(dtype=np.dtype(float), dims=(n,), dimsd=dimsd)

    def _matvec(self, x: Vector) -> Vector:
        return x[self.at].copy()

    def _rmatvec(self, y: Vector) -> Vector:
        x = np.zeros(self.shape[1], dtype=np.result_type(y, np.float32))
        x[self.at] = y.ravel()
        return x

    def tosparse(self) -> scipy.sparse.csr_array:
        """The operator as a sparse matrix."""
        return scipy.sparse.eye_array(*self.shape, k=self.at.start, format="csr")

    def __repr__(self) -> str:
        return f"<unknown of shape {tuple(self.dimsd)}>"


def part_of(x: Vector, part: Any) -> Vector:
    """An operator's image of x, in its shape, and then with an axis for any columns of x."""
    if not is_operator(part):
        raise TypeError(
            f"Index with a part from unknowns, or an operator built from parts, not {brief(part)}. "
            "The whole solution is an attribute."
        )
    n, shape = part.shape[1], plain_shape(getattr(part, "dimsd", part.shape[:1]))
    if x.size == n:
        return np.asarray(part.matvec(x.ravel())).reshape(shape)
    if x.ndim != 2 or len(x) != n:
        raise ValueError(
            f"That part belongs to an x of {n} entries, but the solution has shape {x.shape}. Use "
            "the unknowns that stated this problem."
        )
    return np.stack([part_of(column, part) for column in x.T], axis=-1)
