"""The system that the x-update solves, and the protocol that all its solvers share."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.kernels.vectors import combine
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.probes import signs


class LinearSystem:
    """The matrices of (ΦᵀΦ + ρK)x = b, as a linear solver is given them.

    K = Σ ωᵢAᵢᵀAᵢ over the blocks, with positive factors ωᵢ that balance them. Vectors are flat and
    float64. Where x is complex they hold (real, imaginary) pairs, which ``v.view(complex)`` reads.

    Attributes
    ----------
    n, m : int
        The length of those vectors, and of Φx.
    dims : tuple of int
        The shape of x: N-d if Φ or a penalty says so.
    is_complex : bool
        Whether x is complex.
    """

    def __init__(self, design: Design, K: Gram) -> None:
        self._design, self._K = design, K
        self.n, self.dims, self.is_complex = K.n, design.dims, design.is_complex
        self.m = design.Phi.shape[0]

    def forward(self, x: Vector) -> Vector:
        """Φx, with the square roots of the weights of a squared loss."""
        return self._design.Phi.forward(_checked(x, self.n))

    def adjoint(self, r: Vector) -> Vector:
        """Φᵀr, likewise."""
        return self._design.Phi.adjoint(_checked(r, self.m))

    def data_gram(self, x: Vector) -> Vector:
        """ΦᵀΦx, with the weights of a squared loss."""
        return self._design.Phi.normal(_checked(x, self.n))

    def penalty_gram(self, x: Vector) -> Vector:
        """Kx."""
        return self._K.apply(_checked(x, self.n))

    def data_noise(self, seed: int) -> Vector:
        """Φᵀg for white noise g: a random vector whose covariance is ΦᵀΦ, for one product."""
        return self._design.Phi.adjoint(signs(self._design.Phi.shape[0], seed))

    def penalty_noise(self, seed: int) -> Vector:
        """A random vector whose covariance is K."""
        return self._K.noise(seed)

    def right_side(self, target: Vector, pull: Vector, rho: float) -> Vector:
        """The b of `LinearSolver.x_update`, Φᵀ·target + ρ·pull, as a fresh array."""
        rhs = np.empty(self.n)
        combine(rho, pull, 1.0, self._design.project(target), rhs)
        return rhs


def _checked(v: Any, size: int) -> Vector:
    if getattr(v, "shape", None) != (size,) or v.dtype.kind == "c":
        raise ValueError(f"The vector must be a flat, real array of length {size}.")
    return v.astype(float)


class LinearSolver:
    """A way to solve a `LinearSystem`. Subclass it, and write `solve`.

    The hook ``admmkit_linear_solvers`` maps a name to a factory, such as the subclass itself,
    which is called with the system. It should raise ValueError for one that it cannot solve.
    The other members are optional, and their defaults suit any exact solver.

    Attributes
    ----------
    description : str
        What ``result.plan`` says of the x-update.
    is_iterative : bool
        Whether `x_update` stops short of the exact answer.
    is_exact : bool
        False for an offer whose `solve` is only a symmetric positive definite approximation,
        which then preconditions CG.
    solve_work : float
        What one `solve` of an offer costs, in the unit below. The cheapest offer is taken.
    work_done, refactor_work : float
        What the updates have cost so far, beyond products with Φ, and what a new ρ would cost.
        The unit is one entry of a dense matrix-vector product. They only steer the speed.
    """

    description = "a plugin's linear solver"
    is_iterative = False
    is_exact = True
    solve_work = 0.0
    work_done = 0.0
    refactor_work = 0.0

    def __init__(self, system: LinearSystem) -> None:
        self.system = system

    @classmethod
    def offer(cls, system: LinearSystem) -> Self | None:
        """A solver for ``linear_solver="auto"`` to use in place of plain CG, or None to decline.

        Only its `solve` is called, with a read-only `rhs`, and its answers are checked. By default
        nothing is offered.
        """
        return None

    def solve(self, rhs: Vector, rho: float) -> Vector:
        """An x with (ΦᵀΦ + ρK)x = `rhs`. ρ changes a few times in a solve."""
        raise NotImplementedError(f"{type(self).__name__} needs a method solve(self, rhs, rho).")

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        """One iteration's solve, for the right side Φᵀ·target + ρ·pull. `pull` may be overwritten.

        An iterative method may start from its last x, and stop once its error e has
        √(eᵀKe) well below `accuracy`.
        """
        return self.solve(self.system.right_side(target, pull, rho), rho)

    def start_from(self, x: Vector | None) -> None:
        """Forget the last update, and begin the next at x or at zero."""

    def last_prediction(self) -> Vector | None:
        """Φx after the last update, if that is known without a product."""
        return None

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        """A quick, symmetric positive definite stand-in for `solve`, used as a preconditioner."""
        return self.solve(rhs, rho)


#: The solvers that plugins offer for a system, by name.
Offers = Callable[[LinearSystem], dict[str, LinearSolver]]


def no_offers(system: LinearSystem) -> dict[str, LinearSolver]:
    return {}


class System(LinearSystem):
    """A system that also shows how its matrices are stored, which may change between releases.

    Its target moves at every step if the loss is not the squared one.
    """

    def __init__(
        self,
        design: Design,
        K: Gram,
        offers: Offers = no_offers,
        *,
        has_moving_target: bool = False,
    ) -> None:
        super().__init__(design, K)
        self.design, self.K, self.has_moving_target = design, K, has_moving_target
        self.offers = offers


class BuiltInSolver(LinearSolver):
    """A solver that reads a `System`, and may hand its update to the compiled loop.

    Attributes
    ----------
    may_be_linearised : bool
        Whether it is CG on a large operator by default, so that the engine may try to do without.
    building_work : float
        What its set-up has cost that depends on K but not on ρ.
    """

    system: System
    may_be_linearised = False
    building_work = 0.0

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        """`x_update` as plain arrays, where it is exact, dense and small."""
        return None

    def for_rows(self, rho: float) -> Callable[[Vector], Vector] | None:
        """`solve` for each row of a matrix, which it may overwrite, by matrix products."""
        return None

    def count_compiled(self, steps: int) -> None:
        """Account for so many uses of the last compiled update."""
