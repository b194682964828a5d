"""`solve`, the way in."""

from collections.abc import Callable
from typing import Any

from admmkit.engine.monitor import Iterate
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.penalties import Penalty
from admmkit.problem.no_answer import require_reachable, with_diagnosis
from admmkit.problem.solving import MAX_ITER, Problem, warn_unless_converged
from admmkit.problem.statement import Statement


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
        A starting value for ADMM's penalty parameter, which adapts in any case.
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
    stated = Statement(
        Phi, y, penalty, loss, intercept=intercept, joint=joint, standardize=standardize
    )
    problem = Problem(
        stated.Phi, stated.y, stated.penalty, loss=stated.loss, intercept=intercept, joint=joint,
        real=real, linear_solver=linear_solver, adjoint_tol=adjoint_tol,
        preconditioner=stated.preconditioner(preconditioner),
    )  # fmt: skip
    require_reachable(problem.inputs, stated.penalty)
    result = problem.solve(
        stated.penalty, tol=tol, certify=certify, max_iter=max_iter, time_limit=time_limit, rho=rho,
        warm_start=stated.start(warm_start), callback=stated.callback(callback), progress=progress,
    )  # fmt: skip
    result = with_diagnosis(result, problem.inputs, stated.penalty)
    return warn_unless_converged(stated.finish(result))
