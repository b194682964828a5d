r"""The problem at an iterate, with each term replaced by its quadratic model.

Its matrix is

.. math:: H = Φ^\top C_0 Φ + \sum_i A_i^\top C_i A_i + \operatorname{diag}(\text{ridge}),

where Cᵢ is the curvature of term i, and C₀ that of the loss, which is I for the squared one. A
solve with H is a Newton step. It also moves a dual point onto its equation, shows how far the
objective can still fall, and gives the derivatives of the answer.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD, Budget
from admmkit.engine.tangent.backend import USUAL_CG_STEPS, Backend, Form, dense_cost
from admmkit.engine.tangent.curvature import Curvature, DifferencedCurvature
from admmkit.engine.tangent.factors import Solve, Summand, dense_solve, sparse_solve
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.structure import Basis
from admmkit.kernels.vectors import combine, norm
from admmkit.linsolve.pcg import Breakdown, Step, pcg
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather, Matrix, rescaled
from admmkit.operators.probes import gram_diagonal

#: Whether CG should end, given its last step and the residual that is left.
IsDone = Callable[[Step, Vector], bool]

# On a basis, the most unknowns that are factorised.
_LARGEST_ON_BASIS = 2000
# The work of a curvature's product and the passes around it, for each entry.
_PER_ENTRY = 30.0


class Tangent:
    """Solves with H, and charges a budget for all that it does.

    Parameters
    ----------
    loss : Curvature or None
        C₀, or None for the squared loss.
    terms : list of Summand
        Each Aᵢ with its Cᵢ.
    precondition : callable, optional
        For CG. By default it divides by about the diagonal of H.
    """

    def __init__(
        self, design: Design, loss: Curvature | None, terms: list[Summand], backend: Backend,
        budget: Budget, *, ridge: Vector | float = 0.0, precondition: Solve | None = None,
    ) -> None:  # fmt: skip
        self.design, self.loss, self.terms, self.backend = design, loss, terms, backend
        self._budget, self._ridge, self.precondition = budget, ridge, precondition
        maps = [design.Phi, *(term.A for term in terms)]
        self._product_cost = sum(2 * A.cost + _PER_ENTRY * A.shape[0] + OVERHEAD for A in maps)

    @staticmethod
    def at(
        phi: AugmentedLagrangian, backend: Backend, budget: Budget, *, ridge: Vector | float = 0.0,
        precondition: Solve | None = None, is_brief: bool = False,
    ) -> "Tangent":  # fmt: skip
        """The Hessian of the augmented Lagrangian at its point.

        CG takes differences of a prox that declares no derivative, and of all if its use
        `is_brief`, since storing a derivative costs several proxes and their memory.
        """
        split, loss, terms = phi.split, None, []
        for (block, at), metric in zip(split.parts, phi.metrics, strict=True):
            if not block.atoms:
                continue
            if backend.is_factorised or (block.declares("jacobian") and not is_brief):
                C = Curvature.of_prox(metric, phi.v[at])
            else:
                C = DifferencedCurvature(metric, phi.v[at], phi.z[at])
            if block is split.loss:
                loss = C
            else:
                terms.append(Summand(block.A, C))
        design = split.task.design
        return Tangent(design, loss, terms, backend, budget, ridge=ridge, precondition=precondition)

    @staticmethod
    def on(basis: Basis, design: Design, loss: Curvature | None, budget: Budget) -> "Tangent":
        """That of the loss alone, in the coordinates of a basis, for terms that are flat on it."""
        reduced, count = basis.restricted(design, needs_only_gram=loss is None), basis.count
        Phi = reduced.Phi
        if reduced.has_gram:
            backend = Backend(Form.DENSE, dense_cost(count, 0))
        elif isinstance(Phi.matrix, np.ndarray) and count <= _LARGEST_ON_BASIS:
            backend = Backend(Form.DENSE, dense_cost(count, Phi.shape[0]))
        else:
            backend = Backend(Form.MATRIX_FREE, USUAL_CG_STEPS * 2 * Phi.cost)
        return Tangent(reduced, loss, [], backend, budget)

    @property
    def cost(self) -> float:
        """About the work of the first solve."""
        return self.backend.cost

    def loss_response(self, d: Vector) -> Vector:
        """C₀Φd, by which the gradient θ of the loss changes if x moves by d."""
        image = self.design.Phi.forward(d)
        return image if self.loss is None else self.loss.times(image)

    def apply(self, d: Vector) -> Vector:
        """Hd."""
        self._budget.charge(self._product_cost)
        total = self.design.Phi.adjoint(self.loss_response(d))
        for A, C in self.terms:
            combine(1.0, total, 1.0, A.adjoint(C.times(A.forward(d))), total)
        if np.any(self._ridge):
            total += self._ridge * d
        return total

    def solve(self, rhs: Vector, is_done: IsDone | None = None, most_steps: int = 500) -> Vector:
        """A d with Hd = `rhs`, or as near to one as CG has come.

        CG ends when it `is_done`, at the rounding level, or when the budget does.
        """
        if self.backend.is_factorised:
            return self._factorised(rhs)
        d, residual = np.zeros(rhs.size), rhs.copy()
        rounding = 100 * self.design.Phi.precision * norm(rhs)
        steps = pcg(self.apply, self.preconditioned, d, residual)
        try:
            for step in islice(steps, most_steps):
                if is_done and is_done(step, residual):
                    break
                if step.residual_norm <= rounding or not self._budget.affords(0.0):
                    break
        except Breakdown:  # H is singular, or its differences are noise. Callers judge any d.
            pass
        return d

    @cached_property
    def _factorised(self) -> Solve:
        self._budget.charge(self.cost)
        design, n = self.design, self.design.Phi.shape[1]
        ridge, summands = np.broadcast_to(self._ridge, n), self.terms
        gram, rows = (design.gram, design.Phi) if self.loss is None else (None, None)
        if self.loss is not None:
            gram = np.zeros((n, n)) if self.backend.form is Form.DENSE else _empty(n)
            summands = [*summands, Summand(design.Phi, self.loss)]
        if self.backend.form is Form.SPARSE:
            return sparse_solve(gram, summands, ridge, self._budget)
        return dense_solve(gram, rows, summands, ridge, self._budget)

    def preconditioned(self, residual: Vector) -> Vector:
        if self.precondition:
            return self.precondition(residual)
        return self._inverse_diagonal * residual

    def by_terms(self, diagonal: Vector) -> Solve:
        """A preconditioner that factorises the terms, which are sparse, and a `diagonal` for Φ."""
        return sparse_solve(_empty(diagonal.size), self.terms, diagonal, self._budget)

    @cached_property
    def _inverse_diagonal(self) -> Vector:
        Phi, loss = self.design.Phi, self.loss
        if loss is not None and isinstance(Phi, Matrix | Gather):
            total = _weighted_squares(Summand(Phi, loss))
        else:
            total = self.design.column_squares * (1.0 if loss is None else loss.diagonal.mean())
        total = total + self._ridge + sum(map(_weighted_squares, self.terms))
        return 1 / np.where(total > 0, total, np.inf)


def _weighted_squares(summand: Summand) -> Vector:
    """About the diagonal of AᵀCA."""
    A, weights = summand.A, np.maximum(summand.C.diagonal, 0.0)
    if isinstance(A, Gather):
        return A.adjoint(weights)
    return gram_diagonal(rescaled(A, np.sqrt(weights), None))


def _empty(n: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((n, n))
