"""The matrix of an operator that only selects, stacks and adds up matrices. It takes no product.

Several unknowns are stated so, with `unknowns` or by hand. Their matrix shows the planner which
entries each term reads, and lets the x-update be factorised.
"""

from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.memory import fits
from admmkit.operators import parts
from admmkit.operators.unknowns import Expression, Unknown, unknowns

# A dense matrix is quicker than a sparse one while at least this share of it is in use.
_DENSE_SHARE = 1 / 6
_PLACES_PARTS = Unknown, pylops.Restriction, pylops.HStack, pylops.VStack, pylops.BlockDiag


class _Opaque(Exception):
    """Some part is known only through its products, or is better left so."""


def assembled(operator: Any) -> Any:
    """Its dense or sparse matrix, or None if it is not built in this way."""
    pieces = parts.all_parts(operator)
    if any(map(parts.is_single, pieces)) or not any(type(p) in _PLACES_PARTS for p in pieces):
        return None
    try:
        return _matrix(operator)
    except _Opaque:
        return None


def factored(operator: Any) -> Any:
    """``HStack([E, E])`` as E times the sum of the parts, which applies E once. Else itself."""
    if type(operator) is not pylops.HStack or parts.is_single(operator) or len(operator.ops) < 2:
        return operator
    first, count = operator.ops[0], len(operator.ops)
    if any(each is not first for each in operator.ops) or operator.dtype != first.dtype:
        return operator
    return pylops.aslinearoperator(first) @ sum(unknowns(*[first.shape[1]] * count))


def own_matrix(operator: Any) -> Any:
    """The matrix that a plain ``MatrixMult`` holds, or that an operator exports. Or else None."""
    exporter = getattr(type(operator), "tosparse", pylops.LinearOperator.tosparse)
    if exporter is not pylops.LinearOperator.tosparse:
        return operator.tosparse()
    is_plain = type(operator) is pylops.MatrixMult and operator.A.shape == operator.shape
    return operator.A if is_plain and operator.A.dtype not in (np.float32, np.complex64) else None


def _matrix(operator: Any) -> Any:
    kind, (m, n) = type(operator), operator.shape
    if (matrix := own_matrix(operator)) is not None:
        return scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix
    if kind is pylops.Restriction:
        entries = np.arange(n).reshape(operator.dims).take(operator.iava, operator.axis)
        return scipy.sparse.csr_array((np.ones(m), entries.ravel(), np.arange(m + 1)), (m, n))
    if kind is pylops.Identity and operator.mode == "same":
        return _window(m, n, 0)
    if kind is pylops.Zero:
        return scipy.sparse.csr_array((m, n))
    if kind is Expression:
        return _matrix(operator.args[0])
    if kind is parts.ADJOINT:
        return _matrix(operator.args[0]).conj().T
    if kind is parts.SCALED:
        return operator.args[1] * _matrix(operator.args[0])
    if kind is parts.SUM:
        return _matrix(operator.args[0]) + _matrix(operator.args[1])
    if kind is parts.PRODUCT:
        return _product(*map(_matrix, operator.args))
    if kind in (pylops.HStack, pylops.VStack, pylops.BlockDiag):
        return _stacked(kind, [_matrix(each) for each in operator.ops], (m, n))
    raise _Opaque


def _window(m: int, n: int, start: int) -> Any:
    return scipy.sparse.eye_array(m, n, k=start, format="csr")


def _product(outer: Any, inner: Any) -> Any:
    """Only where a factor just moves entries about, since any other product may fill in."""
    if not (_moves_entries(outer) or _moves_entries(inner)):
        raise _Opaque
    if _stays_dense([outer, inner], (outer.shape[0], inner.shape[1])):
        return outer @ inner
    return scipy.sparse.csr_array(outer) @ scipy.sparse.csr_array(inner)


def _moves_entries(matrix: Any) -> bool:
    return scipy.sparse.issparse(matrix) and matrix.nnz <= 2 * max(matrix.shape)


def _stacked(kind: Any, blocks: list[Any], shape: tuple[int, int]) -> Any:
    if kind is not pylops.BlockDiag and _stays_dense(blocks, shape):
        arrays = [each if isinstance(each, np.ndarray) else each.toarray() for each in blocks]
        return np.hstack(arrays) if kind is pylops.HStack else np.vstack(arrays)
    stack = {pylops.HStack: scipy.sparse.hstack, pylops.VStack: scipy.sparse.vstack}
    blocks = [scipy.sparse.csr_array(each) for each in blocks]
    return stack.get(kind, scipy.sparse.block_diag)(blocks, format="csr")


def _stays_dense(sources: list[Any], shape: tuple[int, int]) -> bool:
    """Whether a matrix of this shape that is made of `sources` is better dense."""
    entries = sum(each.size for each in sources if isinstance(each, np.ndarray))
    if not fits(8 / _DENSE_SHARE * entries):
        raise _Opaque
    return bool(entries and entries >= _DENSE_SHARE * shape[0] * shape[1])
