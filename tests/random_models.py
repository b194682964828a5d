"""Seeded random problems with an intercept, joint columns or classes, held against Clarabel.

    python tests/random_models.py [COUNT]

solves COUNT (600) and prints the summary of `random_problems.py`. One in three has twin columns,
a raw polynomial, large means or mixed units.
"""

import sys
import warnings
from dataclasses import dataclass
from itertools import product

import cvxpy as cp
import hardships
import numpy as np
import random_problems
import scipy.sparse
from reference import loss_cost, matrix_of, penalty_cost
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

FORMS = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator}


@dataclass
class Model:
    """The columns of a 2-D y are joint. Under the multinomial loss, y holds labels from 0."""

    Phi: object
    y: np.ndarray
    penalty: ak.Penalty
    loss: object = None
    intercept: bool = True

    def solve(self, **options):
        options |= {"loss": self.loss, "intercept": self.intercept, "joint": True}
        return ak.solve(self.Phi, self.y, self.penalty, **options)

    def in_cvxpy(self):
        """The cost, the constraints, and the variables x and b, where x is N×T."""
        Phi = np.eye(len(self.y)) if self.Phi is None else matrix_of(self.Phi)
        has_classes = isinstance(self.loss, ak.MultinomialLoss)
        y = np.eye(self.y.max() + 1)[self.y] if has_classes else self.y.reshape(len(self.y), -1)
        x = cp.Variable((Phi.shape[1], y.shape[1]), complex=np.iscomplexobj(Phi))
        b = cp.Variable((1, y.shape[1]), complex=np.iscomplexobj(y))
        prediction, constraints = Phi @ x + np.full((len(y), 1), float(self.intercept)) @ b, []
        weights = getattr(self.loss, "weights", None)
        weights = np.ones(len(y)) if weights is None else weights
        if has_classes:
            own = cp.sum(cp.multiply(y, prediction), axis=1)
            cost = weights @ (cp.log_sum_exp(prediction, axis=1) - own)
        else:
            loss = self.loss
            if hasattr(loss, "weights"):
                each = np.broadcast_to(weights.reshape(len(y), -1), y.shape)
                loss = loss.with_weights(each.ravel())
            cost = loss_cost(loss, cp.vec(prediction, "C"), y.ravel(), constraints)
        cost += penalty_cost(self.penalty, cp.vec(x, "C"), constraints)
        return cost, constraints, x, b

    def objective(self, x, intercept):
        """As CVXPY computes it."""
        cost, _, variable, b = self.in_cvxpy()
        variable.value, b.value = x.reshape(variable.shape), np.full(b.shape, intercept)
        return cost.value

    def optimum(self):
        """The objective at Clarabel's point, or NaN if it finds none."""
        cost, constraints, *_ = self.in_cvxpy()
        problem = cp.Problem(cp.Minimize(cost), constraints)
        for tol, step in product((1e-11, 1e-9, 1e-8), (0.99, 0.8)):
            tols = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
            try:
                with warnings.catch_warnings(action="ignore"):
                    problem.solve("CLARABEL", warm_start=False, max_step_fraction=step, **tols)
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                return cost.value
        return np.nan


def make(seed, is_hard=False):
    rng = np.random.default_rng([seed, 2])
    m, n = (int(size) for size in np.exp(rng.uniform(np.log(12), np.log([80, 50]))))
    kind = rng.choice(["squared", "huber", "absolute", "logistic", "multinomial"],
                      p=[0.4, 0.1, 0.1, 0.1, 0.3])  # fmt: skip
    channels = int(rng.integers(2 if kind == "multinomial" else 1, 5))
    form = rng.choice(list(FORMS), p=[0.6, 0.2, 0.2])
    Phi = random_problems.design(rng, m, n) * (rng.random((m, n)) < (0.3 + (form != "sparse")))
    sizes = rng.normal(0, 3, n) * (rng.random(n) < 0.4)
    if is_hard:
        Phi, sizes = hardships.spoil(rng, [rng.choice(hardships.KINDS[:4])], Phi, sizes)
    intercept = channels == 1 or bool(rng.random() < 0.7)
    scores = Phi @ (sizes[:, None] * rng.standard_normal((n, channels)))
    scores += 10 ** rng.uniform(-2, 0) * rng.standard_normal(scores.shape)
    centred = scores - scores.mean(axis=0)
    weights = rng.integers(0, 4, m).astype(float) if rng.random() < 0.3 else np.ones(m)
    weights[: max(channels, 2)] = 1.0  # These rows hold every class.
    y, slope = scores + intercept * 10 ** rng.uniform(-1, 3), centred
    loss = ak.SquaredLoss()
    if kind == "huber":
        loss = ak.HuberLoss(centred.std() / 2)
    elif kind == "absolute":
        loss, slope = ak.AbsoluteLoss(), np.sign(centred)
    elif kind == "logistic":
        loss, y = ak.LogisticLoss(), np.sign(centred)
        y[:2], slope = [[1], [-1]], y / 2
    elif kind == "multinomial":
        loss, y = ak.MultinomialLoss(), centred.argmax(axis=1)
        y[:channels] = np.arange(channels)
        slope = np.eye(channels)[y] - 1 / channels
    largest = np.quantile(np.abs(Phi.T @ slope), 0.9)
    names = [name for name in random_problems.KINDS if name != "union"]
    terms = rng.choice(names, rng.integers(0, 3), replace=False)
    penalty = sum(random_problems.random_term(rng, name, n * channels, largest) for name in terms)
    penalty += ak.GroupL2(largest * 10 ** rng.uniform(-3, 0), channels)
    loss = loss if np.all(weights == 1) else loss.with_weights(weights)
    return Model(FORMS[form](Phi), y, penalty, loss, intercept)


def trial(seed, is_hard=None):
    """Solve one problem both ways."""
    model = make(seed, seed % 3 == 2 if is_hard is None else is_hard)
    with warnings.catch_warnings(action="ignore", category=ak.ConvergenceWarning):
        result = model.solve()
    optimum = model.optimum()
    excess = model.objective(result.x, result.intercept) / optimum - 1
    figures = excess, result.gap / result.objective, 0.0, result.iterations
    is_stored = not hasattr(model.Phi, "matvec")
    return random_problems.Trial(seed, is_stored, result.status, result.certified, *figures)


if __name__ == "__main__":
    random_problems.summarise(list(map(trial, range(int(sys.argv[1]) if sys.argv[1:] else 600))))
