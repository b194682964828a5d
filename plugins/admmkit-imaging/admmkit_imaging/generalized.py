"""Total generalised variation, which keeps both edges and ramps."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse

import admmkit as ak
from admmkit_imaging.shaped import as_dims, check_size

# A value or a prox that is asked for by itself takes a solve, to this tolerance.
_TOL = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedVariation(ak.Penalty):
    r"""Total generalised variation of second order, after Bredies, Kunisch and Pock.

    .. math:: \min_v\ α_1 \sum_p \|(\nabla x - v)_p\| + α_0 \sum_p \|(\mathcal{E}v)_p\|_F

    The field v takes over the smooth part of the gradient, so a ramp is not turned into steps. It
    is a hidden unknown: the solve finds it along with x, and returns only x.

    Parameters
    ----------
    first, second : float
        α₁ and α₀. A `second` of twice `first` is usual, and a very large one gives total variation.
    dims : tuple of int
        The shape of the signal, image or volume.

    Notes
    -----
    ∇ takes forward differences Dₐ that cross no border. 𝓔 takes the backward ones, which are minus
    their adjoints: :math:`(\mathcal{E}v)_{ab} = -(D_a^\top v_b + D_b^\top v_a)/2`.
    """

    first: float
    second: float
    dims: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", as_dims(self.dims))
        for name in ("first", "second"):
            weight = np.asarray(getattr(self, name))
            if weight.ndim or weight.dtype.kind not in "iuf" or not 0 <= weight < np.inf:
                raise ValueError(
                    f"GeneralizedVariation's {name} must be one finite, non-negative number, not "
                    f"{getattr(self, name)!r}."
                )
            object.__setattr__(self, name, float(weight))

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        check_size(self, n)
        return self if self.first and self.second else ak.L1(0.0)

    def scaled(self, factor: float) -> ak.Penalty:
        return GeneralizedVariation(factor * self.first, factor * self.second, self.dims)

    def with_hidden(self, n: int, is_complex: bool) -> tuple[int, ak.Penalty]:
        check_size(self, n)
        count, gradient = len(self.dims), ak.Gradient(self.dims).tosparse()
        D = [gradient[axis::count] for axis in range(count)]
        x, *v = (part.tosparse() for part in ak.unknowns(*[n] * (1 + count)))
        rest = [D[a] @ x - v[a] for a in range(count)]
        strain = [
            D[a].T @ v[a] if a == b else (D[a].T @ v[b] + D[b].T @ v[a]) / 2**0.5
            for a, b in combinations_with_replacement(range(count), 2)
        ]
        return count * n, _norms(self.first, rest) + _norms(self.second, strain)

    def value(self, z: np.ndarray) -> float:
        count, penalty = self.with_hidden(z.size, np.iscomplexobj(z))
        field = scipy.sparse.eye_array(z.size + count, count, k=-z.size)
        at_z = penalty.around(-np.append(z, np.zeros(count))) @ field
        no_loss = scipy.sparse.csr_array((1, count)), np.zeros(1, z.dtype)
        return ak.solve(*no_loss, at_z, tol=_TOL).objective

    def prox(self, v: np.ndarray, step: float) -> np.ndarray:
        return ak.solve(None, np.ravel(v), step * self, tol=_TOL).x


def _norms(weight: float, rows: list[Any]) -> ak.Penalty:
    """The sum over the pixels of the norm of what each of these matrices gives there."""
    by_pixel = np.arange(len(rows) * rows[0].shape[0]).reshape(len(rows), -1).T.ravel()
    norm = ak.GroupL2(weight, len(rows)) if len(rows) > 1 else ak.L1(weight)
    return norm @ scipy.sparse.vstack(rows, format="csr")[by_pixel]
