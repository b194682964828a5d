"""The same problems in CVXPY, solved by Clarabel: an answer that owes nothing to the engine."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.special import xlogy

import admmkit as ak
from admmkit.penalties.base import Composition
from admmkit.penalties.centred import Around
from admmkit.penalties.selected import On


def matrix_of(operator):
    if isinstance(operator, np.ndarray) or scipy.sparse.issparse(operator):
        return operator
    return np.column_stack([operator.matvec(unit) for unit in np.eye(operator.shape[1])])


def _weighted(weights, parts, size_of, constraints):
    """Σ wᵢ·size_of(partsᵢ) over a vector of parts, where an infinite weight pins its part."""
    weights = np.broadcast_to(weights, parts.shape)
    if np.isinf(weights).any():
        constraints.append(parts[np.isinf(weights)] == 0)
    return np.where(np.isinf(weights), 0, weights) @ size_of(parts)


def _group_cost(weights, z, groups, constraints):
    """Σ wᵢ‖z[groupᵢ]‖. Groups of one size share an expression, which compiles much faster."""
    weights, sizes = np.broadcast_to(weights, len(groups)), np.array([g.size for g in groups])
    constraints += [z[groups[k]] == 0 for k in np.flatnonzero(np.isinf(weights))]
    is_costly, cost = (weights > 0) & (weights < np.inf), 0
    for size in np.unique(sizes[is_costly]):
        alike = np.flatnonzero(is_costly & (sizes == size))
        entries = z[np.concatenate([groups[k] for k in alike])]
        entries = cp.abs(entries) if z.is_complex() else entries
        cost += weights[alike] @ cp.norm(cp.reshape(entries, (alike.size, size), "C"), 2, axis=1)
    return cost


def penalty_cost(penalty, z, constraints):
    if len(penalty.terms) != 1:
        return sum(penalty_cost(term, z, constraints) for term in penalty.terms)
    if isinstance(penalty, Composition):
        for operator in reversed(penalty.operators):
            z = matrix_of(operator) @ z
        return penalty.scale * penalty_cost(penalty.penalty, z, constraints)
    if isinstance(penalty, Around):
        return penalty_cost(penalty.penalty, z - penalty.centre, constraints)
    if isinstance(penalty, On):
        return penalty_cost(penalty.penalty, z[np.arange(z.size)[penalty.where]], constraints)
    if hasattr(penalty, "in_cvxpy"):
        return penalty.in_cvxpy(z)
    if isinstance(penalty, ak.L1):
        return _weighted(penalty.weight, z, cp.abs, constraints)
    if isinstance(penalty, ak.SquaredL2):
        return _weighted(penalty.weight, z, lambda v: cp.square(cp.abs(v)) / 2, constraints)
    if isinstance(penalty, ak.Fusion):
        rows = np.eye(z.size, k=1) - np.eye(z.size)
        rows = scipy.sparse.csr_array(rows if penalty.anchor else rows[:-1])
        return _weighted(penalty.weight, rows @ z, cp.abs, constraints) if rows.shape[0] else 0
    if isinstance(penalty, ak.Box):
        for sign, bound in ((1, penalty.lower), (-1, penalty.upper)):
            bound = np.broadcast_to(bound, z.size)
            if (finite := np.isfinite(bound)).any():
                constraints.append(sign * z[finite] >= sign * bound[finite])
        return 0
    groups = penalty.groups.members(z.size)
    if isinstance(penalty, ak.GroupUnion):
        entries = np.concatenate(groups)
        latent = cp.Variable(entries.size, complex=z.is_complex())
        constraints.append(scipy.sparse.eye_array(z.size, format="csc")[:, entries] @ latent == z)
        places = np.split(np.arange(entries.size), np.cumsum([g.size for g in groups])[:-1])
        return _group_cost(penalty.weight, latent, places, constraints)
    return _group_cost(penalty.weight, z, groups, constraints)


def _poisson_cost(loss, prediction, y, weights, constraints):
    linear = prediction + (0 if loss.offset is None else loss.offset)
    at_y = weights @ (xlogy(y, y) - y)
    if loss.link == "log":
        return weights @ cp.exp(linear) - (weights * y) @ linear + at_y
    constraints.append(linear[weights > 0] >= 0)
    seen = weights * y > 0
    return weights @ cp.pos(linear) - (weights * y)[seen] @ cp.log(linear[seen]) + at_y


def loss_cost(loss, prediction, y, constraints):
    weights = getattr(loss, "weights", None)
    weights = np.broadcast_to(1.0 if weights is None else weights, y.shape)
    y = np.where(weights > 0, y, 0)
    residual = prediction - y
    if loss is None or isinstance(loss, ak.SquaredLoss):
        return cp.sum_squares(cp.multiply(np.sqrt(weights), residual)) / 2
    if isinstance(loss, ak.HuberLoss):
        return weights @ cp.huber(cp.abs(residual), loss.delta) / 2
    if isinstance(loss, ak.AbsoluteLoss):
        return weights @ cp.abs(residual)
    if isinstance(loss, ak.LogisticLoss):
        return weights @ cp.logistic(-cp.multiply(np.where(y > 0, 1, -1), prediction))
    if isinstance(loss, ak.QuantileLoss):
        return weights @ cp.maximum(-loss.quantile * residual, (1 - loss.quantile) * residual)
    if isinstance(loss, ak.PoissonLoss):
        return _poisson_cost(loss, prediction, y, weights, constraints)
    constraints.append(cp.norm(residual, 2) <= loss.radius if loss.radius else residual == 0)
    return 0


def modelled(Phi, y, penalty, loss=None, is_complex=False, coordinates=None):
    """The problem and its x. With a matrix `coordinates`, x is that times the unknown."""
    y = np.asarray(y)
    x = cp.Variable(y.size if Phi is None else Phi.shape[1], complex=is_complex)
    constraints = []
    if coordinates is None:
        prediction = x if Phi is None else matrix_of(Phi) @ x
    else:
        prediction, x = (matrix_of(Phi) @ coordinates) @ x, coordinates @ x
    cost = loss_cost(loss, prediction, y, constraints)
    cost += penalty_cost(penalty, x, constraints)
    return cp.Problem(cp.Minimize(cost), constraints), x


def reference(Phi, y, penalty, loss=None, is_complex=False):
    """The optimum and a minimiser."""
    problem, x = modelled(Phi, y, penalty, loss, is_complex)
    for tol in (1e-12, 1e-10, 1e-9, 1e-8):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve("CLARABEL", tol_gap_abs=tol * 1e-2, tol_gap_rel=tol, tol_feas=tol)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return problem.value, x.value
    raise RuntimeError(f"Clarabel ended as {problem.status}.")


def assert_optimal(Phi, y, penalty, *, loss=None, within=1e-6, **options):
    """Solve, and hold the answer and all that it claims against the reference."""
    result = ak.solve(Phi, y, penalty, loss=loss, **options)
    optimum, _ = reference(Phi, y, penalty, loss, np.iscomplexobj(result.x))
    assert result.converged
    assert abs(result.objective - optimum) <= within * abs(optimum), (result.objective, optimum)
    if result.gap is not None:
        assert result.gap >= result.objective - optimum - 2e-8 * abs(optimum)
    x = cp.Constant(result.x)
    if "GroupUnion" not in repr(penalty):  # Its value takes a solve.
        prediction = x if Phi is None else matrix_of(Phi) @ x
        cost = loss_cost(loss, prediction, np.asarray(y), []) + penalty_cost(penalty, x, [])
        assert np.isclose(result.objective, getattr(cost, "value", cost), rtol=1e-9, atol=0)
    return result
