"""Seeded random paths with default scales, each with its `lambda_max` and a `refit`.

    python tests/random_paths.py [COUNT [FIRST]]

holds COUNT (1,000) against Clarabel, and lists those that are wrong without a warning. They run
over every loss, with and without an intercept, constraints and `standardize`. Two in three have
columns in other units, by up to sixteen decades.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse
from random_problems import TOL, design
from reference import loss_cost, penalty_cost
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

LOSSES = "squared", "huber", "absolute", "quantile", "logistic", "poisson", "photons", "multinomial"
FORMS = np.asarray, scipy.sparse.csr_array, aslinearoperator


@dataclass
class Regression:
    """Φ is A times the `units` of its columns. The `norms` have a weight, and `bounds` none."""

    A: np.ndarray
    units: np.ndarray
    y: np.ndarray
    loss: ak.Loss
    norms: ak.Penalty
    bounds: ak.Penalty
    intercept: bool
    standardize: bool
    form: object = np.asarray
    channels: int = 1

    @property
    def Phi(self):
        return self.form(self.A * self.units)

    @property
    def penalty(self):
        return self.norms + self.bounds

    @property
    def options(self):
        return {"loss": self.loss, "intercept": self.intercept, "standardize": self.standardize}

    @property
    def row_weights(self):
        return np.ones(len(self.y)) if self.loss.weights is None else self.loss.weights

    def by_entry(self, values):
        return np.repeat(values, self.channels)

    @property
    def penalised_units(self):
        """What the norms see is x times these."""
        if not self.standardize:
            return self.by_entry(np.ones(self.units.size))
        centred = self.A - np.average(self.A, axis=0, weights=self.row_weights)
        variances = np.average(centred**2, axis=0, weights=self.row_weights)
        return self.by_entry(self.units * variances**0.5)

    def misfit(self, v, b, constraints):
        """The loss in CVXPY, where v is x in the units of A."""
        prediction = self.A @ cp.reshape(v, (-1, self.channels), "C")
        prediction += np.full((len(self.y), 1), float(self.intercept)) @ b
        if self.channels == 1:
            return loss_cost(self.loss, prediction[:, 0], self.y, constraints)
        own = cp.sum(cp.multiply(np.eye(self.channels)[self.y], prediction), axis=1)
        return self.row_weights @ (cp.log_sum_exp(prediction, axis=1) - own)


def observed(rng, kind, scores):
    """y and its loss."""
    m = len(scores)
    weights = rng.uniform(0.3, 3, m) if rng.random() < 0.25 else None
    noisy = scores + rng.standard_normal(m)
    level = rng.choice([0, 3, 100])
    if kind == "logistic":
        return np.r_[0, 1, noisy[2:] > 0], ak.LogisticLoss(weights=weights)
    if kind == "multinomial":
        labels = np.r_[0, 1, 2, np.digitize(noisy[3:], [-0.6, 0.6])]
        return labels, ak.MultinomialLoss(weights=weights)
    if kind == "poisson":
        offset = rng.uniform(0, 3, m)
        return 1.0 * rng.poisson(np.exp(offset + scores / 2)), ak.PoissonLoss(
            "log", offset, weights
        )
    if kind == "photons":
        return 1.0 * rng.poisson(30 + 5 * scores), ak.PoissonLoss("identity", 30.0, weights)
    y = noisy + level
    y = y.round() if rng.random() < 0.2 else y  # Ties put several rows on a kink.
    losses = {
        "squared": ak.SquaredLoss(),
        "huber": ak.HuberLoss(1.0),
        "absolute": ak.AbsoluteLoss(),
        "quantile": ak.QuantileLoss(rng.choice([0.1, 0.5, 0.75, 0.9])),
    }
    return y, losses[kind].with_weights(weights)


def make(seed):
    rng, kind = np.random.default_rng([seed, 4]), LOSSES[seed % len(LOSSES)]
    m, n = int(rng.integers(25, 60)), int(rng.integers(3, 9))
    A = design(rng, m, n)
    A = A / A.std(axis=0) + rng.choice([0, 1]) * rng.uniform(-1, 1, n)
    scores = A[:, :3] @ rng.normal(size=3)
    y, loss = observed(rng, kind, (scores - scores.mean()) / scores.std())
    intercept, standardize = bool(rng.random() < 0.6), bool(rng.random() < 0.35)
    channels = 3 if kind == "multinomial" else 1
    shape = rng.choice(["l1", "free", "net", "group", "fusion", "sum"])
    is_entrywise = shape in ("l1", "free", "net")
    bound = rng.choice(["none", "positive", "box", "pin", "sum"], p=[0.4, 0.2, 0.15, 0.1, 0.15])

    # Clarabel cannot judge a term that ties together entries of very different sizes.
    is_apart = (is_entrywise or standardize) and bound != "sum"
    units = np.ones(n)
    if (style := rng.integers(3)) == 1:
        units[rng.integers(n)] = 10 ** rng.uniform(2, 16 if is_apart else 3)
    elif style == 2:
        units = 10 ** (rng.uniform(-4, 4, n) if is_apart else rng.uniform(-1.5, 1.5, n))
    size, by_entry = n * channels, np.repeat(units, channels)
    weights = np.ones(size)
    if is_entrywise and not standardize and rng.random() < 0.4:
        weights = by_entry.copy()
    if shape == "free":
        weights[by_entry.argmax()] = 0
    norms = {
        "group": ak.GroupL2(1.0, max(2, channels)),
        "fusion": ak.Fusion(1.0),
        "sum": ak.L1(0.5) + ak.GroupL2(1.0, 3) + ak.Fusion(1.0),
        "net": ak.L1(weights) + ak.SquaredL2(weights**2),
    }.get(shape, ak.L1(weights))
    bounds = {
        "none": ak.L1(0.0),
        "positive": ak.NonNegative(),
        "box": ak.Box(-0.2 / by_entry, 0.4 / by_entry),
        "pin": ak.L1(np.where(np.arange(size) == by_entry.argmax(), np.inf, 0)),
        "sum": ak.Box(0, 0) @ np.ones((1, size)),
    }[bound]
    form = FORMS[rng.choice(3, p=[0.7, 0.15, 0.15])]
    return Regression(A, units, y, loss, norms, bounds, intercept, standardize, form, channels)


def _solved(problem):
    for tol in (1e-11, 1e-9, 1e-8):
        tols = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve("CLARABEL", warm_start=False, **tols)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return True
    return False


class Reference:
    """The problem in CVXPY, in the units of A, for any scale."""

    def __init__(self, case):
        self._units = case.by_entry(case.units)
        self._v, self._b = cp.Variable(self._units.size), cp.Variable((1, case.channels))
        self._scale, self._constraints = cp.Parameter(nonneg=True), []
        self._misfit = case.misfit(self._v, self._b, domain := [])
        factors = case.penalised_units / self._units
        self._size = sum(_cost_in_units(term, factors, self._v) for term in case.norms.terms)
        penalty_cost(_in_units(case.bounds, self._units), self._v, self._constraints)
        objective = cp.Minimize(self._misfit + self._scale * self._size)
        self._problem = cp.Problem(objective, self._constraints + domain)

    def at(self, scale):
        """The optimum, and the size of the norms there. NaN if Clarabel finds none."""
        self._scale.value = scale
        if not _solved(self._problem):
            return np.nan, np.nan
        return self._misfit.value + scale * self._size.value, self._size.value

    def score(self, scale, x, intercept):
        """The objective at x, and by how much x misses a constraint."""
        self._v.value, self._b.value = x.ravel() * self._units, np.full(self._b.shape, intercept)
        miss = max([0.0, *(np.max(each.violation()) for each in self._constraints)])
        return self._misfit.value + scale * self._size.value, miss / max(1, *abs(self._v.value))


def _cost_in_units(term, factors, v):
    """The term at factors·v. A huge weight beside a tiny factor would defeat Clarabel."""
    if power := {ak.L1: 1, ak.SquaredL2: 2}.get(type(term)):
        return penalty_cost(type(term)(term.weight * factors**power), v, [])
    return penalty_cost(term, cp.multiply(factors, v), [])


def _in_units(bounds, units):
    if isinstance(bounds, ak.Box):
        return ak.Box(bounds.lower * units, bounds.upper * units)
    return bounds if isinstance(bounds, ak.L1) else bounds @ np.diag(units.min() / units)


def faults_of_path(case, path, reference):
    for scale, x, b, claimed, is_converged in zip(
        path.scales, path.coefs, path.intercepts, path.objectives, path.converged, strict=True
    ):
        optimum = reference.at(scale)[0]
        objective, miss = reference.score(scale, x, b)
        if is_converged and (objective - optimum > 10 * TOL * abs(optimum) or miss > 10 * TOL):
            yield f"path: {objective / optimum - 1:.1e} above, and {miss:.1e} outside"
        if abs(claimed - objective) > TOL * abs(objective):
            yield f"path: reports {claimed} for {objective}"


def faults_of_top(top, reference):
    """The norms must be zero just above lambda_max, and not just below it."""
    if not top:
        (high, _), (low, _) = reference.at(1e3), reference.at(1e-3)
        yield from ["lambda_max: 0, but a small weight gains"] * bool(high - low > 1e-6 * abs(high))
        return
    (level, above), (_, below), (lower, half) = (reference.at(top * t) for t in (1.002, 0.99, 0.5))
    noise = 1e-7 * abs(level) / top
    if above > 1e-3 * half + noise:
        yield f"lambda_max: too low, as the norms are {above / half:.1e} of those at half of it"
    if (below < 1e-4 * half and level - lower > 1e-6 * abs(level)) or half < 1e-3 * noise:
        yield "lambda_max: too high"


def faults_of_refit(case, x, refitted, intercept):
    """It must be the best fit with the zeros and the ties of x."""
    seen = x * case.penalised_units.reshape(x.shape)
    places = np.arange(x.size).reshape(len(x), -1)
    labels = places.copy()
    for _ in range(x.size):
        for axis in (0, 1):
            rows, values = labels.swapaxes(0, axis), seen.reshape(places.shape).swapaxes(0, axis)
            is_tied = np.isclose(values[1:], values[:-1], 1e-14, 0)
            for side in (rows[1:], rows[:-1]):
                side[is_tied] = np.minimum(rows[1:], rows[:-1])[is_tied]
    basis = (labels.reshape(-1, 1) == np.unique(labels[x.reshape(places.shape) != 0])) * 1.0
    basis *= (case.by_entry(case.units) / case.penalised_units)[:, None]
    basis = np.c_[basis / np.linalg.norm(basis, axis=0), np.zeros(x.size)]
    levels, b, constraints = cp.Variable(basis.shape[1]), cp.Variable((1, case.channels)), []
    misfit = case.misfit(basis @ levels, b, constraints)
    if not _solved(cp.Problem(cp.Minimize(misfit), constraints)):
        return
    v = refitted.ravel() * case.by_entry(case.units)
    ours = case.misfit(cp.Constant(v), np.full((1, case.channels), intercept), []).value
    if abs(ours - misfit.value) > 10 * TOL * abs(misfit.value):
        yield f"refit: a loss of {ours} for {misfit.value}"


@dataclass
class Trial:
    seed: int
    faults: list = field(default_factory=list)  # Those that came with no warning.
    said: list = field(default_factory=list)

    def run(self, call):
        """The answer, or None if it came with a warning or was refused."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                answer = call()
            except ValueError as error:
                is_refusal = "no lambda_max" in str(error)
                (self.said if is_refusal else self.faults).append(str(error))
                return None
        self.said += [str(each.message) for each in caught]
        return None if caught else answer


def trial(seed):
    case, found = make(seed), Trial(seed)
    given, reference = (case.Phi, case.y), Reference(case)
    top = found.run(lambda: ak.lambda_max(*given, case.penalty, **case.options))
    if top is not None:
        found.faults += faults_of_top(top, reference)
    path = found.run(lambda: ak.solve_path(*given, case.penalty, count=4, **case.options))
    if path is None:
        return found
    found.faults += faults_of_path(case, path, reference)
    result = found.run(lambda: ak.solve(*given, path.scales[2] * case.penalty, **case.options))
    both = result and found.run(
        lambda: ak.refit(*given, result, loss=case.loss, intercept=case.intercept)
    )
    if both is not None:
        found.faults += faults_of_refit(case, result.x, *(both if case.intercept else (both, 0.0)))
    return found


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (1000, 0)
    trials = [trial(seed) for seed in range(first, first + count)]
    for each in trials:
        if each.faults:
            print(each.seed, each.faults)
    print(f"{count} problems, of which {sum(bool(t.faults) for t in trials)} are wrong in silence")
    said = defaultdict(list)
    for each in trials:
        if each.said:
            said[each.said[0][:45]].append(each.seed)
    for words, seeds in said.items():
        print(f"  {len(seeds)} say {words!r}: {seeds}")
