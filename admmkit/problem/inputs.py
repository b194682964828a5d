"""A caller's Φ, y and loss, checked and put in one form, with the way back to the caller's x."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_pairs, is_all, plain_shape
from admmkit.operators.maps import Identity, Matrix
from admmkit.operators.parts import declared_dims
from admmkit.operators.user import Operand
from admmkit.penalties.base import Composition, Penalty, dims_of
from admmkit.problem import checks


class Inputs:
    """The arguments of `solve` that say what is measured. The penalty only decides x's form.

    Attributes
    ----------
    Phi : LinearMap
        On real pairs, where x or y is complex.
    y : ndarray
        With one row for each of Φ's, and one column for each problem. It may be the caller's.
    loss_weights : ndarray or None
        As one column, or one for each of y's.
    projection : ndarray or None
        Φᵀ times the first column of y, if checking Φ has computed it.
    n : int
        The length of one column of x.
    shape, column_shape : tuple of int
        Of x, and of one column of it, as the caller gets them.
    dims : tuple of int
        The N-d shape of a column, where Φ or the penalty has one.
    is_complex, is_single : bool
        Whether x is complex, and whether Φ works in single precision.
    """

    def __init__(self, Phi: Any, y: Any, penalty: Penalty, loss: Any, real: bool = False) -> None:
        self.loss, y = checks.loss(loss), checks.data(y)
        if Phi is None:
            dims = dims_of(penalty)
            is_image = y.shape == dims
            operand = Operand(Identity(y.size if is_image else len(y)), "Phi")
        else:
            operand = Phi if isinstance(Phi, Operand) else Operand(Phi, "Phi", check_entries=False)
            dims, is_image = declared_dims(Phi, "dims"), y.shape == declared_dims(Phi, "dimsd")
        checks.shapes(operand.shape, y.shape, is_image, has_Phi=Phi is not None)
        (m, self.n), self.is_single = operand.shape, operand.is_single
        self.is_complex = _is_complex(operand, y, penalty, real)
        self.Phi, gives_complex = operand.as_map(self.is_complex, y.dtype.kind == "c")
        self.y = y.reshape(m, -1).astype(complex if gives_complex else float, copy=False)
        self.loss_weights = checks.row_weights(self.loss, y, self.y.shape[1])
        self.column_shape = plain_shape(dims) if is_image and dims else (self.n,)
        self.shape = self.column_shape if is_image else (self.n, *y.shape[1:])
        self.dims = plain_shape(dims if dims and len(dims) > 1 else dims_of(penalty) or (self.n,))
        self.projection = self._finite_projection()
        if self.projection is None and operand is not Phi:  # A ready operand has been checked.
            operand.check_entries()

    def _finite_projection(self) -> Vector | None:
        """Φᵀy, if it meets every entry of Φ and is finite. That saves a pass to check them."""
        y = np.ascontiguousarray(as_pairs(self.y[:, 0]))
        if not isinstance(self.Phi, Matrix) or self.loss_weights is not None or not is_all(y):
            return None
        with np.errstate(all="ignore"):
            projection = self.Phi.adjoint(y)
        return projection if is_all(np.isfinite(projection)) else None

    def split(self, x: Vector) -> list[Vector]:
        """The columns of a caller's x, each in real pairs."""
        columns = x.reshape(self.n, -1).T.astype(complex if self.is_complex else float, order="C")
        return [as_pairs(column) for column in columns]

    def present(self, x: Vector) -> Vector:
        """One column in real pairs, as the caller's kind of number."""
        return x.view(complex) if self.is_complex else x


def _is_complex(operand: Operand, y: Vector, penalty: Penalty, real: bool) -> bool:
    """Whether x is complex: as Φ or y are, unless something asks for a real x."""
    could_be = operand.takes_complex or (y.dtype.kind == "c" and not operand.gives_complex)
    if real or not could_be:
        return False
    terms = map(Composition.of, penalty.terms)
    return not any(term.penalty.real_only and not term.operators for term in terms)
