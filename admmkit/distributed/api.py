"""The ways in. Each is the function of that name in `admmkit`, for Φ spread over the ranks."""

from typing import Any

from admmkit import api, tuning
from admmkit.distributed.driver import on_all_ranks
from admmkit.engine.result import Result
from admmkit.penalties import Penalty
from admmkit.tuning import CrossValidation, SolutionPath


def solve(
    Phi_local: Any, y_local: Any, penalty: Penalty | None, *, comm: Any = None, **options: Any
) -> Result:
    r"""Minimise :math:`\text{loss}(Φx, y) + \sum_i g_i(A_i x)`, where each rank holds some rows.

    Φ and y are the ranks' parts, stacked in the order of rank. Every rank of `comm` must call
    this, with the same penalty and options.

    Parameters
    ----------
    Phi_local : array_like, sparse matrix, PyLops or SciPy operator, or pylops_mpi.MPIVStack
        This rank's rows of Φ, of shape (m, N). m may differ between ranks, and may be 0.
    y_local : array_like or pylops_mpi.DistributedArray
        This rank's m measurements, in any of the shapes that :func:`admmkit.solve` takes.
    penalty : Penalty or None
        The penalty on the whole of x.
    comm : mpi4py.MPI.Intracomm, optional
        By default that of an ``MPIVStack``, or else ``MPI.COMM_WORLD``.
    **options
        Those of :func:`admmkit.solve`, but for `standardize`. The weights and any offset of a
        `loss` are those of this rank's rows.
        A `callback` is called on each rank that gives one, and any of them can stop the solve.
        `progress` on any rank shows one bar, on rank 0. Only rank 0's `preconditioner` is used.

    Returns
    -------
    Result
        The same on every rank, to the last bit. Ctrl-C returns the result so far.

    Warns
    -----
    ConvergenceWarning
        On every rank, if the solve ends before it has converged.

    Notes
    -----
    An exception on one rank, from its input, operator or callback, is raised on all, with a note
    that names the rank. The communicator is still usable afterwards.
    """
    return on_all_ranks(api.solve, comm, Phi_local, y_local, penalty, options)


def solve_path(
    Phi_local: Any, y_local: Any, penalty: Penalty, scales: Any = None, *, comm: Any = None,
    **options: Any,
) -> SolutionPath:  # fmt: skip
    """:func:`admmkit.solve_path`, with the rows spread as for :func:`solve`.

    Every rank gets the same path and the same warnings. Ctrl-C raises ``KeyboardInterrupt`` on all.
    """
    options["scales"] = scales
    return on_all_ranks(tuning.solve_path, comm, Phi_local, y_local, penalty, options)


def cross_validate(
    Phi_local: Any, y_local: Any, penalty: Penalty, folds: Any = 5, seed: Any = 0, *,
    comm: Any = None, **options: Any,
) -> CrossValidation:  # fmt: skip
    """:func:`admmkit.cross_validate`, with the rows spread as for :func:`solve`.

    `groups` labels this rank's rows. `folds` and `error` count the rows of all ranks, in the order
    of rank. The folds are fitted in turn, each by all ranks, so there is no `n_jobs`.
    """
    options |= {"folds": folds, "seed": seed}
    return on_all_ranks(tuning.cross_validate, comm, Phi_local, y_local, penalty, options)


def choose_weights(
    Phi_local: Any, y_local: Any, penalty: Penalty, criterion: str, *, noise: float | None = None,
    comm: Any = None, **options: Any,
) -> CrossValidation:  # fmt: skip
    """:func:`admmkit.choose_weights`, with the rows spread as for :func:`solve`."""
    options |= {"criterion": criterion, "noise": noise}
    return on_all_ranks(tuning.choose_weights, comm, Phi_local, y_local, penalty, options)
