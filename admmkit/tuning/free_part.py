"""The x at which a penalty is zero, found from what its terms declare or else by probing them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.tangent.structure import links_of
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import LinearMap, dense
from admmkit.operators.probes import noise
from admmkit.penalties.base import NOTHING, Penalty
from admmkit.tuning.balance import value_within_bounds, within_bounds
from admmkit.tuning.subspace import tied_basis

_TINY = 1e-20
# The most entries of a matrix that is given to an SVD, and of a basis that is stored in full.
_LARGEST_DECOMPOSED, _LARGEST_BASIS = 1500**2, 20_000_000


@dataclass(eq=False)
class Part:
    """An atom on Ax, with what matters of it near zero."""

    atom: Atom
    A: LinearMap

    def _size_at(self, scale: float) -> float:
        z = scale * noise(self.A.shape[0])
        return value_within_bounds(self.atom, z) + value_within_bounds(self.atom, -z)

    @cached_property
    def is_kinked(self) -> bool:
        """Whether it rises from zero with a slope, so that a finite weight can hold it there."""
        return 0 < self._size_at(2 * _TINY) <= 2.001 * self._size_at(_TINY)

    @cached_property
    def is_bound(self) -> bool:
        """Whether it confines x, in some way other than as a norm with an infinite weight."""
        z = noise(self.A.shape[0])
        is_infinite = np.inf in (self.atom.value(z), self.atom.value(-z))
        return self.atom.penalty.is_constraint or (is_infinite and not self.is_kinked)

    @cached_property
    def is_homogeneous(self) -> bool:
        return bool(np.isclose(_TINY**2 * self._size_at(1 / _TINY), self._size_at(_TINY), 1e-9, 0))

    @cached_property
    def span(self) -> Any:
        """The matrix S for which the atom is zero just where Sz is, or None if that is unknown."""
        atom, size = self.atom, self.A.shape[0]
        z = noise(size)
        if atom.penalty.declares("dual_span") and atom.value(z) == atom.value(-z):
            rows = atom.penalty.dual_span(size // (1 + atom.is_complex))
            if rows is not None:
                pair = scipy.sparse.eye_array(1 + atom.is_complex)
                return scipy.sparse.csr_array(scipy.sparse.kron(rows, pair, "csr"))
        elif any(_ZeroSet(atom).prox(v, 1.0).any() for v in (z, -z)):
            return None
        return scipy.sparse.eye_array(size, format="csr")

    @cached_property
    def rows(self) -> Any:
        """S·A as a sparse matrix, or None if that is unknown or too dear."""
        m, n = self.A.shape
        if self.span is None or (self.A.matrix is None and m * n > _LARGEST_DECOMPOSED):
            return None
        rows = scipy.sparse.csr_array(self.span @ self.A.explicit)
        rows.eliminate_zeros()
        return rows


def parts_of(blocks: list[Block]) -> list[Part]:
    return [Part(atom, block.A) for block in blocks for atom in block.atoms]


class _ZeroSet(Penalty):
    """The constraint that an atom be zero. Projecting on it is the prox with a long enough step."""

    is_constraint = True

    def __init__(self, atom: Atom) -> None:
        self._atom = atom

    def value(self, z: Vector) -> float:
        return np.inf if self._atom.value(z) else 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        z = within_bounds(self._atom, v)
        first = value = value_within_bounds(self._atom, z)
        for power in range(1, 20):
            if value <= 1e-14 * first:
                break
            z = self._atom.prox(v, 10.0**power * dot(v, v) / first)
            value = value_within_bounds(self._atom, z)
        return z


class _Domain(_ZeroSet):
    """The constraint that an atom be finite."""

    def value(self, z: Vector) -> float:
        return np.inf if self._atom.value(z) == np.inf else 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        return within_bounds(self._atom, v)


def free_part(parts: list[Part], n: int) -> tuple[Any, Penalty]:
    """Where the kinked parts are zero and all are finite: an orthonormal basis, and bounds."""
    known = [part for part in parts if part.is_kinked and part.rows is not None]
    rows = scipy.sparse.vstack([scipy.sparse.csr_array((0, n)), *(p.rows for p in known)], "csr")
    basis, others = _zeros_and_ties(rows)
    others = _without_empty_rows(others @ basis)
    if others.shape[0]:
        within = _null_space(others)
        basis, known = (basis, []) if within is None else (basis @ within, known)
    bounds = [_Domain(part.atom) @ part.A for part in parts if part.is_bound]
    bounds += [_ZeroSet(p.atom) @ p.A for p in parts if p.is_kinked and p not in known]
    return basis, sum(bounds, NOTHING)


def _without_empty_rows(rows: Any) -> Any:
    rows.eliminate_zeros()
    return rows[np.flatnonzero(np.diff(rows.indptr))]


def _zeros_and_ties(rows: Any) -> tuple[Any, Any]:
    """The null space of the rows that pick one entry or subtract two, and the other rows."""
    rows = _without_empty_rows(rows)
    m, n = rows.shape
    used, (left, right) = links_of(rows) or (np.zeros(0, int), np.zeros((2, 0), int))
    is_tie = right < n
    basis = tied_basis(n, left[~is_tie], left[is_tie], right[is_tie])
    return basis, rows[np.delete(np.arange(m), used)]


def _null_space(rows: Any) -> Vector | None:
    """An orthonormal basis of it, or None if that is too dear."""
    m, n = rows.shape
    if (n - m) * n <= _LARGEST_BASIS and (factors := _leading_factors(rows)) is not None:
        found = np.vstack([-factors.solve(dense(rows[:, m:])), np.eye(n - m)])
        # Growth beyond this is that of a nearly singular block, and not of a higher difference.
        if np.all(np.abs(found) <= 1e12) and np.linalg.matrix_rank(found) == n - m:
            return np.linalg.qr(found)[0]
    if max(m, n) * n > _LARGEST_DECOMPOSED * 2:
        return None
    matrix = dense(rows) / abs(rows).max(axis=1).toarray().reshape(-1, 1)
    return scipy.linalg.null_space(np.linalg.qr(matrix, "r") if m > n else matrix)


def _leading_factors(rows: Any) -> Any:
    """The LU factors of the leading square, if it is triangular, as that of differences is."""
    m, n = rows.shape
    if m >= n:
        return None
    square = rows[:, :m].tocsc()
    if scipy.sparse.tril(square, -1).nnz or not square.diagonal().all():
        return None
    return splu(square, permc_spec="NATURAL")


def only_dual(part: Part, basis: Any, g: Vector) -> Vector | None:
    """The u with Aᵀu = g, if just one lies where the atom's dual may, and is cheap to find."""
    if part.rows is None:
        return None
    used = np.flatnonzero(np.diff(part.rows.indptr))
    rows, (n, free) = part.rows[used], basis.shape
    if used.size + free != n or (used.size < part.rows.shape[0] and not _is_entrywise(part)):
        return None
    if (factors := _leading_factors(rows)) is not None:
        found = factors.solve(g[: used.size], "T")
    elif used.size * n <= _LARGEST_DECOMPOSED:
        found = scipy.linalg.lstsq(dense(rows).T, g)[0]
    else:
        return None
    if norm(rows.T @ found - g) > 1e-9 * norm(abs(rows).T @ np.abs(found)):
        return None
    return part.span[used].T @ found


def _is_entrywise(part: Part) -> bool:
    """Whether the dual of an entry that A leaves at zero is best left at zero too."""
    return bool(part.atom.penalty.depends_on & {"signs", "direction"})
