"""The engine's parts by themselves: the tangent, the certifier, the budget and CG."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import admmkit as ak
from admmkit.budget import Budget
from admmkit.engine.certify.certifier import Certifier
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.planner import Planner
from admmkit.engine.model.point import Point
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.tangent.backend import Backend, Form
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.structure import Basis
from admmkit.engine.tangent.tangent import Tangent
from admmkit.linsolve.pcg import Breakdown, pcg
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix

rng = np.random.default_rng(0)
M, N = 70, 60
PHI = rng.standard_normal((M, N)) * (rng.random((M, N)) < 0.2)
Y = PHI @ np.repeat([0, 2, 0, -1.0], 15) + 0.3 * rng.standard_normal(M)
ROWS, RHS = rng.standard_normal((20, N)), rng.standard_normal(N)


class Bare(ak.Penalty):
    """The Euclidean norm, with no declared derivative."""

    def value(self, z):
        return float(np.linalg.norm(z))

    def prox(self, v, step):
        return v * (1 - step / max(np.linalg.norm(v), step))


def task_of(penalty, kind=np.array):
    return Task(Design(Matrix(kind(PHI))), Y, None, Planner(N, False).blocks(penalty))


def unlimited():
    budget = Budget()
    budget.credit = np.inf
    return budget


def lagrangian(split, x):
    metrics = [Metric(block, 2.0) for block in split.blocks]
    return AugmentedLagrangian(split, metrics, np.sin(np.arange(split.size)) / 3, x)


@pytest.mark.parametrize("form", Form)
@pytest.mark.parametrize(
    "penalty",
    [
        ak.L1(1.0) + ak.GroupL2(2.0, 5) + ak.Fusion(1.0),
        ak.Fusion(30.0) + ak.Box(-0.5, 1),  # Long segments, which border a sparse matrix.
        ak.L1(3.0) @ ROWS + ak.LatentGroup(1.0, ak.Groups.windows(10, 5)),
        Bare() @ ak.Difference(N) + ak.L1(0.5),
    ],
    ids=["on x", "segments", "operators", "plugin"],
)
def test_each_back_end_inverts_the_hessian_that_differences_give(penalty, form):
    split = Split(task_of(penalty, scipy.sparse.csr_array if form is Form.SPARSE else np.array))
    x, h = np.random.default_rng(1).standard_normal(N), 1e-6
    slopes = [lagrangian(split, x + e).gradient() for e in np.vstack([np.eye(N), -np.eye(N)]) * h]
    hessian = (np.array(slopes[:N]) - slopes[N:]) / (2 * h) + 0.1 * np.eye(N)
    budget = unlimited()
    tangent = Tangent.at(lagrangian(split, x), Backend(form, 1.0), budget, ridge=0.1)
    np.testing.assert_allclose(tangent.apply(RHS), hessian @ RHS, atol=1e-5)
    np.testing.assert_allclose(tangent.solve(RHS), np.linalg.solve(hessian, RHS), atol=1e-5)
    assert budget.spent > 0
    if form is not Form.MATRIX_FREE:
        np.testing.assert_allclose(tangent.solve(hessian), np.eye(N), atol=1e-5)


def test_a_tangent_on_a_basis_is_least_squares_on_its_columns():
    basis = Basis.of_ties(N, np.arange(30, 50), np.arange(0, 9), np.arange(1, 10))
    columns = np.column_stack([PHI[:, :10].sum(axis=1), PHI[:, 10:30], PHI[:, 50:]])
    tangent = Tangent.on(basis, Design(Matrix(PHI)), None, unlimited())
    fit = basis.forward(tangent.solve(basis.adjoint(PHI.T @ Y)))
    np.testing.assert_allclose(PHI @ fit, columns @ np.linalg.lstsq(columns, Y)[0], atol=1e-9)


def test_a_tangents_cg_stops_when_its_budget_does():
    phi, spent = lagrangian(Split(task_of(ak.L1(1.0))), RHS), []
    for budget in (Budget(), unlimited()):
        Tangent.at(phi, Backend(Form.MATRIX_FREE, 1.0), budget).solve(RHS)
        spent.append(budget.spent)
    assert 0 < spent[0] < spent[1] / 10


def optimum_of(has_operator):
    """The task, its least objective, and its x and multipliers, by Clarabel."""
    penalty = ak.GroupL2(2.0, 5) + (ak.L1(1.0) @ ROWS if has_operator else ak.Fusion(1.0))
    task, x = task_of(penalty), cp.Variable(N)
    total, links = cp.sum_squares(PHI @ x - Y) / 2, []
    for block in task.blocks:
        z = cp.Variable(block.A.shape[0])
        links.append(block.A.explicit @ x == z)
        if block.fuses:
            total += cp.norm1(cp.diff(z))
        elif z.size < N:
            total += cp.norm1(z)
        else:
            total += 2 * cp.sum(cp.norm(cp.reshape(z, (N // 5, 5), order="C"), 2, axis=1))
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-9)
    least = cp.Problem(cp.Minimize(total), links).solve("CLARABEL", **tight)
    return task, least, x.value, [link.dual_value for link in links]


def iterate_at(task, x, multipliers):
    """Plain data, such as any method could give."""
    pairs = zip(task.blocks, multipliers, strict=True)
    found = [block.atom_duals(block.image(x) + multiplier, 1.0) for block, multiplier in pairs]
    theta = PHI @ x - Y
    dual = DualPoint(theta, PHI.T @ theta, [each[0] for each in found], [each[1] for each in found])
    return Point(x, task.loss_of(x) + task.penalty_at(x)), PrimalDual(x, dual, 1.0)


@pytest.mark.parametrize("has_operator", [False, True])
def test_no_bound_passes_the_optimum_and_only_a_good_point_is_proven(has_operator):
    task, least, x, multipliers = optimum_of(has_operator)
    for error in (1.0, 1e-2, 1e-4, 0.0):
        point, iterate = iterate_at(task, x + error * RHS, multipliers)
        certifier = Certifier(task, 1e-6, unlimited())
        certifier.share(point, iterate.dual)
        first_order = certifier.bound
        certifier.tighten(point, iterate)
        assert first_order <= certifier.bound <= least * (1 + 1e-8)
        assert certifier.proves(point) == (error == 0)
    assert certifier.estimate(point, iterate, 100) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("has_operator", [False, True])
def test_the_second_order_gap_forgives_an_error_in_the_dual_if_the_budget_pays(has_operator):
    task, _, x, multipliers = optimum_of(has_operator)
    rough = [each + 1e-3 * np.cos(np.arange(each.size)) for each in multipliers]
    point, iterate = iterate_at(task, np.where(abs(x) < 1e-7, 0.0, x), rough)
    for budget, is_proven in ((Budget(), False), (unlimited(), True)):
        certifier = Certifier(task, 1e-6, budget)
        assert not certifier.share(point, iterate.dual)
        assert certifier.tighten(point, iterate) == is_proven == (budget.spent > 0)


def test_a_budget_affords_what_has_been_earned_and_not_spent():
    budget = Budget()
    budget.earn(10)
    budget.charge(4)
    assert budget.affords(6) and not budget.affords(6.1)
    budget.charge(10)
    assert not budget.affords(0)
    budget.limit_to(3)
    assert budget.affords(3) and not budget.affords(3.1)
    assert unlimited().affords(1e300) and not unlimited().affords(np.inf)


def test_an_overdue_budget_affords_nothing():
    budget = Budget(lambda: True)
    budget.earn(10)
    assert not budget.affords(0)


def test_cg_keeps_its_residual_and_adds_up_its_fall():
    H, x, residual = PHI.T @ PHI + np.eye(N), np.zeros(N), RHS.copy()
    steps = pcg(H.dot, lambda r: r / H.diagonal(), x, residual)
    first = list(islice(steps, 5))
    np.testing.assert_allclose(residual, RHS - H @ x, atol=1e-12)
    assert sum(step.fall for step in first) == pytest.approx(RHS @ x - x @ H @ x / 2)
    assert first[-1].residual_norm == pytest.approx(np.linalg.norm(residual))
    list(islice(steps, N))
    np.testing.assert_allclose(x, np.linalg.solve(H, RHS), atol=1e-9)


@pytest.mark.parametrize("rhs, steps", [([0.0, 0.0], 0), ([0.0, 1.0], 0), ([4.0, 0.0], 1)])
def test_cg_ends_by_itself_on_a_zero_residual_or_a_flat_direction(rhs, steps):
    x = np.zeros(2)
    assert len(list(pcg(np.diag([2.0, 0.0]).dot, np.copy, x, np.array(rhs)))) == steps
    np.testing.assert_array_equal(x, [rhs[0] / 2, 0])


@pytest.mark.parametrize("apply, precondition", [(np.negative, np.copy), (np.copy, np.negative)])
def test_cg_refuses_what_is_not_positive(apply, precondition):
    with pytest.raises(Breakdown):
        next(pcg(apply, precondition, np.zeros(2), np.ones(2)))
