"""`solve` on several ranks: check the arguments, run the engine on rank 0, share the result."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit import api
from admmkit.arrays import Vector, as_numbers
from admmkit.distributed import interop
from admmkit.distributed.agreement import require_same
from admmkit.distributed.service import Order, Service
from admmkit.distributed.shard import Shard
from admmkit.distributed.stack import StackedOperand, Summary
from admmkit.distributed.team import Team, assemble
from admmkit.engine.monitor import Iterate
from admmkit.engine.result import Products, Result
from admmkit.losses import Loss
from admmkit.losses.base import RowWeighted
from admmkit.penalties import Penalty
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.solving import Guess, Problem, warn_unless_converged
from admmkit.problem.statement import Statement

_DEFAULTS = api.solve.__kwdefaults__ or {}
_OF_THE_PROBLEM = _DEFAULTS.keys() & inspect.signature(Problem).parameters.keys()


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
        Those of :func:`admmkit.solve`, but for `standardize`. The weights of a `loss` are those of
        this rank's rows.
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
    with assemble(interop.communicator_of(Phi_local) if comm is None else comm) as team:
        penalty, options = team.run(lambda: (checks.penalty(penalty), _completed(options)))
        Phi_local, y_local = interop.local_rows(team, Phi_local, y_local)
        loss, joint = options["loss"], options["joint"]
        stated = team.run(lambda: Statement(Phi_local, y_local, None, loss, joint=joint))
        stated.outputs.update(*team.comm.allgather(stated.outputs))  # A rank may lack a class.
        penalty = team.run(lambda: stated.restate(penalty))
        options["warm_start"] = team.run(lambda: stated.start(options["warm_start"]))
        shard = team.run(lambda: Shard(Phi_local, stated.y, stated.loss))
        require_same(team, team.run(lambda: _common_arguments(shard, penalty, options)))
        result = _solve_together(team, shard, penalty, options)
    return warn_unless_converged(stated.finish(result))


def _completed(options: dict[str, Any]) -> dict[str, Any]:
    """The options with their defaults, checked on each rank."""
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise TypeError(f"solve has no option {unknown[0]!r}. It has comm, {', '.join(_DEFAULTS)}.")
    options = _DEFAULTS | options
    if options.pop("standardize"):
        raise ValueError("standardize needs all of Phi on one rank. Scale the columns beforehand.")
    checks.strategy(options["linear_solver"])
    options |= {name: flag(options[name], name) for name in ("intercept", "joint")}
    limits = ("tol", "max_iter", "time_limit", "rho")
    checked = checks.controls(*(options[name] for name in (*limits, "callback")))
    options.update(zip(limits, checked, strict=True))
    return options | {"loss": checks.loss(options["loss"]), "progress": bool(options["progress"])}


def _common_arguments(shard: Shard, penalty: Penalty, options: dict[str, Any]) -> dict[str, Any]:
    """What must be the same on all ranks, under the names that an error gives it."""
    common = {"the number of columns of Phi_local": shard.n, "penalty": penalty}
    if shard.rows:
        common["the number of columns of y_local"] = shard.columns[0] if shard.columns else None
    if len(shard.dims) > 1:
        common["the dims of Phi_local"] = shard.dims
    common |= options | {"loss": shard.loss}
    if (start := options["warm_start"]) is not None:
        start = start.x if isinstance(start, Result | Guess) else start
        common["warm_start"] = as_numbers(start, "warm_start")
    for name in ("callback", "progress", "preconditioner"):
        del common[name]
    return common | {"whether there is a preconditioner": options["preconditioner"] is not None}


def _keep_freed_memory() -> None:
    """Free one large block, after which glibc reuses the memory of smaller ones.

    Until then it returns each of an operator's temporaries to the system, and a rank that only
    serves products spends a third of its time on page faults.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _solve_together(team: Team, shard: Shard, penalty: Penalty, options: dict[str, Any]) -> Result:
    callback = options["callback"]
    wishes = team.comm.allgather(
        (shard.can_fold_weights, options["progress"], callback is not None and not team.is_root)
    )
    can_fold, wants_bar, calls_back = zip(*wishes, strict=True)
    if all(can_fold) and not options["intercept"]:  # Its column would need the weights too.
        team.run(shard.fold_weights)
    gathered = team.comm.gather((Summary.of(shard), shard.columns, shard.y, shard.weights))
    service = Service(team, shard, callback)

    def lead() -> Result:
        try:
            y, loss = _joined(gathered, shard.loss)
            Phi = StackedOperand(service, [summary for summary, *_ in gathered], shard.n)
            gathered.clear()
            watch = _watcher(team, service if any(calls_back) else None, callback)
            rest = options.copy()
            rest.update(loss=loss, callback=watch, progress=any(wants_bar))
            problem = Problem(Phi, y, penalty, **{name: rest.pop(name) for name in _OF_THE_PROBLEM})
            return problem.solve(penalty, **rest)
        finally:
            service.ask(Order.DISMISS)

    _keep_freed_memory()
    result = team.comm.bcast(team.run(lead if team.is_root else service.serve))
    # An operator's own count includes the probes that its rank made.
    counts = np.max([result.products, *team.comm.allgather(shard.operand.tally)], axis=0)
    return dataclasses.replace(result, products=Products(*counts.tolist()))


def _joined(gathered: list[Any], loss: Loss) -> tuple[Vector, Loss]:
    """The whole of y, and the loss with the weights of all rows."""
    held = [rest for summary, *rest in gathered if summary.rows]
    if not held:
        raise ValueError("No rank has a row of Phi_local with a weight above zero to fit.")
    columns, ys, weights = zip(*held, strict=True)
    y = np.concatenate(ys).reshape(-1, *columns[0])
    widths = [w.shape[1] for w in weights if w is not None]
    if widths and isinstance(loss, RowWeighted):
        filled = [
            np.broadcast_to(1.0 if w is None else w, (len(part), max(widths)))
            for part, w in zip(ys, weights, strict=True)
        ]
        loss = loss.with_weights(np.concatenate(filled))
    return y, loss


def _watcher(
    team: Team, service: Service | None, callback: Callable[[Iterate], Any] | None
) -> Callable[[Iterate], Any]:
    """The engine's callback: it calls all ranks' through `service`, or else only rank 0's."""

    def watch(iterate: Iterate) -> Any:
        if team.is_interrupted:
            raise KeyboardInterrupt
        if service is None:
            return callback(iterate) if callback is not None else None
        fields = iterate.iteration, iterate.seconds, iterate.rho, iterate.x
        return service.ask(Order.CALL_BACK, fields)

    return watch
