"""What makes real data hard, added to a random problem, and a reference that can still cope."""

import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse
from reference import matrix_of, modelled
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak
from admmkit.penalties.base import Composition

KINDS = ["twins", "polynomial", "means", "units", "constraints", "rows", "warm"]


@dataclass
class Case:
    Phi: object
    y: np.ndarray
    penalty: ak.Penalty
    loss: object = None
    start: object = None
    hardships: list = field(default_factory=list)


def draw(rng):
    return sorted(rng.choice(KINDS, rng.integers(1, 4), replace=False))


def spoil(rng, kinds, Phi, truth):
    """Φ and the truth with the hardships that concern columns. The fit Φ·truth stays of order 1."""
    Phi, truth, (m, n) = Phi.copy(), truth.copy(), Phi.shape
    if "twins" in kinds:
        for a, b in rng.choice(n, (rng.integers(1, 4), 2), replace=False):
            distance = 10 ** rng.uniform(-6, -2)
            Phi[:, b] = Phi[:, a] + distance * Phi[:, b]
            if rng.random() < 0.7:  # y depends on the difference.
                truth[[a, b]] += np.array([-1, 1]) * rng.normal(0, 3) / distance
    if "polynomial" in kinds:
        degree = rng.integers(2, 7)
        t = rng.uniform(0, 10 ** rng.uniform(0, min(3, 10 / degree)), m)
        Phi[:, : degree + 1] = np.vander(t, degree + 1, increasing=True)
        truth[: degree + 1] = rng.standard_normal(degree + 1) / np.linalg.norm(
            Phi[:, : degree + 1], axis=0
        )
    if "means" in kinds:
        shifted = rng.random(n) < rng.choice([0.1, 1])
        Phi += shifted * Phi.std(axis=0) * 10 ** rng.uniform(1, 4)
    if "units" in kinds:
        units = 10 ** (rng.uniform(-6, 6, n) * (rng.random(n) < rng.choice([0.1, 1])))
        units[: 7 * ("polynomial" in kinds)] = 1.0  # Its columns span ten decades already.
        Phi, truth = Phi * units, truth / units
    return Phi, truth


def row_terms(rng, kinds, feasible, weight):
    """Constraints that `feasible` meets, and a penalty on rows, each row in a unit of its own."""
    n, terms = feasible.size, []

    def in_some_form(rows):
        return [np.asarray, scipy.sparse.csr_array, aslinearoperator][rng.integers(3)](rows)

    if "constraints" in kinds:
        count = rng.integers(1, 5)
        rows = rng.standard_normal((count, n)) * (rng.random((count, n)) < rng.choice([0.3, 1]))
        rows[0] = 1.0
        rows *= 10 ** rng.uniform(-6, 6, (count, 1))
        level, shares = rows @ feasible, rng.choice([0, 0.1, np.inf], (2, count), p=[0.5, 0.2, 0.3])
        slacks = shares * np.where(level == 0, 1, np.abs(level))
        terms.append(ak.Box(level - slacks[0], level + slacks[1]) @ in_some_form(rows))
    if "rows" in kinds:
        count = rng.integers(2, min(n, 40))
        units = 10 ** rng.uniform(-6, 6, count)
        rows = rng.standard_normal((count, n)) / np.sqrt(n) * units[:, None]
        terms.append(ak.L1(weight * 10 ** rng.uniform(-4, -1) / units) @ in_some_form(rows))
    return sum(terms)


def foreign_start(rng, case):
    """A result of another problem, or a guess of another size."""
    loudness = 10 ** rng.uniform(-3, 3)
    if rng.random() < 0.3:
        n = case.y.size if case.Phi is None else case.Phi.shape[1]
        return loudness * rng.standard_normal(n)
    other = case.penalty if rng.random() < 0.5 else ak.L1(0.1)
    y = loudness * (rng.permutation(case.y) if rng.random() < 0.5 else case.y)
    return ak.solve(case.Phi, y, 10 ** rng.uniform(-2, 2) * other, max_iter=100)


def scored(case, x):
    """The objective at x without the constraints, and their largest miss, row by row."""
    prediction = x if case.Phi is None else case.Phi @ x
    objective = miss = 0.0
    if isinstance(case.loss, ak.NoiseBall):
        excess = np.linalg.norm(prediction - case.y) - case.loss.radius
        miss = max(excess, 0) / np.linalg.norm(case.y)
    else:
        if isinstance(case.loss, ak.PoissonLoss) and case.loss.link == "identity":
            lowest = -case.loss.offset  # No mean may be negative, which is a constraint too.
            misses = (lowest - prediction) / -lowest
            miss = np.max(misses * (case.loss.weights is None or case.loss.weights > 0), initial=0)
            prediction = np.maximum(prediction, lowest)
        objective = (case.loss or ak.SquaredLoss()).value(prediction, case.y)
    for term in map(Composition.of, case.penalty.terms):
        if not isinstance(term.penalty, ak.Box):
            objective += term(x)
            continue
        rows = matrix_of(term.operators[0]) if term.operators else scipy.sparse.eye_array(x.size)
        image = rows @ x
        nearest = np.clip(image, term.penalty.lower, term.penalty.upper)
        # A bound of 0 has no size, and no sum is known better than its terms' rounding.
        sizes = np.abs(nearest) + np.where(nearest == 0, 1, 1e-7) * (abs(rows) @ np.abs(x))
        miss = max(miss, np.max(np.abs(image - nearest) / np.where(sizes > 0, sizes, 1)))
    return objective, miss


def least_objective(case):
    """The least objective at any feasible x that Clarabel finds, or None.

    It is given the problem in QR coordinates if Φ is tall, with unit columns, and as it is, until
    its own figure agrees with the true objective at its x.
    """
    Phi = np.eye(case.y.size) if case.Phi is None else matrix_of(case.Phi)
    Phi = Phi.toarray() if scipy.sparse.issparse(Phi) else Phi
    lengths = np.linalg.norm(Phi, axis=0)
    lengths[lengths == 0] = 1.0
    coordinates = [scipy.sparse.diags_array(1 / lengths), None]
    if Phi.shape[0] >= Phi.shape[1]:
        triangle = np.linalg.qr(Phi / lengths, mode="r")
        if np.linalg.cond(triangle) < 1e13:
            coordinates.insert(0, np.linalg.inv(triangle) / lengths[:, None])
    found = []
    for back in coordinates:
        problem, variable = modelled(Phi, case.y, case.penalty, case.loss, coordinates=back)
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve("CLARABEL", tol_gap_abs=1e-14, tol_gap_rel=1e-10, tol_feas=1e-11)
        except cp.SolverError:
            continue
        if (x := variable.value) is None:
            continue
        for term in case.penalty.terms:
            x = np.clip(x, term.lower, term.upper) if isinstance(term, ak.Box) else x
        objective, miss = scored(case, x)
        if miss <= 1e-9:
            found.append(objective)
            if problem.status == cp.OPTIMAL and abs(problem.value - objective) <= 1e-7 * objective:
                break
    return min(found, default=None)
