"""The system that the x-update solves, and the protocol that all its solvers share."""

from collections.abc import Callable
from typing import Any

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram


class LinearSystem:
    """The matrices of (ΦᵀΦ + ρK)x = b, as a linear solver is given them.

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

    def right_side(self, target: Vector, pull: Vector, rho: float) -> Vector:
        """The b of `LinearSolver.x_update`, Φᵀ·target + ρ·pull, as a fresh array."""
        rhs = rho * pull
        rhs += self._design.project(target)
        return rhs

    def _checked(self, x: Any) -> Vector:
        if getattr(x, "shape", None) != (self.n,) or x.dtype.kind == "c":
            raise ValueError(f"x must be a flat, real array of length {self.n}.")
        return x.astype(float)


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
    work_done, refactor_work : float
        What the updates have cost so far, beyond products with Φ, and what a new ρ would cost.
        The unit is one entry of a dense matrix-vector product. They only steer the speed.
    """

    description = "a plugin's linear solver"
    is_iterative = False
    work_done = 0.0
    refactor_work = 0.0

    def __init__(self, system: LinearSystem) -> None:
        self.system = system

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


class System(LinearSystem):
    """A system that also shows how its matrices are stored, which may change between releases.

    Its target moves at every step if the loss is not the squared one.
    """

    def __init__(self, design: Design, K: Gram, *, has_moving_target: bool = False) -> None:
        super().__init__(design, K)
        self.design, self.K, self.has_moving_target = design, K, has_moving_target


class BuiltInSolver(LinearSolver):
    """A solver that reads a `System`, and may hand its update to the compiled loop."""

    system: System

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        """`x_update` as plain arrays, where it is exact, dense and small."""
        return None

    def for_rows(self, rho: float) -> Callable[[Vector], Vector] | None:
        """`solve` for each row of a matrix, which it may overwrite, by matrix products."""
        return None

    def count_compiled(self, steps: int) -> None:
        """Account for so many uses of the last compiled update."""
