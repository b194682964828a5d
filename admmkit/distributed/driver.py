"""Check each rank's arguments, call a function of the library on rank 0, and share its answer."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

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
from admmkit.engine.result import ConvergenceWarning, Products, Result
from admmkit.losses import Loss
from admmkit.losses.base import RowWeighted, with_fields
from admmkit.penalties import Penalty
from admmkit.penalties.base import NOTHING
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.pairing import by_rows
from admmkit.problem.solving import Guess
from admmkit.problem.statement import Statement
from admmkit.tuning.choice import CrossValidation, for_penalty
from admmkit.tuning.path import solve_path

Answer = TypeVar("Answer")


def on_all_ranks(
    function: Callable[..., Answer], comm: Any, Phi: Any, y: Any, penalty: Any,
    options: dict[str, Any],
) -> Answer:  # fmt: skip
    """``function(Phi, y, penalty, **options)``, for the Φ and y of all ranks, and its warnings."""
    with assemble(interop.communicator_of(Phi) if comm is None else comm) as team:
        penalty, full = team.run(lambda: (checks.penalty(penalty), _completed(function, options)))
        Phi, y = interop.local_rows(team, Phi, y)
        stated = team.run(lambda: Statement(Phi, y, None, full["loss"], joint=full["joint"]))
        stated.outputs.update(*team.comm.allgather(stated.outputs))  # A rank may lack a class.
        penalty = team.run(lambda: stated.restate(penalty))
        shard = team.run(lambda: Shard(Phi, stated.y, stated.loss, full["adjoint_tol"]))
        require_same(team, {"the function": function, "loss": type(shard.loss)})
        held = {k: _of_all_rows(team, shard, getattr(shard.loss, k)) for k in shard.loss.row_data}
        shard.loss = team.run(lambda: with_fields(shard.loss, held))
        changed = team.run(lambda: _paired(stated, options))
        if "groups" in full:
            changed |= {"groups": _of_all_rows(team, shard, changed.get("groups")), "n_jobs": 1}
        require_same(team, team.run(lambda: _common_arguments(shard, penalty, full | changed)))
        answer, caught = _call_together(team, shard, function, penalty, options | changed)
    for message, category in caught:
        warnings.warn(message, category, stacklevel=3)
    if isinstance(answer, CrossValidation):
        return for_penalty(answer, penalty)  # type: ignore[return-value]
    return stated.finish(answer) if isinstance(answer, Result) else answer  # type: ignore[return-value]


def _completed(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """The options with their defaults, checked on each rank."""
    known = {
        name: parameter.default
        for each in (api.solve, function)
        for name, parameter in list(inspect.signature(each).parameters.items())[3:]
        if parameter.kind is not parameter.VAR_KEYWORD
    }
    if unknown := sorted(options.keys() - known.keys()):
        raise TypeError(
            f"{function.__name__} has no option {unknown[0]!r}. It has comm, {', '.join(known)}."
        )
    options = known | options
    if options.pop("standardize"):
        raise ValueError("standardize needs all of Phi on one rank. Scale the columns beforehand.")
    if options.get("n_jobs") not in (None, 1):
        raise ValueError("All ranks work on each fold, so the folds take turns. Leave out n_jobs.")
    checks.strategy(options["linear_solver"])
    options |= {name: flag(options[name], name) for name in ("intercept", "joint")}
    limits = ("tol", "max_iter", "time_limit", "rho")
    checked = checks.controls(*(options[name] for name in (*limits, "callback")))
    options.update(zip(limits, checked, strict=True))
    return options | {"loss": checks.loss(options["loss"])}


def _paired(stated: Statement, options: dict[str, Any]) -> dict[str, Any]:
    """The options that may have names, in the order of this rank's columns and rows."""
    paired = {}
    if "warm_start" in options:
        paired["warm_start"] = stated.start(options["warm_start"])
    if "groups" in options:
        paired["groups"] = by_rows(options["groups"], stated.rows, "groups")
    return paired


def _of_all_rows(team: Team, shard: Shard, given: Any) -> Any:
    """The ranks' arrays stacked, if each gives one for its own rows. Anything else is kept."""

    def for_own_rows() -> Vector | None:
        own = np.asarray(given)
        if not own.ndim or own.size not in (shard.rows, shard.y.size):
            return None
        return own.ravel() if own.size == shard.rows else own.reshape(shard.rows, -1)

    parts = team.comm.allgather(team.run(for_own_rows))
    if any(part is None for part in parts):
        return given
    return team.run(lambda: np.concatenate([part for part in parts if part.size] or parts))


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


def _call_together(
    team: Team, shard: Shard, function: Callable[..., Any], penalty: Penalty,
    options: dict[str, Any],
) -> tuple[Any, list[tuple[str, type[Warning]]]]:  # fmt: skip
    """Rank 0 calls the function while the others serve. All get its answer and its warnings."""
    callback, is_listening = options.get("callback"), options.get("callback") is not None
    wishes = (
        shard.can_fold_weights,
        bool(options.get("progress")),
        is_listening and not team.is_root,
    )
    can_fold, wants_bar, calls_back = zip(*team.comm.allgather(wishes), strict=True)
    # An intercept's column would need the weights too, and so does the score of a row.
    if all(can_fold) and not options.get("intercept") and function in (api.solve, solve_path):
        team.run(shard.fold_weights)
    gathered = team.comm.gather((Summary.of(shard), shard.columns, shard.y, shard.weights))
    service = Service(team, shard, callback)

    def lead() -> tuple[Any, list[tuple[str, type[Warning]]]]:
        try:
            y, loss = _joined(gathered, shard.loss)
            Phi = StackedOperand(service, [summary for summary, *_ in gathered], shard.n)
            gathered.clear()
            watch = _watcher(team, service if any(calls_back) else None, callback)
            own = {"loss": loss, "callback": watch, "progress": any(wants_bar)}
            with warnings.catch_warnings(record=True) as caught:
                for category in (ConvergenceWarning, UserWarning):
                    warnings.simplefilter("always", category)
                answer = function(Phi, y, penalty, **options | own)
        finally:
            service.ask(Order.DISMISS)
        return _without_penalty(answer), _to_share(caught)

    _keep_freed_memory()
    answer, caught = team.comm.bcast(team.run(lead if team.is_root else service.serve))
    if isinstance(answer, Result):  # An operator's own count includes its rank's probes.
        counts = np.max([answer.products, *team.comm.allgather(shard.operand.tally)], axis=0)
        answer = replace(answer, products=Products(*counts.tolist()))
    return answer, caught


def _without_penalty(answer: Any) -> Any:
    """Each rank has the penalty already, and it may hold what cannot be pickled."""
    if not isinstance(answer, CrossValidation):
        return answer
    scores = tuple(replace(record, term=NOTHING) for record in answer.scores)
    return replace(answer, penalty=NOTHING, scores=scores)


def _to_share(caught: list[warnings.WarningMessage]) -> list[tuple[str, type[Warning]]]:
    """The library's own warnings. Any others, such as an operator's, are shown on this rank."""
    shared: list[tuple[str, type[Warning]]] = []
    for each in caught:
        if each.category in (ConvergenceWarning, UserWarning):
            shared.append((str(each.message), each.category))
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return shared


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
