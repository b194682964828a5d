"""`differentiate`, and the `Derivative` that it returns."""

import warnings
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pylops

from admmkit.api import Solver
from admmkit.arrays import Mask, Vector, brief
from admmkit.derivatives.sensitivity import PROBES, Sensitivity
from admmkit.engine.result import Result
from admmkit.penalties import Penalty
from admmkit.problem.setup import Posed
from admmkit.problem.solving import warn_unless_converged

# A derivative is about as accurate as x, and x as the root of the objective. So by default a
# problem of up to so many unknowns is first tried at this tolerance, for so many iterations.
_SMALL, _FINE_TOL, _FINE_ITERATIONS = 5000, 1e-10, 2000


def differentiate(
    Phi: Any, y: Any, penalty: Penalty | None, *, probes: int = PROBES, **options: Any
) -> "Derivative":
    r"""Solve, and differentiate the solution with respect to y and to the weights.

    The terms hold x to a structure, such as its zeros, ties and active bounds, which a small change
    leaves alone. Each derivative is one linear solve within that structure, with the Hessian
    :math:`H` of the objective. Under least squares, :math:`dx/dy = H^{-1} Φ^\top`.

    Parameters
    ----------
    Phi, y, penalty
        As for `solve`. A matrix is copied. An operator must not change while the answer is in use.
    probes : int
        How many seeded random vectors estimate `Derivative.df` where the problem is large.
    **options
        Any of `solve`'s. With no ``tol``, up to 5,000 unknowns are solved to 1e-10 if that is
        within easy reach, and else to `solve`'s default. Derivatives are about as accurate as x.

    Returns
    -------
    Derivative

    Notes
    -----
    At a kink, where an entry is just about to leave a zero, a tie or a bound, there are several
    one-sided derivatives. The one returned keeps it there.

    Examples
    --------
    >>> import admmkit as ak
    >>> found = ak.differentiate(None, [1, 2, 10], ak.Fusion(1.0))
    >>> round(found.df, 6), found.weights[:, 0].round(6), found.support[0]
    (2.0, array([ 0.5,  0.5, -1. ]), array([False,  True]))
    """
    if not isinstance(probes, Integral) or isinstance(probes, bool) or probes < 1:
        raise ValueError(f"probes must be a whole number of at least 1, not {brief(probes)}.")
    solved = Differentiator(Phi, penalty, **options).linearised(y, probes=int(probes))
    warn_unless_converged(solved.result)
    return Derivative(solved)


class Linearised(NamedTuple):
    """The caller's result, and the derivatives of the problem's x, which is `units` times that."""

    result: Result
    posed: Posed
    local: Sensitivity

    @property
    def units(self) -> Any:
        if (deviations := self.posed.stated.deviations) is None:
            return 1.0
        return np.repeat(deviations, self.result.x.size // deviations.size)

    def warn_unless_unique(self, stacklevel: int) -> None:
        if not self.local.is_unique:
            warnings.warn(
                "x is one of many solutions, or very nearly, as when two columns of Phi are alike. "
                "Its derivative is not unique either, and the one returned moves x least. Add a "
                "small SquaredL2 to single out one solution.",
                stacklevel=stacklevel + 1,
            )


class Differentiator(Solver):
    """A `Solver` that keeps what the derivatives need."""

    def __init__(self, Phi: Any, penalty: Penalty | None, **options: Any) -> None:
        super().__init__(Phi, penalty, **options)
        self._has_tol = "tol" in options

    def linearised(
        self, y: Any, penalty: Penalty | None = None, probes: int = PROBES, **controls: Any
    ) -> Linearised:
        """Without a warning if the solve has not converged."""
        posed = self._setup.pose(y, penalty)
        result = self._solved(posed, self._controls | controls)
        local = Sensitivity(posed.problem, posed.stated.penalty, result, probes=probes)
        return Linearised(result, posed, local)

    def _solved(self, posed: Posed, controls: dict[str, Any]) -> Result:
        inputs = posed.problem.inputs
        is_limited = controls["time_limit"] is not None or controls["callback"] is not None
        if self._has_tol or is_limited or inputs.n > _SMALL or inputs.is_single:
            return posed.solve(**controls)
        most = controls["max_iter"]
        if not isinstance(most, Integral) or most < 2 * _FINE_ITERATIONS:
            return posed.solve(**controls)
        fine = posed.solve(**controls | {"tol": _FINE_TOL, "max_iter": _FINE_ITERATIONS})
        if fine.status not in ("stalled", "max_iter"):
            return fine
        return posed.solve(**controls | {"warm_start": fine, "max_iter": most - _FINE_ITERATIONS})


class Derivative:
    """The derivatives of a solution. Each is computed when it is first asked for.

    x and y count as flat here, row by row, so N is ``result.x.size`` and M is ``y.size``.

    Attributes
    ----------
    result : Result
        The solve.

    Warns
    -----
    UserWarning
        If x could move within its structure at no cost, where a factorisation shows that.
    ConvergenceWarning
        If the linear system of a derivative could not be solved.
    """

    def __init__(self, solved: Linearised) -> None:
        self.result, self._solved = solved.result, solved

    @cached_property
    def y(self) -> Any:
        """dx/dy, as an N×M PyLops operator. Its adjoint takes a gradient in x to one in y.

        For complex data it is linear over the real numbers only.
        """
        self._solved.warn_unless_unique(stacklevel=3)
        return _InY(self._solved.local, self._solved.units)

    @cached_property
    def weights(self) -> Vector:
        """dx/d(log weight), as an N×T array with a column for each term, in the order of the sum.

        That is how x follows a common factor on all of the term's weights. A constraint has 0.
        """
        self._solved.warn_unless_unique(stacklevel=3)
        found = self._solved.local.along_weights().reshape(self.result.x.size, -1)
        return (found.T / self._solved.units).T

    @property
    def df(self) -> float:
        """The degrees of freedom: the trace of d(Φx + b)/dy.

        Under a link, it is that of the hat matrix, which for the logistic and Poisson losses is the
        derivative of the fitted mean. A complex entry counts once, as the mean of its two parts.
        """
        return self._solved.local.df

    @property
    def is_df_exact(self) -> bool:
        """False if the problem is so large that `df` is an estimate from probes."""
        return self._solved.local.is_exact

    @cached_property
    def support(self) -> list[Mask]:
        """For each term, which of its parts are free, and not held at a kink or a bound.

        The parts are the groups of a group penalty, the differences of `Fusion`, and otherwise the
        entries of Ax. So ``L1(w) @ D`` gives a trend's knots, with no threshold to guess. Separate
        problems each have a column.
        """
        return self._solved.local.support()

    def __repr__(self) -> str:
        return f"Derivative(result={self.result!r})"


class _InY(pylops.LinearOperator):
    def __init__(self, local: Sensitivity, units: Any) -> None:
        inputs = local.inputs
        is_complex = inputs.is_complex or inputs.y.dtype.kind == "c"
        super().__init__(
            dtype=np.dtype(complex if is_complex else float),
            shape=(int(np.prod(inputs.shape)), inputs.y.size),
            clinear=not is_complex,
        )
        self._local, self._units = local, units

    def _matvec(self, dy: Vector) -> Vector:
        if np.iscomplexobj(dy) and self.clinear:
            return self._matvec(dy.real) + 1j * self._matvec(dy.imag)
        return self._local.along_y(dy).ravel() / self._units

    def _rmatvec(self, gradient: Vector) -> Vector:
        if np.iscomplexobj(gradient) and self.clinear:
            return self._rmatvec(gradient.real) + 1j * self._rmatvec(gradient.imag)
        gradient = gradient if self._local.inputs.is_complex else gradient.real
        return self._local.back_to_y(gradient / self._units).ravel()
