"""The segments along which x is free to move, and the Newton step of the loss on them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector
from admmkit.engine.tangent.coupled import CoupledRoom
from admmkit.kernels.vectors import dot, sum_runs
from admmkit.linsolve.factor import factorise
from admmkit.operators.channels import stored_channels
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix, rescaled
from admmkit.operators.probes import gram_diagonal

_LARGEST_FACTORISED, _MOST_CG_STEPS = 2000, 500


class Segments:
    """The runs of entries that are `free` throughout, where a run begins at each `is_first`.

    As a matrix B, it has a column of ones for each run.
    """

    def __init__(self, free: Mask, is_first: Mask) -> None:
        starts = np.append(0, 1 + np.flatnonzero(is_first[1:]))
        stops, is_free = np.append(starts[1:], free.size), np.logical_and.reduceat(free, starts)
        self.starts, self.stops, self.count = starts[is_free], stops[is_free], int(is_free.sum())
        self.sizes, self._n = self.stops - self.starts, free.size
        self._entries = np.flatnonzero(np.repeat(is_free, stops - starts))

    def sums(self, rows: Vector) -> Vector:
        """rows·B."""
        out = np.empty((len(rows), self.count))
        sum_runs(np.require(rows, requirements=["C", "W"]), self.starts, self.stops, out)
        return out

    def spread(self, d: Vector) -> Vector:
        """B·d."""
        out = np.zeros(self._n)
        out[self._entries] = np.repeat(d, self.sizes)
        return out

    def matrix(self) -> scipy.sparse.csc_array:
        parts = np.ones(self._entries.size), self._entries, np.append(0, np.cumsum(self.sizes))
        return scipy.sparse.csc_array(parts, shape=(self._n, self.count))


def can_factorise(design: Design, segments: Segments) -> bool:
    return isinstance(design.Phi.matrix, np.ndarray) and 0 < segments.count <= _LARGEST_FACTORISED


def bent(design: Design, segments: Segments, error: Vector, stiffness: Any) -> Vector:
    """The Newton step B·d, where Bᵀ(ΦᵀΦ + `stiffness`)B·d = Bᵀe."""
    reduced, B = _summed_columns(design.Phi.matrix, segments), segments.matrix()
    hessian = reduced.T @ reduced + (B.T @ stiffness @ B).toarray()
    return segments.spread(factorise(hessian)[0].solve(B.T @ error))


def _summed_columns(Phi: Vector, segments: Segments) -> Vector:
    """ΦB."""
    return segments.sums(Phi) if Phi.flags.c_contiguous else (segments.matrix().T @ Phi.T).T


def absorbed(
    design: Design,
    segments: Segments,
    error: Vector,
    room: Vector | CoupledRoom | None,
    accuracy: float,
    dearest: float,
    must_stop: Callable[[], bool],
) -> Vector:
    """The change of θ, R·ΦB·d, that takes Bᵀe away, where R is the `room`.

    CG may leave `accuracy` in each entry, and gives up once the squared change exceeds `dearest`,
    or when it `must_stop`.
    """
    rhs = segments.sums(error[None])[0]
    Phi, weights = design.Phi, 1.0 if room is None else room
    if room is None and design.has_dense_gram:
        gram = segments.sums(segments.sums(design.gram).T)
        return Phi.forward(segments.spread(factorise(gram)[0].solve(rhs)))
    if can_factorise(design, segments) and not isinstance(room, CoupledRoom):
        reduced = _summed_columns(Phi.matrix, segments)
        half = reduced if room is None else reduced * np.sqrt(room)[:, None]
        return weights * (reduced @ factorise(half.T @ half)[0].solve(rhs))
    forward, adjoint, diagonal = _reduced(design, segments, room)
    inverse, change = 1 / np.where(diagonal > 0, diagonal, np.inf), np.zeros(Phi.shape[0])
    accuracy = max(accuracy, 100 * Phi.precision * float(np.abs(rhs).max()))
    direction, alignment, first = np.zeros(rhs.size), np.inf, dot(rhs, inverse * rhs)
    for _ in range(_MOST_CG_STEPS):
        before, alignment = alignment, dot(rhs, inverse * rhs)
        if Phi.precision * alignment > first:  # The room is singular, and CG diverges.
            return 0 * change
        direction = inverse * rhs + alignment / before * direction
        image = forward(direction)
        curvature = dot(image, weights * image)
        if not curvature > 0:
            break
        step = alignment / curvature * (weights * image)
        change, rhs = change + step, rhs - adjoint(step)
        if dot(change, change) > dearest:  # It only grows, so this cannot end in a proof.
            return 0 * change
        if np.abs(rhs).max() <= accuracy or must_stop():
            break
    return change


def _reduced(
    design: Design, segments: Segments, room: Vector | CoupledRoom | None
) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector], Vector]:
    """The products with ΦB and with its transpose, and about its squared column norms."""
    Phi = design.Phi
    if scipy.sparse.issparse(Phi.matrix):
        reduced = Matrix(Phi.matrix @ segments.matrix())
        rows = np.sqrt(room) if isinstance(room, np.ndarray) else None
        return reduced.forward, reduced.adjoint, gram_diagonal(rescaled(reduced, rows, None))
    if channels := stored_channels(Phi):
        part, entries = channels.on_rows_of(segments.spread(np.ones(segments.count)) > 0)
        B = Matrix(segments.matrix().tocsr()[entries])
        return (
            lambda d: part.forward(B.forward(d)),
            lambda r: B.adjoint(part.adjoint(r)),
            B.adjoint(np.repeat(gram_diagonal(part.base), part.count)),
        )
    squares = np.broadcast_to(design.column_norms**2, Phi.shape[1])
    return (
        lambda d: Phi.forward(segments.spread(d)),
        lambda r: segments.sums(Phi.adjoint(r)[None])[0],
        segments.sums(squares[None])[0],
    )
