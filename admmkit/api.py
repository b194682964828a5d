"""`solve` and `Solver`, the ways in."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

from admmkit.engine.monitor import Iterate
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.operators.user import as_matrix, is_operator, require_finite_matrix
from admmkit.penalties import Penalty
from admmkit.problem import checks
from admmkit.problem.setup import Setup
from admmkit.problem.solving import CONTROLS, MAX_ITER, warn_unless_converged


def solve(
    Phi: Any,
    y: Any,
    penalty: Penalty | None,
    *,
    loss: Loss | None = None,
    intercept: bool = False,
    joint: bool = False,
    standardize: bool = False,
    tol: float = 1e-6,
    certify: bool = False,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    rho: float | None = None,
    linear_solver: str = "auto",
    preconditioner: Any = None,
    real: bool = False,
    adjoint_tol: float | None = None,
    warm_start: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    progress: bool = False,
) -> Result:
    r"""Minimise :math:`\text{loss}(Φx, y) + \sum_i g_i(A_i x)`.

    Parameters
    ----------
    Phi : array_like, sparse matrix, PyLops or SciPy operator, or None
        Φ, of shape (M, N). None stands for the identity.
    y : array_like
        The M measurements, or a matrix with one problem a column. A y of the shape of an
        operator's output (Φ's ``dimsd``, or with no Φ the ``dims`` of a penalty's operator) is one
        problem, and x comes back in ``dims``.
    penalty : Penalty or None
        The sum of penalties, such as ``L1(0.5) + Fusion(3.0)``.
    loss : Loss, optional
        By default `SquaredLoss`, :math:`\tfrac12\|Φx - y\|^2`.
    intercept : bool
        Fit Φx + b, with an unpenalised b for each column of y, which is ``result.intercept``.
        A sparse Φ stays sparse, and an operator is only applied.
    joint : bool
        Solve the T columns of y as one problem. x is N×T, and the penalty sees ``x.ravel()``, row
        by row, so ``GroupL2(w, T)`` is the multi-task lasso.
    standardize : bool
        Penalise as if each column of Φ had variance 1, as glmnet does. x, constraints and centres
        stay in the units of Φ.
    tol : float
        The relative error in the objective at which to stop.
    certify : bool
        Accept only a proof, ``gap <= tol * objective``. By default an estimate may stand in where
        a proof is dear, and ``result.certified`` says which it was.
    max_iter : int
        The most iterations, for each column of y.
    time_limit : float, optional
        Seconds after which to stop, at the end of an iteration, or of a few very short ones.
    rho : float, optional
        A starting value for ADMM's penalty parameter, which adapts in any case. It rules out
        coordinate sweeps.
    linear_solver : str
        The x-update: ``"auto"``, ``"direct"``, ``"cg"`` or a plugin's name. Any but ``"auto"``
        is applied to all of Φ, with no working set.
    preconditioner : operator, matrix or callable, optional
        For CG: a symmetric positive definite approximation to the inverse of ΦᵀΦ + ρK, where
        K = Σ ωᵢAᵢᵀAᵢ over the blocks. ``result.plan`` gives each ωᵢ that is not 1, such as ¼ for an
        image's gradient. A function is called as ``preconditioner(r, rho)``.
    real : bool
        Solve for a real x, though Φ or y is complex. A bound on x implies this.
    adjoint_tol : float, optional
        The relative mismatch between Φ and its adjoint to accept, as for a CT projector whose back
        projection is coded apart. x is then off by about as much, and is never `certified`.
    warm_start : Result or array_like, optional
        An earlier result, or a guess at x.
    callback : callable, optional
        Called with an `Iterate` after each iteration. Returning True stops the solve.
    progress : bool
        Show a progress bar with the objective and the residuals.

    Returns
    -------
    Result
        Ctrl-C returns the result so far, with the status ``"interrupted"``.

    Warns
    -----
    ConvergenceWarning
        If the solve ends before it has converged.

    Examples
    --------
    >>> import admmkit as ak
    >>> ak.solve(None, [1, 2, 10], ak.Fusion([1, 0.5])).x
    array([1.75, 1.75, 9.5 ])
    """
    setup = Setup(
        Phi, penalty, loss=loss, intercept=intercept, joint=joint, standardize=standardize,
        real=real, linear_solver=linear_solver, preconditioner=preconditioner,
        adjoint_tol=adjoint_tol,
    )  # fmt: skip
    result = setup.pose(y).solve(
        tol=tol, certify=certify, max_iter=max_iter, time_limit=time_limit, rho=rho,
        warm_start=warm_start, callback=callback, progress=progress,
    )  # fmt: skip
    return warn_unless_converged(result)


class Solver:
    """`solve` for one Φ and many y, which sets up only once.

    The first y pays for the probes of Φ, the plan and the factorisation, and later ones use them.
    Only a y of another kind (complex after real, or with other joint columns) sets up again.

    Parameters
    ----------
    Phi, penalty
        As for `solve`. A matrix is copied, so you may change yours afterwards. An operator is not,
        so neither it nor an array that it holds may change while the solver is in use.
    **options
        Any of `solve`'s. Those that `Solver.solve` takes too become its defaults.

    Notes
    -----
    A solver serves one thread at a time. It can be pickled, and then sets up again.

    Examples
    --------
    >>> import admmkit as ak
    >>> solver = ak.Solver(None, ak.L1(1.0))
    >>> [solver.solve(y).x for y in ([3, 0.5], [0, 2])]
    [array([2., 0.]), array([0., 1.])]
    """

    def __init__(self, Phi: Any, penalty: Penalty | None, **options: Any) -> None:
        known = solve.__kwdefaults__ or {}
        checks.option_names(options, known)
        self._controls = {name: options.pop(name, known[name]) for name in CONTROLS}
        self._setup = Setup(_kept(Phi), checks.penalty(penalty), is_reused=True, **options)

    def solve(self, y: Any, *, penalty: Penalty | None = None, **options: Any) -> Result:
        """Solve for `y`.

        Parameters
        ----------
        y : array_like
            As for `solve`.
        penalty : Penalty, optional
            One for this solve alone. With other weights on the same operators, it needs no probes.
        **options
            Those of `solve` that leave the set-up alone: ``tol``, ``certify``, ``max_iter``,
            ``time_limit``, ``rho``, ``warm_start``, ``callback`` and ``progress``.
        """
        checks.option_names(options, solve.__kwdefaults__ or {})
        if fixed := [name for name in options if name not in CONTROLS]:
            raise TypeError(f"{fixed[0]} is part of the set-up. Give it when you make the Solver.")
        posed = self._setup.pose(y, penalty)
        return warn_unless_converged(posed.solve(**self._controls | options))


def _kept(Phi: Any) -> Any:
    """A checked copy of a matrix, with any names that it has."""
    if Phi is None or is_operator(Phi):
        return Phi
    require_finite_matrix(as_matrix(Phi, "Phi"), "Phi")
    return deepcopy(Phi)
