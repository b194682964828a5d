"""Penalties that minimise over unknowns of their own, restated on x and those unknowns."""

from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Vector, brief
from admmkit.operators.maps import Gather
from admmkit.operators.user import Operand, apply_chain
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.penalties.centred import Around
from admmkit.penalties.selected import On


def revealed(penalty: Penalty, n: int, is_complex: bool) -> tuple[int, Penalty]:
    """How many unknowns the terms hide, and the penalty on x followed by those, term by term."""
    if not hides_unknowns(penalty):
        return 0, penalty
    found = [_of_term(term, n, is_complex) for term in penalty.terms]
    start, size = n, n + sum(count for count, _ in found)
    total: Penalty = NOTHING
    for count, term in found:
        total += term @ reading(n, start, count, size)
        start += count
    return size - n, total


def reading(n: int, start: int, count: int, size: int) -> Gather:
    """The map to the first n entries of a vector, and `count` more from `start`."""
    return Gather(np.r_[:n, start : start + count].astype(np.int32), size)


def hides_unknowns(penalty: Penalty) -> bool:
    return any(
        hides_unknowns(term.penalty)
        if isinstance(term, Composition | On | Around)
        else term.declares("with_hidden")
        for term in penalty.terms
    )


def _of_term(term: Penalty, n: int, is_complex: bool) -> tuple[int, Penalty]:
    if not hides_unknowns(term):
        return 0, term
    if isinstance(term, On):
        return revealed(term.expand(n, is_complex), n, is_complex)
    if isinstance(term, Around):
        term.expand(n, is_complex)  # This checks the centre.
        count, inner = revealed(term.penalty, n, is_complex)
        return count, inner.around(np.append(np.broadcast_to(term.centre, n), np.zeros(count)))
    if not isinstance(term, Composition):
        return term.with_hidden(n, is_complex)
    image = apply_chain(term.operators, np.zeros(n, complex if is_complex else float))
    if np.iscomplexobj(image) != is_complex:
        raise ValueError(
            f"{brief(term.penalty)} has unknowns of its own, which are real as x is, so its "
            "operator must be real too. Apply it to the real and the imaginary part in turn."
        )
    count, inner = revealed(term.penalty, image.size, is_complex)
    operators = tuple(_passing_on(operator, count, is_complex) for operator in term.operators)
    return count, Composition(term.scale, inner, operators)


def _passing_on(operator: Any, count: int, is_complex: bool) -> Any:
    """(x, h) ↦ (operator·x, h), for an h of `count` entries."""
    matrix = Operand(operator, "The penalty's operator").matrix
    if matrix is None:
        return _Beside(operator, count, is_complex)
    return scipy.sparse.block_diag(
        [scipy.sparse.csr_array(matrix), scipy.sparse.eye_array(count)], "csr"
    )


class _Beside(pylops.LinearOperator):
    def __init__(self, operator: Any, count: int, is_complex: bool) -> None:
        self._operand, (m, n) = Operand(operator, "The penalty's operator"), operator.shape
        self._map, self._kind = (
            self._operand.as_map(is_complex)[0],
            complex if is_complex else float,
        )
        super().__init__(dtype=np.dtype(self._kind), shape=(m + count, n + count))

    def _matvec(self, x: Vector) -> Vector:
        return self._applied(self._map.forward, x, self._operand.shape[1])

    def _rmatvec(self, y: Vector) -> Vector:
        return self._applied(self._map.adjoint, y, self._operand.shape[0])

    def _applied(self, product: Any, v: Vector, size: int) -> Vector:
        head = product(v[:size].astype(self._kind).view(float))
        return np.append(head.view(self._kind), v[size:])
