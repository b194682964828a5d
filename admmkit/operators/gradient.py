"""The gradient of an image or a volume, as a PyLops operator."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, as_pairs, brief
from admmkit.operators.grid import GridDifferences


class Gradient(pylops.LinearOperator):
    r"""The forward differences :math:`s_a (x_{p + e_a} - x_p)` of each pixel p along each axis a.

    A pixel's differences lie side by side, in an output of shape ``(*dims, len(axes))``. So
    ``GroupL2(w, len(axes)) @ Gradient(dims)`` is isotropic total variation, and
    ``L1(w) @ Gradient(dims)`` is anisotropic. A large one is never stored as a matrix.

    Parameters
    ----------
    dims : tuple of int
        The shape of x.
    axes : sequence of int, optional
        Along which to take differences. By default, all.
    scales : float or sequence of float
        The factor s, for all of `axes` or for each.
    periodic : bool
        Join opposite borders. Otherwise the last difference along an axis is 0.
    dtype : dtype, optional
        The type that the operator declares. Products keep complex input complex.
    """

    def __init__(
        self, dims: Any, *, axes: Any = None, scales: Any = 1.0, periodic: bool = False,
        dtype: Any = "float64",
    ) -> None:  # fmt: skip
        sizes = tuple(dims) if np.iterable(dims) else ()
        if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
            raise ValueError(f"dims must be a shape, such as image.shape, not {brief(dims)}.")
        dims, self.periodic = tuple(map(int, sizes)), bool(periodic)
        self.axes = _axes(axes, len(dims))
        self.scales = _scales(scales, len(self.axes))
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=(*dims, len(self.axes)), name="G")

    def _matvec(self, x: Vector) -> Vector:
        return self._product(x, adjoint=False)

    def _rmatvec(self, y: Vector) -> Vector:
        return self._product(y, adjoint=True)

    def _product(self, v: Vector, adjoint: bool) -> Vector:
        kind = complex if np.iscomplexobj(v) else float
        A = replace(_differences(self), width=1 + (kind is complex))
        pairs = as_pairs(np.array(v, dtype=kind).reshape(self.shape[not adjoint]))
        return (A.adjoint(pairs) if adjoint else A.forward(pairs)).view(kind)

    def tosparse(self) -> scipy.sparse.csr_array:
        """The operator as a sparse matrix."""
        return _differences(self).explicit

    def __repr__(self) -> str:
        return (
            f"Gradient({self.dims}, axes={self.axes}, scales={self.scales}, "
            f"periodic={self.periodic})"
        )


def as_differences(operator: Any) -> GridDifferences | None:
    """The map of a `Gradient`, or of PyLops' own with forward differences. Otherwise None."""
    if type(operator) is Gradient:
        return _differences(operator)
    is_forward = type(operator) is pylops.Gradient and operator.kind == "forward"
    if not (is_forward and operator.dtype == np.float64):
        return None
    dims = tuple(map(int, operator.dims))
    scales = tuple(1 / float(step) for step in operator.sampling)
    return GridDifferences(dims, tuple(range(len(dims))), scales, by_axis=True)


def _differences(gradient: Gradient) -> GridDifferences:
    return GridDifferences(tuple(gradient.dims), gradient.axes, gradient.scales, gradient.periodic)


def _axes(given: Any, count: int) -> tuple[int, ...]:
    if given is None:
        return tuple(range(count))
    axes = tuple(given) if np.iterable(given) else (given,)
    if axes and all(isinstance(axis, Integral) and -count <= int(axis) < count for axis in axes):
        axes = tuple(int(axis) % count for axis in axes)
        if len(set(axes)) == len(axes):
            return axes
    raise ValueError(
        f"axes must be one or more different integers from {-count} to {count - 1}, not "
        f"{brief(given)}."
    )


def _scales(given: Any, count: int) -> tuple[float, ...]:
    scales = as_numbers(given, "scales")
    if (
        scales.shape not in ((), (count,))
        or np.iscomplexobj(scales)
        or not np.isfinite(scales).all()
    ):
        raise ValueError(
            f"scales must be one finite, real number, or one for each of the {count} axes, not "
            f"{brief(given)}."
        )
    return tuple(np.broadcast_to(scales, count).tolist())
