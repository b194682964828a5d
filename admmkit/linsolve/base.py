"""The system that the x-update solves, and the protocol of its solvers."""

from typing import Any

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram


class LinearSystem:
    """The matrices of (ΦᵀΦ + ρK)x = b, as a linear-solver plugin is given them.

    K is the sum of AᵢᵀAᵢ over the blocks, each with a positive factor. Vectors are flat and
    float64. Where x is complex they hold (real, imaginary) pairs, which ``v.view(complex)`` reads.

    Attributes
    ----------
    n : int
        The length of those vectors.
    dims : tuple of int
        The shape of x: N-d if Φ or a penalty says so.
    is_complex : bool
        Whether x is complex.
    """

    def __init__(self, design: Design, K: Gram) -> None:
        self._design, self._K = design, K
        self.n, self.dims, self.is_complex = K.n, design.dims, design.is_complex

    def data_gram(self, x: Vector) -> Vector:
        """ΦᵀΦx, with the weights of a squared loss."""
        return self._design.Phi.normal(self._checked(x))

    def penalty_gram(self, x: Vector) -> Vector:
        """Kx."""
        return self._K.apply(self._checked(x))

    def _checked(self, x: Any) -> Vector:
        if getattr(x, "shape", None) != (self.n,) or x.dtype.kind == "c":
            raise ValueError(f"x must be a flat, real array of length {self.n}.")
        return x.astype(float)


class LinearSolver:
    """A way to solve a `LinearSystem`. Subclass it, and write `solve`.

    The hook ``admmkit_linear_solvers`` maps a name to a factory, such as the subclass itself,
    which is called with the system. It should raise ValueError for one that it cannot solve.

    Attributes
    ----------
    description : str
        What ``result.plan`` says of the x-update.
    """

    description = "a plugin's linear solver"

    # What the engine reads of the built-in strategies, with the right values for any exact one.
    _is_iterative = False
    _error = 0.0  # The norm of the residual that the last update left.
    _work = 0.0  # Spent so far on updates, beyond products with Φ, in entries of a dense matrix.
    _refactor_work = 0.0  # What a new ρ would cost.

    def __init__(self, system: LinearSystem) -> None:
        self.system = system

    def solve(self, rhs: Vector, rho: float) -> Vector:
        """An x with (ΦᵀΦ + ρK)x = `rhs`. ρ changes a few times in a solve."""
        raise NotImplementedError(f"{type(self).__name__} needs a method solve(self, rhs, rho).")

    def _update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        """Solve for the right side Φᵀ·target + ρ·pull. `pull` may be overwritten.

        An iterative method may stop once the error in Ax is well below `accuracy`.
        """
        pull *= rho
        pull += self.system._design.project(target)
        return self.solve(pull, rho)

    def _compiled_update(self, target: Vector, rho: float) -> Update | None:
        """`_update` as plain arrays for a compiled loop, where it is exact, dense and small."""
        return None

    def _count_compiled(self, steps: int) -> None:
        """Account for so many uses of the last compiled update."""

    def _start_from(self, x: Vector | None) -> None:
        """Forget the last solve, and begin at x or at zero."""

    def _prediction(self) -> Vector | None:
        """Φx after the last update, where that needs no product."""
        return None
