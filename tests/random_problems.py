"""Seeded random problems with mixed terms, to test what `converged` and `gap` claim.

    python tests/random_problems.py [COUNT [pieces]]

solves COUNT (3,000) against Clarabel and prints a summary. Weights span four decades, column
correlations reach 0.999, and column norms span two decades. Five in six also have one to three of
the hardships in `hardships.py`. Every one is feasible. `random_paths.py` does the same for paths,
`lambda_max` and `refit`. With `pieces`, only terms that declare them are drawn.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import hardships
import numpy as np
import scipy.sparse
from reference import reference
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

TOL = 1e-6
# Clarabel's own error, relative to the objective.
REFERENCE_ERROR = 2e-8


def design(rng, m, n):
    Phi = rng.standard_normal((m, n))
    correlation = rng.choice([0, 0.5, 0.9, 0.99, 0.999])
    is_chain = rng.random() < 0.7
    common = rng.standard_normal(m)
    for j in range(1, n):
        shared, share = (Phi[:, j - 1], correlation) if is_chain else (common, correlation**0.5)
        Phi[:, j] = share * shared + np.sqrt(1 - share**2) * Phi[:, j]
    if rng.random() < 0.6:
        Phi *= 10 ** rng.uniform(-1, 1, n)
    return Phi / np.sqrt(m)


def random_term(rng, kind, n, largest):
    def weights(count):
        weight = largest * 10 ** rng.uniform(-4, 0)
        if rng.random() < 0.7:
            return weight
        return weight * rng.uniform(0.2, 2, count) * (rng.random(count) > 0.1)

    size = int(rng.integers(2, 9))
    windows = ak.Groups.windows(size, overlap=int(rng.integers(1, size)))
    if kind == "l1":
        return ak.L1(weights(n))
    if kind == "fusion":
        return ak.Fusion(weights(n - 1))
    if kind == "group":
        labels = rng.integers(0, max(n // size, 1), n) if rng.random() < 0.3 else size
        return ak.GroupL2(weights(len(ak.Groups(labels).members(n))), labels)
    if kind == "latent":
        return ak.LatentGroup(weights(len(windows.members(n))), windows)
    if kind == "union":
        return ak.GroupUnion(weights(len(windows.members(n))), windows)
    if kind == "ridge":
        return 0.1 * ak.SquaredL2(weights(n))
    if kind == "trend":
        return ak.L1(weights(n - 2)) @ np.diff(np.eye(n), 2, axis=0)
    if kind == "analysis":
        return ak.L1(weights(n // 2)) @ (rng.standard_normal((n // 2, n)) / np.sqrt(n))
    return ak.NonNegative() if kind == "positive" else ak.Box(-rng.uniform(0, 3), rng.uniform(1, 4))


KINDS = {"l1": 5, "fusion": 5, "group": 4, "latent": 4, "union": 1, "ridge": 1, "trend": 1,
         "analysis": 1, "positive": 1, "box": 1}  # fmt: skip
# Sums of these alone can take coordinate sweeps.
WITH_PIECES = {"l1": 6, "group": 4, "ridge": 1, "positive": 1, "box": 1}


def make(seed, is_hard=False):
    rng, harder = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    troubles = hardships.draw(harder) if is_hard else []
    m, n = (int(size) for size in np.exp(rng.uniform(np.log(8), np.log([150, 250]))))
    Phi = design(rng, m, n)
    form = rng.choice(["dense", "sparse", "operator", "none"], p=[0.75, 0.1, 0.1, 0.05])
    if form == "sparse":
        Phi *= rng.random((m, n)) < 0.3
    elif form == "none":
        Phi, m = np.eye(n), n
    truth = np.repeat(rng.normal(0, 3, n) * (rng.random(n) < 0.4), rng.integers(1, 9))[:n]
    if is_hard:
        Phi, truth = hardships.spoil(harder, troubles, Phi, truth)
        form = harder.choice(["dense", "sparse", "operator"], p=[0.55, 0.1, 0.35])
    noise = 10 ** rng.uniform(-2, 0) * rng.standard_normal(m)
    y = Phi @ truth + noise
    loss, slope = None, y
    kind = rng.choice(["squared", "huber", "absolute", "logistic", "ball"], p=[0.8] + [0.05] * 4)
    if kind == "huber":
        loss = ak.HuberLoss(noise.std())
        slope = np.clip(y, -loss.delta, loss.delta)
    elif kind == "absolute":
        loss, slope = ak.AbsoluteLoss(), np.sign(y)
    elif kind == "logistic":
        y = np.sign(y)
        loss, slope = ak.LogisticLoss(), y / 2
    elif kind == "ball":
        loss = ak.NoiseBall(np.linalg.norm(noise))
    largest = np.abs(Phi.T @ slope).max()
    if is_hard:  # Small weights let in the small columns, and the slow directions.
        largest = np.quantile(np.abs(Phi.T @ slope), harder.choice([0.5, 0.9, 1])) or largest
        largest *= 10 ** harder.choice([0, -2, -4], p=[0.6, 0.2, 0.2]).astype(float)
    # The truth must stay feasible under a noise ball.
    names = [name for name in KINDS if kind != "ball" or name not in ("positive", "box")]
    odds = np.array([KINDS[name] for name in names])
    kinds = rng.choice(names, rng.integers(1, 4), replace=False, p=odds / odds.sum())
    penalty = sum(random_term(rng, name, n, largest) for name in kinds)
    if kind == "logistic":  # Separable classes have no minimiser unless every entry is penalised.
        penalty += ak.L1(1e-3 * largest)
    for term in penalty.terms:
        truth = np.clip(truth, term.lower, term.upper) if isinstance(term, ak.Box) else truth
    penalty += hardships.row_terms(harder, troubles, truth, largest)
    forms = {"sparse": scipy.sparse.csr_array, "operator": aslinearoperator, "none": lambda _: None}
    case = hardships.Case(forms.get(form, np.asarray)(Phi), y, penalty, loss, None, troubles)
    if "warm" in troubles:
        with warnings.catch_warnings(action="ignore", category=ak.ConvergenceWarning):
            case.start = hardships.foreign_start(harder, case)
    return case


class Trial(NamedTuple):
    seed: int
    is_stored: bool
    status: str
    certified: bool
    excess: float  # Relative to the reference, as is the gap. It is NaN if there is none.
    gap: float
    miss: float  # Of the constraints, row by row.
    iterations: int

    @property
    def converged(self):
        return self.status == "converged"

    @property
    def is_wrong(self):
        is_off = self.excess > 10 * TOL or self.miss > TOL
        return self.status == "infeasible" or (self.converged and is_off)


def solved(case, **options):
    with warnings.catch_warnings(action="ignore", category=ak.ConvergenceWarning):
        options = {"warm_start": case.start} | options
        return ak.solve(case.Phi, case.y, case.penalty, loss=case.loss, **options)


def judged(seed, case, result, optimum):
    objective, miss = hardships.scored(case, result.x)
    optimum = np.nan if optimum is None else optimum
    # Clarabel cannot tell an optimum below this from zero.
    size = max(optimum, 1e-12 * (case.y @ case.y) if case.hardships else 1e-6 * (case.y @ case.y))
    shaken = hardships.scored(case, result.x * (1 + 1e-14 * (-1) ** np.arange(result.x.size)))[0]
    size = max(size, abs(shaken - objective) / TOL)  # Nor can rounding.
    is_stored = not hasattr(case.Phi, "matvec")
    figures = (objective - optimum) / size, result.gap / size, miss, result.iterations
    return Trial(seed, is_stored, result.status, result.certified, *figures)


def optimum_of(case):
    if case.hardships:
        return hardships.least_objective(case)
    try:
        return reference(case.Phi, case.y, case.penalty, case.loss)[0]
    except RuntimeError:
        return None


def trial(seed, is_hard=None):
    """Solve one problem both ways."""
    case = make(seed, seed % 6 > 0 if is_hard is None else is_hard)
    return judged(seed, case, solved(case), optimum_of(case))


def summarise(trials):
    known = [t for t in trials if not np.isnan(t.excess)]
    print(f"{len(trials)} problems, of which {len(known)} have a reference")
    for name, is_stored in (("stored", True), ("operators", False)):
        these = [t for t in trials if t.is_stored == is_stored]
        counts = len(these), sum(t.converged for t in these), sum(t.certified for t in these)
        print("{}: {}, converged {}, certified {}".format(name, *counts))
        print(f"  not converged: {[(t.seed, t.status) for t in these if not t.converged]}")
    converged = [t for t in known if t.converged]
    print(f"wrong, or falsely infeasible: {[t.seed for t in trials if t.is_wrong]}")
    print(f"largest excess if converged: {max([0, *(t.excess for t in converged)]) / TOL:.2g} tol")
    print(f"more than tol off: {[t.seed for t in converged if t.excess > TOL]}")
    feasible = [t for t in known if t.miss <= TOL]
    print(
        f"gap under the excess: {[t.seed for t in feasible if t.gap < t.excess - REFERENCE_ERROR]}"
    )
    steps = np.percentile([t.iterations for t in trials], [50, 90, 100])
    print(f"iterations (median, 90%, most): {steps}")


def _keep_to(kinds):
    for name in KINDS.keys() - WITH_PIECES.keys() if kinds == ["pieces"] else ():
        del KINDS[name]


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=_keep_to, initargs=[sys.argv[2:]]) as pool:
        count = int(sys.argv[1]) if sys.argv[1:] else 3000
        summarise(list(pool.map(trial, range(count), chunksize=20)))
