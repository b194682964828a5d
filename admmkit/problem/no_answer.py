"""Recognise problems that have no answer, so that the message can give the true cause."""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from admmkit.arrays import Indices, Mask, Vector, brief
from admmkit.engine.result import Products, Result
from admmkit.losses import Loss, SquaredLoss
from admmkit.operators.maps import LinearMap, magnitudes, transposed
from admmkit.operators.probes import gram_diagonal, noise
from admmkit.operators.user import Operand, apply_chain
from admmkit.penalties.base import Penalty
from admmkit.penalties.leaves import bounds_of, leaves_of, nearest_finite
from admmkit.problem import checks
from admmkit.problem.inputs import Inputs

# A row whose slope is below some such share of the largest may be one that x is escaping along.
_FADED = 1e-3, 1e-6, 1e-12
# A prediction that changes by less than this share of its terms does not change.
_CANCELLED = 1e-9


def _may_lack_answer(inputs: Inputs) -> bool:
    is_real = not inputs.is_complex and inputs.y.dtype.kind != "c"
    return is_real and type(inputs.loss) is not SquaredLoss and not inputs.loss.is_constraint


def require_reachable(inputs: Inputs, penalty: Penalty) -> None:
    """Refuse a row whose loss is infinite at every prediction that x can reach.

    That is a count in a row of Φ that is empty, or that the bounds on x keep from being positive.
    ADMM cannot prove it, as the mean of 0 that it reaches is on the very edge of the loss's domain.
    """
    if not _may_lack_answer(inputs) or inputs.n > inputs.n_penalised or not inputs.loss.is_additive:
        return
    for entries, y, loss in inputs.problems():
        if loss.value(np.zeros(y.size), y) < np.inf:
            continue
        lowest, highest = (end[entries] for end in _reach(inputs, penalty))
        inside = loss.prox(np.zeros(y.size), y, 1.0)
        nearest = np.clip(inside, lowest, highest)
        if not loss.value(inside, y) < np.inf or loss.value(nearest, y) < np.inf:
            continue
        suspects = np.flatnonzero(nearest != inside)
        while suspects.size > 1:  # Halve them, until one row is left that is to blame.
            half, rest = np.array_split(suspects, 2)
            trial = inside.copy()
            trial[half] = nearest[half]
            suspects = rest if loss.value(trial, y) < np.inf else half
        row, held = entries[suspects[0]] // inputs.channels, y[suspects[0]]
        raise ValueError(
            f"The problem is infeasible: no x can explain row {row} of y, which holds {held:g}. "
            f"Its {type(inputs.loss).__name__} is infinite for every x, as that row of Phi is "
            "empty or the bounds on x hold it back. Give the row zero weight, or give the loss an "
            "offset for the background."
        )


def _reach(inputs: Inputs, penalty: Penalty) -> tuple[Vector, Vector]:
    """The least and the greatest of each entry of Φx. Of an operator, only empty rows are seen."""
    Phi = inputs.for_problem(inputs.Phi)
    if Phi.matrix is None:
        is_empty = magnitudes(Phi, 2 + np.tanh(noise(inputs.n))) == 0
        return np.where(is_empty, 0.0, -np.inf), np.where(is_empty, 0.0, np.inf)
    lower, upper = bounds_of(penalty, inputs.n)
    above, below = (
        scipy.sparse.csr_array(Phi.matrix * (side * Phi.matrix > 0)) for side in (1, -1)
    )
    for part in (above, below):
        part.eliminate_zeros()  # Zero times an infinite bound is zero.
    return above @ lower + below @ upper, above @ upper + below @ lower


def with_diagnosis(result: Result, inputs: Inputs, penalty: Penalty) -> Result:
    """The result, marked as unbounded if some entries of x have no best value.

    The objective may well have converged then, but those entries say only where the solve stopped.
    """
    is_finished = result.status in ("converged", "stalled", "max_iter", "time_limit")
    if not (is_finished and _may_lack_answer(inputs)):
        return result
    penalty = inputs.restated(checks.penalty(penalty))
    is_free = _free_entries(penalty, inputs.n)
    # With only the intercept free, the whole loss would fade, which the engine sees for itself.
    if not is_free[: inputs.n_penalised].any():
        return result
    Phi, before = inputs.for_problem(inputs.Phi), np.array(inputs.Phi.tally)
    unknowns = inputs.split(result.x, result.intercept)
    for x, problem in zip(unknowns, inputs.problems(), strict=True):
        with np.errstate(all="ignore"):
            ray = _escape(x, is_free, Phi, *problem)
        if ray is not None and _keeps_bounds(penalty, x, ray):
            places = np.unique(np.flatnonzero(ray[: inputs.n_penalised]) // inputs.channels)
            which = f"x{brief(places.tolist())}" if places.size else "the intercept"
            message = (
                f"There is no best x: the objective keeps falling as {which} moves without bound, "
                "as for a level with no counts or events, or only one class. Penalise that too, as "
                "SquaredL2 does, or merge the level with another."
            )
            result = replace(
                result, converged=False, certified=False, status="unbounded", message=message
            )
            break
    spent = np.add(result.products, inputs.Phi.tally - before)
    inputs.Phi.tally[:] = before.tolist()  # Or the next solve would be charged as well.
    return replace(result, products=Products(*spent.tolist()))


def _escape(
    x: Vector, is_free: Mask, Phi: LinearMap, entries: Indices, y: Vector, loss: Loss
) -> Vector | None:
    """A ray within the free entries of x, along which the loss falls for ever."""
    prediction = Phi.forward(x)[entries]
    if (slope := loss.gradient(prediction, y)) is None:
        return None
    counts = {0}
    for share in _FADED:
        has_faded = np.abs(slope) <= share * np.abs(slope).max()
        if has_faded.sum() in counts:
            continue
        counts.add(has_faded.sum())
        ray = _part_unseen_by(entries[~has_faded], Phi, x, is_free, loss.ignores_shift)
        change = Phi.forward(ray)[entries]
        if loss.ignores_shift and not has_faded.all():
            change -= change[~has_faded].mean()
        change[np.abs(change) <= _CANCELLED * np.abs(change).max()] = 0.0
        if change.any() and _only_fades(loss, prediction, change, y):
            return ray
    return None


def _part_unseen_by(
    rows: Indices, Phi: LinearMap, x: Vector, is_free: Mask, may_shift: bool
) -> Vector:
    """The projection of x on the free directions that leave these rows of Φx as they are.

    If they `may_shift`, the rows need only keep their differences.
    """
    is_held = np.bincount(rows, minlength=Phi.shape[0])

    def seen(change: Vector) -> Vector:
        return is_held * (change - change[rows].mean() if may_shift and rows.size else change)

    lengths = np.sqrt(gram_diagonal(Phi))
    scale = np.where(is_free & (lengths > 0), 1 / lengths, 0.0)
    held = LinearOperator(
        Phi.shape,
        lambda w: seen(Phi.forward(scale * w)),
        lambda r: scale * Phi.adjoint(seen(r)),
        dtype=float,
    )
    w = is_free * lengths * x
    w = w - lsmr(held, held.matvec(w), atol=1e-15, btol=0, conlim=0, maxiter=1000)[0]
    return scale * np.where(np.abs(w) > _CANCELLED * np.abs(lengths * x).max(), w, 0.0)


def _only_fades(loss: Loss, prediction: Vector, change: Vector, y: Vector) -> bool:
    """Whether the slope along `change` tends to zero from below, and never gets there."""
    far = loss.gradient(prediction + 1e4 / np.abs(change[change != 0]).min() * change, y)
    if far is None or np.any(far * change != 0):
        return False
    # A loss that goes level, as a squared hinge does, has a minimum. It has no slope left at 100.
    faint = loss.gradient(np.where(change != 0, 100 * np.sign(change), prediction), y)
    return faint is not None and bool(faint @ change < 0)


def _free_entries(penalty: Penalty, n: int) -> Mask:
    """The entries that no term pulls on, though one may bound them on one side."""
    is_free = np.ones(n, dtype=bool)
    for leaf in leaves_of(penalty, np.zeros(n)):
        maps = [Operand(operator, "A").as_map(False)[0] for operator in leaf.operators]
        size = maps[0].shape[0] if maps else n
        span = leaf.penalty.dual_span(size)
        pulled = np.ones(size) if span is None else abs(span).T @ np.ones(span.shape[0])
        for A in maps:
            pulled = magnitudes(transposed(A), pulled)
        is_free &= pulled == 0
    return is_free


def _keeps_bounds(penalty: Penalty, x: Vector, ray: Vector) -> bool:
    """Whether the ray stays within the one-sided bounds."""
    far = x + 1e6 * ray * (1 + np.abs(x).max() / np.abs(ray[ray != 0]).min())
    for leaf in leaves_of(penalty, x):
        near, away = (np.array(apply_chain(leaf.operators, v)) for v in (x, far))
        misses = (np.abs(z - nearest_finite(leaf.penalty, z)).max() for z in (near, away))
        if 2 * next(misses) < next(misses):
            return False
    return True
